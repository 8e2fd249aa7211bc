"""DMRG for one Hamiltonian: a trial of its orbitals, and a matrix product state for each spin that may be lowest."""

import copy
import math
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chebyqmc.core.analysis import of_state
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.parallel import Ranks
from chebyqmc.solvers.dmrg.basis import Sector
from chebyqmc.solvers.dmrg.orbitals import Arrangement
from chebyqmc.solvers.dmrg.recoupling import with_higher_spin
from chebyqmc.solvers.dmrg.start import on_the_way, random_tensors, sector_chances
from chebyqmc.solvers.dmrg.sweeper import FIRST_STATES, FIRST_SWEEPS, GROWTH, MatrixProductState, Sweeper, states_kept
from chebyqmc.solvers.history import Row

MOST_ORBITALS = 128  # the terms of the chain take memory as the fourth power of the orbitals
# Each spin has two starts, which differ in twice the spin that a part of the chain may have. A sweep can shed about one
# unit of that, but hardly ever gains any. The first suits a half-filled d shell, and the second a cluster of them.
_MOST_SPINS = (5, math.inf)
_NEARLY_EXACT = 1e-5  # a discarded weight, after which no other orbitals are tried
_ENLARGED = 30  # the bytes of the two enlarged sides of a bond, over those of one that is not enlarged


class SpinRange(NamedTuple):
    hamiltonian: Hamiltonian
    reference: Determinant
    multiplicities: Sequence[int]  # that the state may have, ascending
    seed: int
    roots: int = 1  # of each spin


class SpinStates:
    def __init__(
        self, wanted: SpinRange, sites: Arrangement, states: Iterable[MatrixProductState], ranks: Ranks
    ) -> None:
        self.wanted, self.sites, self.ranks = wanted, sites, ranks
        self.reference_energy = wanted.hamiltonian.energy(wanted.reference)
        self._chain = sites.chain(wanted.hamiltonian, wanted.reference)
        self._chances = sector_chances(sites)
        self._sweepers = {state.end[1] + 1: self._sweeper_of(state) for state in states}
        self._starts: dict[tuple[Sector, int], MatrixProductState] = {}
        possible = self._chances[-1]
        self.multiplicities = [one for one in wanted.multiplicities if (sites.total_charge, one - 1) in possible]

    @property
    def states(self) -> dict[int, MatrixProductState]:
        """Those that have been begun, by multiplicity."""
        return {multiplicity: sweeper.state for multiplicity, sweeper in self._sweepers.items()}

    @property
    def first_energy(self) -> float:
        """The mean of the lowest spin."""
        return self.reference_energy + self.states[self.multiplicities[0]].mean_energy

    def row(self, multiplicity: int) -> Row:
        """A spin may have fewer states than are wanted."""
        state = self.states[multiplicity]
        energies = [*state.energies, *[math.nan] * self.wanted.roots][: self.wanted.roots]
        return {
            "multiplicity": multiplicity,
            "bond_dimension": states_kept(state.sweeps),
            **{of_state("variational_energy", root): self.reference_energy + one for root, one in enumerate(energies)},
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

    def with_states(self, states: Iterable[MatrixProductState]) -> "SpinStates":
        """With copies of these, in the same chain."""
        twin = copy.copy(self)
        twin._sweepers = {one.end[1] + 1: self._sweeper_of(replace(one, tensors=list(one.tensors))) for one in states}
        return twin

    def swept_again_in(self, hamiltonian: Hamiltonian, earlier: int = 0) -> "SpinStates":
        """After two more sweeps in a like Hamiltonian, which end with the bond dimension of so many sweeps earlier."""
        states = [
            replace(one, tensors=list(one.tensors), sweeps=one.sweeps - 2 - earlier) for one in self.states.values()
        ]
        again = SpinStates(self.wanted._replace(hamiltonian=hamiltonian), self.sites, states, self.ranks)
        for multiplicity in 2 * list(again.states):
            again.advance(multiplicity)
        return again

    def try_starts(self, multiplicity: int, attempt: int) -> MatrixProductState:
        """Keeps and returns the lowest so far. A higher spin is also made from each better start of the lowest one."""
        end, lowest = (self.sites.total_charge, multiplicity - 1), (self.sites.total_charge, (multiplicity - 1) % 2)
        is_recoupled = end != lowest and lowest in self._chances[-1]
        tried = [self.states[multiplicity]] if multiplicity in self._sweepers else []
        if attempt == 0 or not is_recoupled:
            own = self._from_random(end, attempt)
            tried.append(replace(own, tensors=list(own.tensors)))
        if is_recoupled and _rank(own := self._from_random(lowest, attempt)) <= _rank(self._from_random(lowest, 0)):
            tensors = with_higher_spin(own.tensors, self.sites.charges, end)
            tried += [self._warmed_up(MatrixProductState(end, tensors))] if tensors else []
        best = min(tried, key=_rank)
        self._sweepers[multiplicity] = self._sweeper_of(best)
        return best

    def _from_random(self, end: Sector, attempt: int) -> MatrixProductState:
        if (end, attempt) not in self._starts:
            bonds, generator = (
                on_the_way(self.sites, self._chances, end),
                np.random.default_rng([self.wanted.seed, attempt]),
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
        return Sweeper(
            self._chain, on_the_way(self.sites, self._chances, state.end), state, self.ranks, self.wanted.roots
        )

    @property
    def bytes_held(self) -> int:
        return sum(sweeper.bytes_held for sweeper in self._sweepers.values())

    def bytes_needed(self, multiplicity: int, growth: float = GROWTH) -> float:
        """In all, with the bond dimension of this spin larger by a factor."""
        held = {own: sweeper.bytes_by_bond() for own, sweeper in self._sweepers.items()}
        growing = held.pop(multiplicity, [0])
        return growth**2 * (sum(growing) + _ENLARGED * max(growing)) + sum(map(sum, held.values()))


def _rank(state: MatrixProductState) -> tuple[int, float]:
    return -len(state.energies), state.mean_energy


def best_trial(wanted: SpinRange, choices: Iterable[Arrangement], ranks: Ranks) -> SpinStates:
    """With its lowest spin begun. A few sweeps with few states tell which orbitals suit the state."""
    best: tuple[tuple[int, float], SpinStates] | None = None
    for sites in choices:
        tried = SpinStates(wanted, sites, (), ranks)
        if not tried.multiplicities:  # these occupations are too far from any with so high a spin
            continue
        state = tried.try_starts(tried.multiplicities[0], 0)
        if best is None or _rank(state) < best[0]:
            best = _rank(state), tried
            if state.discarded < _NEARLY_EXACT:
                break
    assert best is not None
    best[1].try_starts(best[1].multiplicities[0], 1)
    return best[1]
