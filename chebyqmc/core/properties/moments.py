"""All that the properties need of a pair of vectors, as one row of numbers that is linear in each of the two.

The row holds the one-particle density matrix, and then the overlap, the energy and S^2 between the vectors. Rows can
be averaged over samples, extrapolated, or mixed from one set of vectors into another, and normalised afterwards.
"""

from functools import cached_property
from itertools import combinations, combinations_with_replacement
from typing import NamedTuple

import numpy as np

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import Solved, density_matrices
from chebyqmc.core.space import Bits, Floats, Problem

OVERLAP, ENERGY, S_SQUARED = -3, -2, -1  # the last two are zero without the two-particle matrix
_OF_ALL_ELEMENTS, _DIRECTIONS = 1.2, 12  # a fitted factor on a change in any direction, and how many are drawn
_BYTES_PER_CELL, _WORKING_COPIES = 24, 4  # a sum, a sample and its whole numbers; and the integrals and transposes


class Measured(NamedTuple):
    moments: Floats  # (m, n, moment)
    two: Floats | None  # (product, p, q, r, s)
    pairs: int  # of determinants: the work that it took


class Densities(NamedTuple):
    """Of the states wanted, lowest first, in the orbitals of the run."""

    moments: Floats  # (m, n, moment)
    two: Floats | None  # (state, p, q, r, s), normalised
    doubts: Floats | None  # (doubt, m, n, moment): independent changes of one standard error. None if unknown
    series: Floats | None = None  # (sample, m, n, moment): how samples in a row differed from the mean

    @property
    def one(self) -> Floats:
        """(state, p, q), normalised."""
        own = np.einsum("kki->ki", self.moments)
        return one_particle(own) / own[:, OVERLAP, None, None]


def one_particle(moments: Floats) -> Floats:
    orbitals = round((moments.shape[-1] + OVERLAP) ** 0.5)
    return moments[..., :OVERLAP].reshape(*moments.shape[:-1], orbitals, orbitals)


def in_any_direction(change: Floats) -> Floats:
    """Changes of the one-particle matrices that are together about as large as this one, and spread over all elements.

    Any one property may happen to stand still from stage to stage, and yet be far from its limit.
    """
    one = one_particle(change)
    orbitals, sizes = one.shape[-1], np.linalg.norm(one, axis=(-2, -1))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DIRECTIONS, orbitals, orbitals))
    signs = (np.triu(signs) + np.triu(signs, 1).swapaxes(1, 2)).reshape(_DIRECTIONS, 1, 1, -1)
    spread = _OF_ALL_ELEMENTS * signs * sizes[..., None] / (orbitals * _DIRECTIONS**0.5)
    return np.pad(spread, [(0, 0)] * 3 + [(0, -OVERLAP)])


def all_products(vectors: int) -> list[tuple[int, int]]:
    return list(combinations_with_replacement(range(vectors), 2))


def density_bytes(orbitals: int, bodies: int, products: int) -> float:
    """At the peak, beside the determinants."""
    return float(orbitals) ** (2 * bodies) * (_BYTES_PER_CELL * products + 8 * _WORKING_COPIES)


class DensityMeter:
    """Measures the density matrices of up to so many `bodies`. Energies count from the reference's."""

    def __init__(self, problem: Problem, bodies: int, threads: int = 1, ranks: Ranks | None = None) -> None:
        self.problem, self.bodies, self._threads, self._ranks = problem, bodies, threads, ranks

    def between(self, dets: Bits, bras: Floats, kets: Floats) -> Measured:
        """Of `all_products` of the two sets of vectors."""
        return self._measure(dets, bras, kets, all_products(len(bras)), self.bodies)

    def of_states(self, solved: Solved, transitions: bool = True) -> Measured:
        """Between eigenvectors only one particle is needed, so `two` has one entry for each state."""
        vectors, states = solved.vectors, range(len(solved.vectors))
        own = self._measure(solved.dets, vectors, vectors, [(k, k) for k in states], self.bodies)
        if len(states) == 1 or not transitions:
            return own
        between = self._measure(solved.dets, vectors, vectors, list(combinations(states, 2)), 1)
        return own._replace(moments=own.moments + between.moments)

    def _measure(
        self, dets: Bits, bras: Floats, kets: Floats, products: list[tuple[int, int]], bodies: int
    ) -> Measured:
        orbitals = self.problem.hamiltonian.orbitals
        by_spin, two, pairs = density_matrices(
            self.problem.elements, orbitals, dets, bras, kets, products, bodies, self._threads, self._ranks
        )
        rows = self.rows_of(by_spin.sum(axis=1), two)
        moments, (m, n) = np.zeros((len(bras), len(bras), rows.shape[1])), np.transpose(products)
        moments[m, n] = moments[n, m] = rows
        return Measured(moments, two, pairs)

    def rows_of(self, one: Floats, two: Floats | None) -> Floats:
        """From a stack of matrices."""
        hamiltonian, electrons = self.problem.hamiltonian, self.problem.electrons
        overlap, energy, spin = np.einsum("kpp->k", one) / electrons, *np.zeros((2, len(one)))
        if two is not None:
            energy = np.tensordot(one, hamiltonian.h1e[0]) + np.tensordot(two, self._eri, 4) / 2
            energy += (hamiltonian.core_energy - self.problem.reference_energy) * overlap
            spin = electrons * (4 - electrons) / 4 * overlap - np.einsum("kpqqp->k", two) / 2
        return np.column_stack([one.reshape(len(one), -1), overlap, energy, spin])

    @cached_property
    def _eri(self) -> Floats:
        hamiltonian = self.problem.hamiltonian
        q, r, s = np.ogrid[(slice(hamiltonian.orbitals),) * 3]
        return np.array([hamiltonian.coulomb(p, q, r, s) for p in range(hamiltonian.orbitals)])
