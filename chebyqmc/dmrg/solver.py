"""DMRG for one Hamiltonian: a trial of its orbitals, and a matrix product state for each spin that may be lowest."""

import math
from collections.abc import Iterable, Sequence
from typing import Any, NamedTuple

import numpy as np

from chebyqmc.dmrg.orbitals import Arrangement
from chebyqmc.dmrg.start import on_the_way, random_tensors, sector_chances
from chebyqmc.dmrg.sweeper import FIRST_STATES, FIRST_SWEEPS, GROWTH, MatrixProductState, Sweeper, states_kept
from chebyqmc.hamiltonian import Determinant, Hamiltonian

MOST_ORBITALS = 64  # the terms of the chain take memory as the fourth power of the orbitals
COLUMNS = ("iteration", "multiplicity", "bond_dimension", "variational_energy", "discarded_weight", "seconds")
# Each spin has two starts, which differ in twice the spin that a part of the chain may have. A sweep can shed about one
# unit of that, but hardly ever gains any. The first suits a half-filled d shell, and the second a cluster of them.
_MOST_SPINS = (5, math.inf)
_NEARLY_EXACT = 1e-5  # a discarded weight, after which no other orbitals are tried
_ENLARGED = 30  # the bytes of the two enlarged sides of a bond, over those of one that is not enlarged

Row = dict[str, Any]


class Task(NamedTuple):
    hamiltonian: Hamiltonian
    reference: Determinant
    multiplicities: Sequence[int]  # that the state may have, ascending
    seed: int


class Dmrg:
    def __init__(self, task: Task, sites: Arrangement, states: Iterable[MatrixProductState], threads: int) -> None:
        self.task, self.sites, self.threads = task, sites, threads
        self.reference_energy = task.hamiltonian.energy(task.reference)
        self._chain = sites.chain(task.hamiltonian, task.reference)
        self._chances = sector_chances(sites)
        self._sweepers = {
            state.end[1] + 1: Sweeper(self._chain, on_the_way(sites, self._chances, state.end), state, threads)
            for state in states
        }
        possible = self._chances[-1]
        self.multiplicities = [one for one in task.multiplicities if (sites.total_charge, one - 1) in possible]

    @property
    def states(self) -> dict[int, MatrixProductState]:
        """Those that have been begun, by multiplicity."""
        return {multiplicity: sweeper.state for multiplicity, sweeper in self._sweepers.items()}

    @property
    def iteration(self) -> int:
        """The first sweeps of a spin make only one row."""
        return sum(state.sweeps - FIRST_SWEEPS + 1 for state in self.states.values())

    def row(self, multiplicity: int) -> Row:
        state = self.states[multiplicity]
        return {
            "iteration": self.iteration,
            "multiplicity": multiplicity,
            "bond_dimension": states_kept(state.sweeps),
            "variational_energy": self.reference_energy + state.energy,
            "discarded_weight": state.discarded,
        }

    def advance(self, multiplicity: int) -> Row:
        """One more sweep, or the starts of a spin that is new."""
        if multiplicity in self._sweepers:
            self._sweepers[multiplicity].sweep()
        else:
            for attempt in range(len(_MOST_SPINS)):
                self.try_start(multiplicity, attempt)
        return self.row(multiplicity)

    def try_start(self, multiplicity: int, attempt: int) -> MatrixProductState:
        """Keeps and returns the lowest so far."""
        end, generator = (self.sites.total_charge, multiplicity - 1), np.random.default_rng([self.task.seed, attempt])
        bonds = on_the_way(self.sites, self._chances, end)
        state = MatrixProductState(
            end, random_tensors(self.sites, bonds, FIRST_STATES, _MOST_SPINS[attempt], generator)
        )
        sweeper = Sweeper(self._chain, bonds, state, self.threads)
        for _ in range(FIRST_SWEEPS):
            sweeper.sweep()
        if sweeper.state.energy < self._sweepers.setdefault(multiplicity, sweeper).state.energy:
            self._sweepers[multiplicity] = sweeper
        return self.states[multiplicity]

    def bytes_needed(self, multiplicity: int, growth: float = GROWTH) -> float:
        """With the bond dimension of this spin larger by a factor."""
        held = {own: sweeper.bytes_held() for own, sweeper in self._sweepers.items()}
        growing = held.pop(multiplicity, [0])
        return growth**2 * (sum(growing) + _ENLARGED * max(growing)) + sum(map(sum, held.values()))


def best_trial(task: Task, choices: Iterable[Arrangement], threads: int) -> Dmrg:
    """With its lowest spin begun. A few sweeps with few states tell which orbitals suit the state."""
    best: tuple[float, Dmrg] | None = None
    for sites in choices:
        dmrg = Dmrg(task, sites, (), threads)
        state = dmrg.try_start(dmrg.multiplicities[0], 0)
        if best is None or state.energy < best[0]:
            best = state.energy, dmrg
            if state.discarded < _NEARLY_EXACT:
                break
    assert best is not None
    for attempt in range(1, len(_MOST_SPINS)):
        best[1].try_start(best[1].multiplicities[0], attempt)
    return best[1]
