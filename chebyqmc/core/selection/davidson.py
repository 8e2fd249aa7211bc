"""Davidson's method: the lowest states in a subspace that grows by the residuals r_i / (H_ii - E)."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection.shares import Chunks
from chebyqmc.core.space import Floats

_VECTORS_PER_ROOT = 16
_TAKES_PART = 1e-3  # of the largest weight that any state has on the guess
_INDEPENDENT, _NOISE = 1e-12, 1e-2
_DEGENERATE = 1e-4  # of the smallest gap


class Matrix(Protocol):
    @property
    def diagonal(self) -> Floats: ...

    def multiply(self, vector: Floats) -> Floats: ...

    def dense(self) -> Floats: ...


class Effort(NamedTuple):
    most_steps: int = 100
    smallest_gap: float = 1e-3  # hartree, in the denominators
    dense_size: int = 120  # up to which the whole matrix is diagonalised
    is_settled: Callable[[Floats, Floats], bool] | None = None  # early, by the energies and the residuals

    def in_unit(self, unit: float) -> "Effort":
        return self._replace(smallest_gap=self.smallest_gap * unit)


_FULL_EFFORT = Effort()


def lowest_states(
    matrix: Matrix,
    guesses: Floats,
    tolerance: float,
    follow: bool = False,
    effort: Effort = _FULL_EFFORT,
    diagonal: Floats | None = None,
    ranks: Ranks | None = None,
) -> tuple[Floats, Floats]:
    """As many energies and vectors as there are guesses, until each residual's norm is below the tolerance.

    With `follow`, states that the guesses take no part in are passed over: they have a symmetry that no label shows.
    `diagonal` takes the place of the matrix's own in the denominators. The `ranks` divide the subspace.
    """
    (roots, size), diagonal = guesses.shape, matrix.diagonal if diagonal is None else diagonal
    if size <= max(effort.dense_size, 4 * roots):
        energies, vectors = np.linalg.eigh(matrix.dense())
        if follow:
            turn_towards(guesses, energies, vectors, _DEGENERATE * effort.smallest_gap)
        chosen = _wanted(guesses @ vectors, follow)
        return energies[chosen], vectors[:, chosen].T
    if roots > 1 and np.linalg.matrix_rank(guesses @ guesses.T, _INDEPENDENT) < roots:  # a selection cut them short
        guesses = guesses + _NOISE * np.random.default_rng(0).standard_normal(guesses.shape) / size**0.5
    subspace, new = _SearchSpace(matrix, guesses, Chunks(size, ranks)), guesses
    for _ in range(effort.most_steps):
        has_grown = subspace.extend(new)
        values, mixing = np.linalg.eigh(subspace.projected)
        chosen = _wanted(subspace.on_guesses @ mixing, follow)
        energies, (vectors, images) = values[chosen], subspace.combine(mixing[:, chosen].T)
        residuals = images - energies[:, None] * vectors
        unconverged = (norms := np.linalg.norm(residuals, axis=1)) > tolerance
        if not (has_grown and unconverged.any()) or (effort.is_settled and effort.is_settled(energies, norms)):
            break
        new = (residuals / np.maximum(abs(diagonal - energies[:, None]), effort.smallest_gap))[unconverged]
        if len(values) + roots > _VECTORS_PER_ROOT * roots:  # go on from the states wanted and the lowest few others
            subspace.collapse(mixing[:, np.union1d(chosen, np.arange(3 * roots))].T)
    return energies, vectors


def turn_towards(guesses: Floats, energies: Floats, columns: Floats, width: float) -> None:
    """Mixes each degenerate set in place, so that its first members hold all of the guesses, and so keep their spin."""
    for members in np.split(np.arange(len(energies)), np.flatnonzero(np.diff(energies) > width) + 1):
        if len(members) > 1:
            columns[:, members] = columns[:, members] @ np.linalg.svd(guesses @ columns[:, members])[2].T


def _wanted(overlaps: Floats, follow: bool) -> NDArray[np.intp]:
    """`overlaps` is (guess, state), with the states in order of energy."""
    weights = (overlaps**2).sum(axis=0)
    least = min(_TAKES_PART * weights.max(), np.sort(weights)[-len(overlaps) :][0])
    return np.flatnonzero(weights >= follow * least)[: len(overlaps)]


class _SearchSpace:
    """Orthonormal vectors, with H times each, H among them, and their overlaps with the guesses."""

    def __init__(self, matrix: Matrix, guesses: Floats, chunks: Chunks) -> None:
        self._matrix, self._chunks, self._guesses = matrix, chunks, chunks.cut(guesses)
        self._basis, self._images = np.empty((2, _VECTORS_PER_ROOT * len(guesses), *chunks.shape))
        self.projected, self.on_guesses = np.empty((0, 0)), np.empty((len(guesses), 0))

    def extend(self, vectors: Floats) -> bool:
        """Whether any of them was new."""
        before, chunks = len(self.projected), self._chunks
        for vector in chunks.cut(vectors):
            count, size = len(self.projected), chunks.norm(vector)
            basis, left = self._basis[:count], size
            for _ in range(2 * bool(count)):  # where much cancels, a second pass removes the first one's rounding
                vector = vector - chunks.mixed(chunks.dots(basis, vector)[None], basis)[0]
                if (left := chunks.norm(vector)) > 0.1 * size:
                    break
            if not left > 1e-10 * size:
                continue
            self._basis[count] = vector / left
            self._images[count] = chunks.cut(self._matrix.multiply(chunks.joined(self._basis[count])))
            self.projected = np.pad(self.projected, (0, 1))
            self.projected[-1] = self.projected[:, -1] = chunks.dots(self._basis[: count + 1], self._images[count])
            self.on_guesses = np.column_stack([self.on_guesses, chunks.dots(self._guesses, self._basis[count])])
        return len(self.projected) > before

    def combine(self, mixing: Floats) -> list[Floats]:
        """The whole vectors, and H times each."""
        return [np.array([self._chunks.joined(one) for one in mixed]) for mixed in self._mixed(mixing)]

    def _mixed(self, mixing: Floats) -> list[Floats]:
        return [self._chunks.mixed(mixing, own[: len(self.projected)]) for own in (self._basis, self._images)]

    def collapse(self, mixing: Floats) -> None:
        self._basis[: len(mixing)], self._images[: len(mixing)] = self._mixed(mixing)
        self.projected, self.on_guesses = mixing @ self.projected @ mixing.T, self.on_guesses @ mixing.T
