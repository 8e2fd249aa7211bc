"""DMRG for one Hamiltonian: a trial of its orbitals, and a matrix product state for each spin that may be lowest."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chebyqmc.dmrg.basis import Sector
from chebyqmc.dmrg.orbitals import Arrangement
from chebyqmc.dmrg.recoupling import with_higher_spin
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
        self._sweepers = {state.end[1] + 1: self._sweeper_of(state) for state in states}
        self._starts: dict[tuple[Sector, int], MatrixProductState] = {}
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
            self.try_starts(multiplicity, 0)
            self.try_starts(multiplicity, 1)
        return self.row(multiplicity)

    def try_starts(self, multiplicity: int, attempt: int) -> MatrixProductState:
        """Keeps and returns the lowest so far. A higher spin is also made from each better start of the lowest one."""
        end, lowest = (self.sites.total_charge, multiplicity - 1), (self.sites.total_charge, (multiplicity - 1) % 2)
        is_recoupled = end != lowest and lowest in self._chances[-1]
        tried = [self.states[multiplicity]] if multiplicity in self._sweepers else []
        if attempt == 0 or not is_recoupled:
            own = self._from_random(end, attempt)
            tried.append(replace(own, tensors=list(own.tensors)))
        if is_recoupled and (own := self._from_random(lowest, attempt)).energy <= self._from_random(lowest, 0).energy:
            tensors = with_higher_spin(own.tensors, self.sites.charges, end)
            tried += [self._warmed_up(MatrixProductState(end, tensors))] if tensors else []
        best = min(tried, key=lambda state: state.energy)
        self._sweepers[multiplicity] = self._sweeper_of(best)
        return best

    def _from_random(self, end: Sector, attempt: int) -> MatrixProductState:
        if (end, attempt) not in self._starts:
            bonds, generator = (
                on_the_way(self.sites, self._chances, end),
                np.random.default_rng([self.task.seed, attempt]),
            )
            tensors = random_tensors(self.sites, bonds, FIRST_STATES, _MOST_SPINS[attempt], generator)
            self._starts[end, attempt] = self._warmed_up(MatrixProductState(end, tensors))
        return self._starts[end, attempt]

    def _warmed_up(self, state: MatrixProductState) -> MatrixProductState:
        sweeper = self._sweeper_of(state)
        for _ in range(FIRST_SWEEPS):
            sweeper.sweep()
        return state

    def _sweeper_of(self, state: MatrixProductState) -> Sweeper:
        return Sweeper(self._chain, on_the_way(self.sites, self._chances, state.end), state, self.threads)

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
        if not dmrg.multiplicities:  # these occupations are too far from any with so high a spin
            continue
        state = dmrg.try_starts(dmrg.multiplicities[0], 0)
        if best is None or state.energy < best[0]:
            best = state.energy, dmrg
            if state.discarded < _NEARLY_EXACT:
                break
    assert best is not None
    best[1].try_starts(best[1].multiplicities[0], 1)
    return best[1]
