"""All the amplitudes as one vector, level after level, and the determinants that its elements stand for."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import twice_ms
from chebyqmc.core.space import Bits, Floats, Integers, Problem
from chebyqmc.solvers.cc.determinants import excite
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.tensors import TensorLayout, Values, starts_of_runs

SMALLEST_GAP = 0.5  # hartree: keeps the steps of a stretched bond in bounds


class _Piece(NamedTuple):
    """Whole rows of one block."""

    level: int
    charge: int
    rows: slice
    copies: int  # 2 where its mirror image is left out
    place: slice  # in the vector


class AmplitudeSizes(NamedTuple):
    """The reference counts as an amplitude of 1."""

    total: float  # the sum of |t|
    squares: Floats  # the sum of t^2 at each level
    vacancy: float  # the largest sum of t^2 over the excitations from one spin orbital, unless all theirs are active
    largest: float  # |t| among the doubles


def energies_by_bit(problem: Problem) -> Floats:
    energies = problem.orbital_energies
    return np.pad(energies, ((0, 0), (0, 32 * len(problem.reference) - energies.shape[1]))).ravel()


class Amplitudes:
    """The vector holds sqrt(copies x gap) t, so that its dot products are energies, and a Jacobi step is a sum."""

    def __init__(self, equations: Equations) -> None:
        self._problem, self._spin_flip, space = equations.problem, equations.layouts.spin_flip, equations.space
        self._layouts = [equations.layout(level) for level in range(1, space.highest_level + 1)]
        self._has_active = bool(space.active.any())
        self._pieces: list[_Piece] = []
        self.ends = [0]  # of each level, in the vector
        size = 0
        for level, layout in enumerate(self._layouts, 1):
            for charge, block in layout.blocks.items():
                for rows, copies in self._unique_rows(layout, charge):
                    start, size = size, size + (rows.stop - rows.start) * block.width
                    self._pieces += [_Piece(level, charge, rows, copies, slice(start, size))] * (size > start)
            self.ends.append(size)
        self._root_gaps = np.empty(size, np.float32)
        for piece in self._pieces:
            self._root_gaps[piece.place] = np.sqrt(self._gaps(piece)).ravel()
        self._inside = {
            number: self._is_inside(equations, piece)
            for number, piece in enumerate(self._pieces)
            if piece.level > space.whole_level
        }
        self.count = size - sum(int((~inside).sum()) for inside in self._inside.values())  # of those in the space

    def _is_inside(self, equations: Equations, piece: _Piece) -> NDArray[np.bool_]:
        layout, (hole_kinds, particle_kinds, is_inside) = (
            self._layouts[piece.level - 1],
            equations.membership(piece.level),
        )
        holes, particles = (pairs.strings(piece.charge)[0] for pairs in (layout.holes, layout.particles))
        return is_inside[hole_kinds[holes[piece.rows]]][:, particle_kinds[particles]].ravel()

    def _unique_rows(self, layout: TensorLayout, charge: int) -> list[tuple[slice, int]]:
        run = layout.holes.runs[charge]
        if not self._spin_flip or twice_ms(charge):
            return [(slice(0, len(run)), 1 + self._spin_flip)] * (not self._spin_flip or twice_ms(charge) > 0)
        part = layout.holes.created.part[layout.holes.strings(charge)[0]]
        starts = starts_of_runs(part).tolist()
        rows = map(slice, starts, [*starts[1:], len(run)])
        return [(own, 2 - int(part[own.start])) for own in rows if part[own.start] < 2]

    def _gaps(self, piece: _Piece) -> Values:
        layout, by_bit = self._layouts[piece.level - 1], energies_by_bit(self._problem)
        lost, gained = (
            by_bit[pairs.bits(piece.charge)].sum(axis=1).astype(np.float32)
            for pairs in (layout.holes, layout.particles)
        )
        return np.maximum(gained - lost[piece.rows, None], np.float32(SMALLEST_GAP))

    def _rows(self, piece: _Piece, tensor: Values) -> Values:
        return self._layouts[piece.level - 1].blocks[piece.charge].of(tensor)[piece.rows].reshape(-1)

    def clusters(self, vector: Values, truncation: int) -> list[Values | None]:
        """T1, T2, ... as tensors. Those beyond the end of the vector are zero, and given as None."""
        held = [
            layout for layout, end in zip(self._layouts[:truncation], self.ends[1:], strict=False) if end <= len(vector)
        ]
        tensors = [layout.zeros() for layout in held]
        for piece in self._pieces:
            if piece.level <= len(held):
                rows = self._rows(piece, tensors[piece.level - 1])
                np.divide(vector[piece.place], self._root_gaps[piece.place], out=rows)
                rows *= math.sqrt(piece.copies)
        for layout, tensor in zip(held, tensors, strict=True) if self._spin_flip else ():
            layout.symmetrise(tensor)
        return [*tensors, *[None] * (truncation - len(held))]

    def jacobi_step(self, residuals: Sequence[Values]) -> Values:
        """-residual / gap, as a vector."""
        return self._as_vector(residuals, np.divide, -1)

    def vector_of(self, clusters: Sequence[Values]) -> Values:
        return self._as_vector(clusters, np.multiply, 1)

    def _as_vector(self, tensors: Sequence[Values], with_root_gaps: np.ufunc, sign: int) -> Values:
        vector = np.empty(self.ends[len(tensors)], np.float32)
        for number, piece in enumerate(self._pieces):
            if piece.level <= len(tensors):
                own = vector[piece.place]
                with_root_gaps(self._rows(piece, tensors[piece.level - 1]), self._root_gaps[piece.place], out=own)
                own *= sign * math.sqrt(piece.copies)
                if number in self._inside:
                    own *= self._inside[number]
        return vector

    def measure(self, vector: Values) -> AmplitudeSizes:
        total, squares, vacancies = 1.0, np.eye(len(self.ends))[0], np.zeros(64 * len(self._problem.reference))
        largest = 0.0
        for piece in self._pieces:
            if piece.place.stop <= len(vector):
                holes = self._layouts[piece.level - 1].holes.bits(piece.charge)[piece.rows]
                values = self._values(piece, vector).reshape(len(holes), -1)
                by_row = piece.copies * np.vecdot(values, values).astype(float)
                total += piece.copies * float(abs(values).sum())
                largest = max(largest, float(abs(values).max(initial=0))) if piece.level == 2 else largest
                squares[piece.level] += by_row.sum()
                if self._has_active:
                    by_row -= piece.copies * self._active_squares(piece, values)
                vacancies += np.bincount(holes.ravel(), by_row.repeat(piece.level), len(vacancies))
        if self._spin_flip:
            vacancies = vacancies.reshape(2, -1).mean(axis=0)
        return AmplitudeSizes(total, squares, float(vacancies.max()), largest)

    def _active_squares(self, piece: _Piece, values: Values) -> Floats:
        layout = self._layouts[piece.level - 1]
        rows, columns = (
            pairs.created.inactive[pairs.strings(piece.charge)[0]] == 0 for pairs in (layout.holes, layout.particles)
        )
        return (values[:, columns].astype(float) ** 2).sum(axis=1) * rows[piece.rows]

    def largest(self, vector: Values, count: int) -> tuple[Bits, Floats]:
        """The reference, and determinants that include those of the `count` largest amplitudes, each with its t.

        Under spin flip either member of a pair may be listed, or both.
        """
        dets = [self._problem.reference[None]]
        amplitudes: list[np.ndarray] = [np.ones(1)]
        for piece in self._pieces:
            if piece.place.stop <= len(vector):
                layout, values = self._layouts[piece.level - 1], self._values(piece, vector)
                chosen = np.argpartition(-abs(values), min(count, len(values) - 1))[:count]
                rows, columns = np.divmod(chosen, layout.blocks[piece.charge].width)
                particles, holes = layout.particles.bits(piece.charge), layout.holes.bits(piece.charge)[piece.rows]
                excited, signs = excite(self._problem.reference, np.hstack([particles[columns], holes[rows]]))
                dets.append(excited)
                amplitudes.append(signs * values[chosen])
        return np.vstack(dets), np.concatenate(amplitudes)

    def places_above(self, vector: Values, size: float, highest_level: int) -> Integers:
        pieces = (piece for piece in self._pieces if piece.level <= highest_level)
        found = (piece.place.start + np.flatnonzero(abs(self._values(piece, vector)) > size) for piece in pieces)
        return np.concatenate([np.zeros(0, np.int64), *found])

    def _values(self, piece: _Piece, vector: Values) -> Values:
        return vector[piece.place] / self._root_gaps[piece.place] / np.float32(math.sqrt(piece.copies))
