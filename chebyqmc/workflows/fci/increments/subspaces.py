"""Ever larger sets of the natural orbitals of CCSD. Nearly empty ones are left out, and nearly full ones frozen."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chebyqmc.chem.system import rotated
from chebyqmc.core.hamiltonian import Determinant, freeze, open_shells
from chebyqmc.core.space import Floats, Integers, Problem, ReferenceSpace
from chebyqmc.core.states import rotation_by_departures
from chebyqmc.core.system import System

_SMALLEST = 9  # orbitals
_GROWTH = (1.1, 1.22)  # from one subspace to the next: it ends at the widest gap within this range
_ALIKE = 0.98  # the ratio of two departures, above which the orbitals may be degenerate and are never parted
_NOTHING = 1e-12


class Cut(NamedTuple):
    kept: Integers
    discarded: float  # the summed departures of the other orbitals
    lost_energy: float  # about the least that those add: each departure, times its distance from the filled levels


class Subspaces:
    """`departures` is the density of the holes and of the particles. Open shells are in every subspace."""

    def __init__(self, system: System, departures: Floats) -> None:
        self._filled = system.hamiltonian.occupations(system.reference)
        rotation = rotation_by_departures(system.hamiltonian, system.reference, departures)
        self._hamiltonian, self._doubt = rotated(system.hamiltonian, rotation.orbitals), system.doubt
        is_open = open_shells(system.hamiltonian, system.reference)
        sizes = np.where(is_open, 1.0, np.maximum(abs(rotation.fullness - self._filled.sum(axis=0)), _NOTHING))
        order = np.argsort(-sizes.round(12), kind="stable")
        # The first has two full and two empty orbitals at least.
        needed = [np.flatnonzero(self._filled.sum(axis=0)[order] == electrons)[:2] for electrons in (0, 2)]
        counts = _counts(sizes[order], max(_SMALLEST, 1 + np.concatenate(needed).max(initial=0)))
        levels = self._hamiltonian.fock_diagonal(system.reference).mean(axis=0)
        energies = sizes * abs(levels - levels[self._filled.any(axis=0)].mean())
        self.cuts = [
            Cut(np.sort(order[:count]), *(float(own[order[count:]].sum()) for own in (sizes, energies)))
            for count in counts
        ]

    def system(self, cut: Cut) -> System:
        core = np.setdiff1d(np.flatnonzero(self._filled.all(axis=0)), cut.kept)
        hamiltonian = freeze(self._hamiltonian, np.tile(core, (2, 1)), np.tile(cut.kept, (2, 1)))
        return System(hamiltonian, self._reference(cut), doubt=self._doubt)

    def problem_like(self, cut: Cut, truncation: int | None) -> Problem:
        """With its size and its symmetries, which are all that a cost depends on, but not with its integrals."""
        whole, count = self._hamiltonian, len(cut.kept)
        like = replace(
            whole, h1e=whole.h1e[:, :count, :count], irreps=whole.irreps[:, cut.kept], lz=whole.lz[:, cut.kept]
        )
        return Problem(like, ReferenceSpace.single(like, self._reference(cut)), truncation)

    def _reference(self, cut: Cut) -> Determinant:
        return Determinant(*(tuple(np.flatnonzero(spin).tolist()) for spin in self._filled[:, cut.kept]))


def _counts(departures: Floats, first: int) -> list[int]:
    """Of the orbitals in each subspace. The departures descend, and the last subspace has them all."""
    ratios, total = np.append(departures[1:] / departures[:-1], 0.0), len(departures)
    allowed, counts, least = 1 + np.flatnonzero(ratios < _ALIKE), list[int](), float(min(first, total))
    allowed = allowed[(_GROWTH[0] * allowed <= total) | (allowed == total)]
    while total not in counts:
        further = allowed[allowed >= min(least, total)]
        near = further[further <= max(least * _GROWTH[1] / _GROWTH[0], further[0])]
        counts.append(int(near[np.argmin(ratios[near - 1])]))
        least = _GROWTH[0] * counts[-1]
    return counts
