"""A large basis: `fci` works in the leading natural orbitals of MP2, and the *outer* ones get MP2 alone.

These are the frozen natural orbitals of Taube and Bartlett, Collect. Czech. Chem. Commun. 70, 837 (2005).
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.integrals import atomic_integrals, exchange_integrals, xor_labels
from chebyqmc.chem.orbitals.orbitals import Orbitals
from chebyqmc.core.analysis import OuterShell
from chebyqmc.core.hamiltonian import MAX_ORBITALS, second_order
from chebyqmc.core.machine import USABLE_SHARE, announce, memory_limit
from chebyqmc.solvers.cc.cost import MOST_BYTES

LARGE_BASIS = 128  # orbitals: with more, the outer ones are also left out to save time, as far as the target allows
_SHRINKING = 0.92  # the steps in which that is tried
_WIDENING = 4.0  # the least fall in what is left out of MP2, from one wide space to the next
_FEWEST_INNER = 100  # are kept in any memory
# For each fourth power of the orbitals: the copies of the packed integrals, and the tensors of CCSD without symmetry.
_BYTES_OF_INTEGRALS, _BYTES_OF_TENSORS = 3.5, 15.0
_FEWEST_EMPTY = 4
_FEW_ELECTRONS = 4  # need no coupled cluster
_LEAST_SHARE = 0.94  # of the orbitals that would fit: the cut is at the widest gap from here on


class _Parting(NamedTuple):
    orbitals: Orbitals  # all of them, in their old places
    is_outer: NDArray[np.bool_]
    second_order: float  # what the outer ones add

    @property
    def inner(self) -> Orbitals:
        return self.orbitals.select(self.orbitals.order(self.is_outer)[: np.count_nonzero(~self.is_outer)])


def inner_orbitals(
    mean_field: Any, orbitals: Orbitals, core: int, allowed: float
) -> tuple[Orbitals, OuterShell | None]:
    """All, unless the basis is large. The first `core` are frozen, and the outer ones may hold `allowed` of MP2."""
    ao, count, error = atomic_integrals(mean_field), len(orbitals.electrons) - core, 0.0
    if isinstance(ao, CholeskyVectors):
        error = ao.energy_error((orbitals.coefficients * _filled(orbitals)[:, None]) @ orbitals.coefficients.T)
    room, parting = min(_fitting_orbitals(orbitals, int(orbitals.electrons[core:].sum())), count), None
    if room < count or (allowed and count > LARGE_BASIS):
        ranking = _Ranking(mean_field, orbitals, core)
        parting = ranking.parted(room) if room < count else None
        while room > LARGE_BASIS:
            room = max(int(_SHRINKING * room), LARGE_BASIS)
            if not (smaller := ranking.parted(room)) or abs(smaller.second_order) > allowed:
                break
            parting = smaller
    if parting is None:
        return orbitals, OuterShell(0, 0.0, error) if error else None
    return parting.inner, OuterShell(int(parting.is_outer.sum()), parting.second_order, error)


def wider_spaces(mean_field: Any, orbitals: Orbitals, core: int, outer: int) -> Iterator[tuple[Orbitals, float]]:
    """From all but so many `outer` orbitals to all of them, each with what it lacks of MP2."""
    ranking, count = _Ranking(mean_field, orbitals, core), len(orbitals.electrons) - core
    last, room = ranking.without(outer), count - outer
    yield last.inner, last.second_order
    while (room := int(room / _SHRINKING)) < _SHRINKING * count:
        if (wider := ranking.parted(room)) and abs(_WIDENING * wider.second_order) < abs(last.second_order):
            last = wider
            yield last.inner, last.second_order
    yield orbitals, 0.0


def large_basis_bytes(functions: int) -> float:
    """About the most that a run of coupled cluster with outer orbitals takes, if it has no symmetry."""
    return min(MOST_BYTES, (_BYTES_OF_INTEGRALS + _BYTES_OF_TENSORS) * float(functions) ** 4)


def _filled(orbitals: Orbitals) -> NDArray[np.bool_]:
    """(spin, p), in the real orbitals."""
    return orbitals.electrons > np.array([[0], [1]])


def _fitting_orbitals(orbitals: Orbitals, electrons: int) -> int:
    labels, lz = xor_labels(orbitals), orbitals.lz
    _, counts = np.unique(8 * (lz[:, None] + lz) + (labels[:, None] ^ labels), return_counts=True)
    allowed = ((counts / counts.sum()) ** 2).sum()  # the share of the integrals that symmetry leaves
    per_integral = _BYTES_OF_INTEGRALS + _BYTES_OF_TENSORS * allowed * (electrons > _FEW_ELECTRONS)
    fitting = (min(MOST_BYTES, USABLE_SHARE * memory_limit()) / per_integral) ** 0.25
    return min(max(int(fitting), _FEWEST_INNER), MAX_ORBITALS)


class _Ranking:
    """The natural orbitals of MP2 among the empty ones. The others do not turn."""

    def __init__(self, mean_field: Any, orbitals: Orbitals, core: int) -> None:
        announce("the natural orbitals of MP2")
        self._orbitals, places, filled = orbitals, np.arange(len(orbitals.electrons)), _filled(orbitals)
        self._is_correlated, self._is_particle = places >= core, ~filled[1]
        self._is_empty = orbitals.electrons + orbitals.electrons[orbitals.mates] == 0
        self._classes = np.where(self._is_empty, -1, np.minimum(places, orbitals.mates))
        holes, particles = (orbitals.coefficients[:, own] for own in (self._is_correlated & filled[0], ~filled[1]))
        self._exchange, density = exchange_integrals(mean_field, holes, particles), np.zeros((len(places),) * 2)
        self._energy, own = second_order(self._exchange, orbitals.energies[core:], filled[:, core:])
        density[np.ix_(self._is_particle, self._is_particle)] = own
        self._occupations, self._natural = orbitals.eigenvectors(density, self._classes)
        self._ranked = np.sort(self._occupations[self._is_empty])[::-1]

    def parted(self, most: int) -> _Parting | None:
        """With at most so many correlated inner orbitals, which are canonical. None if there is no room."""
        ranked = self._ranked
        if (room := most - int((self._is_correlated & ~self._is_empty).sum())) < _FEWEST_EMPTY:
            return None
        first = min(int(_LEAST_SHARE * room), room - 2)
        return self.without(len(ranked) - first - int(np.argmin(ranked[first : room + 1] / ranked[first - 1 : room])))

    def without(self, outer: int) -> _Parting:
        orbitals, natural = self._orbitals, self._natural
        is_outer = self._is_empty & (self._occupations < self._ranked[-1 - outer])
        levels, canonical = orbitals.eigenvectors(natural.T * orbitals.energies @ natural, self._classes - is_outer)
        rotation, kept = natural @ canonical, self._is_correlated & ~is_outer
        turn = rotation[np.ix_(self._is_particle, self._is_particle & ~is_outer)]
        exchange = np.array([np.tensordot(turn.T, own @ turn, 1) for own in self._exchange])
        inner = second_order(exchange, levels[kept], _filled(orbitals)[:, kept])[0]
        rotated = replace(orbitals, coefficients=orbitals.coefficients @ rotation, energies=levels)
        return _Parting(rotated, is_outer, self._energy - inner)
