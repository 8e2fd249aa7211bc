"""The lowest states of a whole sector, with none skipped.

Davidson's method cannot leave a subspace that H conserves, whether or not a label shows it. So a probe follows it, from
a random vector that overlaps every state. The probe finds the lowest state outside those in hand, and any that lies
below them takes its place among them.
"""

from collections.abc import Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy import linalg

from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.selection import (
    Effort,
    SelectedMatrix,
    Selection,
    Selector,
    State,
    lowest_states,
    s_squared_between,
    turn_towards,
)
from chebyqmc.core.space import Bits, Floats, keys, representatives, whole_sector
from chebyqmc.core.states.kinds import Demands

_EFFORT = Effort(most_steps=600, dense_size=500)
_SETTLED = 1e-3  # the probe's residual, over its height above the states: a lower one would by then have shown
_RESOLVED = 30  # residuals: a probe that lies closer than this may be a mixture with a lower state
_DEGENERATE = 1e-7  # in the unit: the rounding of H
_MOST_SPARE = 64  # states that are not wanted, below those that are
SPIN_SPLITTING = 1e-3  # in the unit, for each unit of S^2: it parts degenerate states of different spin


class Whole(NamedTuple):
    selection: Selection
    unresolved: float  # by how much a state that was missed may lie lower


def stored_sector(selector: Selector, hamiltonian: Hamiltonian, members: Iterable[Determinant]) -> Bits:
    """The stored determinants of the sectors of these, in the order of their keys."""
    dets = np.vstack([whole_sector(hamiltonian, member) for member in members])
    dets = dets[(representatives(dets, selector.spin_flip) == dets).all(axis=1)]
    return dets[np.argsort(keys(dets))]


def lowest_of_whole(
    selector: Selector, hamiltonian: Hamiltonian, dets: Bits, guesses: Floats, count: int, demands: Demands
) -> Whole:
    """The `count` lowest that meet the demands, or as many as are found.

    The `guesses` save time, and choose among degenerate states.
    """
    matrix, generator = (
        SelectedMatrix(selector.elements, dets, selector.threads, selector.ranks),
        np.random.default_rng(0),
    )
    tolerance, unit, roots = selector.residual * selector.unit, selector.unit, max(len(guesses), count)
    vectors = guesses[np.linalg.norm(guesses, axis=1) > 0]
    while True:
        roots = min(roots, len(dets))
        energies, vectors, unresolved = _lowest(matrix, vectors, roots, tolerance, unit, generator)
        spin = np.zeros((len(vectors),) * 2)
        if hamiltonian.restricted:
            spin = SPIN_SPLITTING * unit * s_squared_between(dets, vectors, selector.spin_flip)
        split, mixing = np.linalg.eigh(np.diag(energies) + spin)
        if len(guesses):
            turn_towards(guesses @ vectors.T, split, mixing, _DEGENERATE * unit)
        energies, vectors = mixing.T**2 @ energies, mixing.T @ vectors
        order = np.lexsort([np.arange(len(energies)), (energies - energies.min()) // (_DEGENERATE * unit)]).tolist()
        states = ((k, State.of_vector(dets, vectors[k], selector.spin_flip, 0.0)) for k in order)
        wanted = list(islice((k for k, state in states if demands.are_met(hamiltonian, state)), count))
        if len(wanted) == count or roots >= min(len(dets), count + _MOST_SPARE):
            return Whole(Selection(dets, vectors[wanted], energies[wanted], matrix), unresolved)
        roots += max(count - len(wanted), roots // 2)


def _lowest(
    matrix: SelectedMatrix, guesses: Floats, roots: int, tolerance: float, unit: float, generator: np.random.Generator
) -> tuple[Floats, Floats, float]:
    size, effort = len(matrix.diagonal), _EFFORT.in_unit(unit)
    if size <= max(effort.dense_size, 4 * roots):
        energies, vectors = linalg.eigh(matrix.dense(), driver="evd")
        degenerate = np.searchsorted(energies, energies[roots - 1] + 1e-6 * unit)  # a set is kept whole
        return energies[:degenerate], vectors[:, :degenerate].T, 0.0

    def random_vectors(count: int) -> Floats:
        return generator.standard_normal((count, size)) / (unit + matrix.diagonal - matrix.diagonal.min())

    guesses = np.vstack([guesses, random_vectors(max(roots - len(guesses), 0))])
    while True:
        energies, vectors = (
            part[:roots] for part in lowest_states(matrix, guesses, tolerance, effort=effort, ranks=matrix.ranks)
        )
        height, residual, probe = _probe(
            _Deflated(matrix, energies, vectors, unit), random_vectors(1), tolerance, effort
        )
        if height > -tolerance:
            return energies, vectors, residual * (height < _RESOLVED * residual)
        guesses = np.vstack([vectors, probe])


class _Deflated:
    """H less the energy of the highest state in hand, with all those in hand lifted out of the way."""

    def __init__(self, matrix: SelectedMatrix, energies: Floats, vectors: Floats, unit: float) -> None:
        self._matrix, self._vectors, self._origin, self.ranks = matrix, vectors, energies[-1], matrix.ranks
        self._lifts, self.diagonal = energies[-1] - energies + unit, matrix.diagonal - energies[-1]

    def multiply(self, vector: Floats) -> Floats:
        lifted = (self._lifts * (self._vectors @ vector)) @ self._vectors
        return self._matrix.multiply(vector) - self._origin * vector + lifted

    def dense(self) -> Floats:
        return np.array([self.multiply(row) for row in np.eye(len(self.diagonal))])


def _probe(matrix: _Deflated, start: Floats, tolerance: float, effort: Effort) -> tuple[float, float, Floats]:
    """The height of the lowest state, its residual and its vector. It stops as soon as its side of zero is plain."""

    def is_settled(heights: Floats, residuals: Floats) -> bool:
        return bool(heights[0] < -tolerance or residuals[0] < _SETTLED * heights[0])

    (height,), vectors = lowest_states(
        matrix, start, tolerance, effort=effort._replace(is_settled=is_settled), ranks=matrix.ranks
    )
    return float(height), float(np.linalg.norm(matrix.multiply(vectors[0]) - height * vectors[0])), vectors
