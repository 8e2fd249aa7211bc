"""All the amplitudes as one vector, level after level, and the determinants that its elements stand for."""

import math
from bisect import bisect_right
from collections.abc import Callable, Iterator, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import twice_ms
from chebyqmc.core.space import Bits, Floats, Integers, Problem
from chebyqmc.solvers.cc.determinants import excite
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.tensors import Numbers, StringPairs, TensorLayout, Values, dot, starts_of_runs

SMALLEST_GAP = 0.5  # hartree: keeps the steps of a stretched bond in bounds
_AT_ONCE = 1 << 23  # elements that are fetched for a checkpoint


class _Piece(NamedTuple):
    """Whole rows of one block. Those of a large level are of one group."""

    level: int
    charge: int
    rows: slice
    copies: int  # 2 where its mirror image is left out
    owner: int | None  # None if every rank has it
    span: slice  # in the whole vector
    place: slice  # in this rank's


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
    """The vector holds sqrt(copies x gap) t, so that its dot products are energies, and a Jacobi step is a sum.

    Of a large level each rank has only its own pieces. Sums over those go piece by piece, in one order.
    """

    def __init__(self, equations: Equations) -> None:
        self._problem, self._spin_flip, space = equations.problem, equations.layouts.spin_flip, equations.space
        self._layouts = [equations.layout(level) for level in range(1, space.highest_level + 1)]
        self._division, self._ranks, self._has_active = (
            equations.division,
            equations.division.ranks,
            bool(space.active.any()),
        )
        self._columns = lru_cache(1)(self._columns_of)
        self._pieces: list[_Piece] = []
        self.ends, self._whole_ends = [0], [0]  # of each level, in this rank's vector and in the whole
        for level, layout in enumerate(self._layouts, 1):
            self._add_level(level, layout)
        self._own = {number: piece for number, piece in enumerate(self._pieces) if self._is_held(piece.owner)}
        self._root_gaps = np.ones(self.ends[-1], np.float32)
        for piece in self._own.values():
            self._root_gaps[piece.place] = np.sqrt(self._gaps(piece)).ravel()
        beyond = {number: piece for number, piece in self._own.items() if piece.level > space.whole_level}
        self._inside = {number: self._is_inside(equations, piece) for number, piece in beyond.items()}
        outside = self._of_pieces(
            lambda number, _: (~self._inside[number]).sum() if number in beyond else 0, self.ends[-1]
        )
        self.count = self._whole_ends[-1] - int(outside.sum())  # of those in the space

    def _is_held(self, owner: int | None, rank: int | None = None) -> bool:
        return owner in (None, self._ranks.rank if rank is None else rank)

    def _add_level(self, level: int, layout: TensorLayout) -> None:
        whole, own = self._whole_ends[-1], self.ends[-1]
        for charge, block in layout.blocks.items():
            for rows, copies, owner in self._unique_rows(layout, charge):
                size = (rows.stop - rows.start) * block.width
                held = size * self._is_held(owner)
                self._pieces.append(
                    _Piece(level, charge, rows, copies, owner, slice(whole, whole + size), slice(own, own + held))
                )
                whole, own = whole + size, own + held
        # A rank without a piece holds one zero, since the length of a vector tells its levels.
        self.ends.append(own + (own == self.ends[-1] and whole > self._whole_ends[-1]))
        self._whole_ends.append(whole)

    def _unique_rows(self, layout: TensorLayout, charge: int) -> list[tuple[slice, int, int | None]]:
        """With their copies and their owner."""
        rows, is_large = layout.rows_of(charge), self._division.is_large(layout)
        copies = np.full(len(rows), 1 + self._spin_flip * int(np.sign(twice_ms(charge))))
        copies = 2 - layout.holes.created.part[rows] if self._spin_flip and not twice_ms(charge) else copies
        groups = self._division.groups(layout.holes).numbers[rows] if is_large else copies
        starts = starts_of_runs(copies, groups).tolist()
        return [
            (
                slice(first, end),
                int(copies[first]),
                int(self._division.owners(layout)[rows[first]]) if is_large else None,
            )
            for first, end in zip(starts, [*starts[1:], len(rows)], strict=True)
            if copies[first]
        ]

    def _columns_of(self, level: int, charge: int) -> tuple[Numbers, Values]:
        """The particle string of each, and the sum of its orbital energies."""
        particles = self._layouts[level - 1].particles
        gained = energies_by_bit(self._problem)[particles.bits(charge)].sum(axis=1)
        return particles.strings(charge)[0], gained.astype(np.float32)

    def _holes(self, piece: _Piece) -> Numbers:
        return self._layouts[piece.level - 1].rows_of(piece.charge)[piece.rows].astype(np.int32)

    def _is_inside(self, equations: Equations, piece: _Piece) -> NDArray[np.bool_]:
        hole_kinds, particle_kinds, is_inside = equations.membership(piece.level)
        return is_inside[hole_kinds[self._holes(piece)]][:, particle_kinds[self._columns(*piece[:2])[0]]].ravel()

    def _gaps(self, piece: _Piece) -> Values:
        lost = energies_by_bit(self._problem)[_bits(self._layouts[piece.level - 1].holes, self._holes(piece))]
        gaps = self._columns(*piece[:2])[1] - lost.sum(axis=1).astype(np.float32)[:, None]
        return np.maximum(gaps, np.float32(SMALLEST_GAP))

    def _rows(self, piece: _Piece, tensor: Values) -> Values:
        return self._layouts[piece.level - 1].blocks[piece.charge].of(tensor)[piece.rows].reshape(-1)

    def _levels_in(self, length: int) -> int:
        return bisect_right(self.ends, length) - 1

    def _own_within(self, length: int) -> Iterator[tuple[int, _Piece]]:
        """The pieces of a vector of this length."""
        levels = self._levels_in(length)
        return ((number, piece) for number, piece in self._own.items() if piece.level <= levels)

    def _of_pieces(self, function: Callable[[int, _Piece], Any], length: int, shape: tuple[int, ...] = ()) -> Floats:
        """Its value for every piece, whichever rank holds that."""
        values = np.zeros((len(self._pieces), *shape))
        for number, piece in self._own_within(length):
            values[number] = function(number, piece)
        if self._ranks.size > 1 and self.is_large(length):
            is_divided = [piece.owner is not None for piece in self._pieces]
            values[is_divided] = self._ranks.merge(values[is_divided])
        return values

    def is_large(self, length: int) -> bool:
        """Whether ranks would divide a vector of this length."""
        return any(map(self._division.is_large, self._layouts[: self._levels_in(length)]))

    def whole_length(self, vector: Values) -> int:
        return self._whole_ends[self._levels_in(len(vector))]

    def dot(self, one: Values, other: Values) -> float:
        if not self.is_large(length := min(len(one), len(other))):
            return dot(one, other)
        return float(self._of_pieces(lambda _, piece: dot(one[piece.place], other[piece.place]), length).sum())

    def spans_of(self, rank: int, whole_length: int) -> list[slice]:
        """Those of a whole vector that a rank holds."""
        return [one.span for one in self._pieces if one.span.stop <= whole_length and self._is_held(one.owner, rank)]

    def from_spans(self, values: Values, whole_length: int) -> Values:
        vector, taken = np.zeros(self.ends[bisect_right(self._whole_ends, whole_length) - 1], np.float32), 0
        for _, piece in self._own_within(len(vector)):
            vector[piece.place] = values[taken : (taken := taken + piece.place.stop - piece.place.start)]
        return vector

    def on_leader(self, vector: Values, start: int) -> Values:
        """Some consecutive pieces of the whole vector, from that place on."""
        end, ranks = min(start + _AT_ONCE, self.whole_length(vector)), self._ranks
        pieces = [piece for piece in self._pieces if start <= piece.span.start < end]
        values = np.empty((pieces[-1].span.stop - start) * ranks.leads, np.float32)
        for piece in pieces:
            outgoing, incoming = [values[:0]] * ranks.size, [values[:0]] * ranks.size
            outgoing[0], incoming[piece.owner or 0] = (
                vector[piece.place],
                values[piece.span.start - start : piece.span.stop - start],
            )
            if piece.owner:
                ranks.swap(outgoing, incoming)
            elif ranks.leads:
                incoming[0][:] = outgoing[0]
        return values

    def clusters(self, vector: Values, truncation: int) -> list[Values | None]:
        """T1, T2, ... as tensors. Those beyond the end of the vector are zero, and given as None."""
        held = self._layouts[: min(truncation, self._levels_in(len(vector)))]
        tensors = [self._division.zeros(layout) for layout in held]
        for _, piece in self._own_within(len(vector)):
            if piece.level <= len(held):
                rows = self._rows(piece, tensors[piece.level - 1])
                np.divide(vector[piece.place], self._root_gaps[piece.place], out=rows)
                rows *= math.sqrt(piece.copies)
        for layout, tensor in zip(held, tensors, strict=True) if self._spin_flip else ():
            self._division.symmetrise(layout, tensor)
        return [*tensors, *[None] * (truncation - len(held))]

    def jacobi_step(self, residuals: Sequence[Values]) -> Values:
        """-residual / gap, as a vector."""
        return self._as_vector(residuals, np.divide, -1)

    def vector_of(self, clusters: Sequence[Values]) -> Values:
        return self._as_vector(clusters, np.multiply, 1)

    def _as_vector(self, tensors: Sequence[Values], with_root_gaps: np.ufunc, sign: int) -> Values:
        vector = np.zeros(self.ends[len(tensors)], np.float32)
        for number, piece in self._own_within(len(vector)):
            own = vector[piece.place]
            with_root_gaps(self._rows(piece, tensors[piece.level - 1]), self._root_gaps[piece.place], out=own)
            own *= sign * math.sqrt(piece.copies)
            if number in self._inside:
                own *= self._inside[number]
        return vector

    def measure(self, vector: Values) -> AmplitudeSizes:
        bits = 64 * len(self._problem.reference)
        sums = self._of_pieces(lambda _, piece: self._sums(piece, vector, bits), len(vector), (3 + bits,))
        levels, vacancies = [piece.level for piece in self._pieces], sums[:, 3:].sum(axis=0)
        squares = np.eye(len(self.ends))[0] + np.bincount(np.array(levels, int), sums[:, 1], len(self.ends))
        vacancies = vacancies.reshape(2, -1).mean(axis=0) if self._spin_flip else vacancies
        return AmplitudeSizes(
            1 + float(sums[:, 0].sum()), squares, float(vacancies.max()), float(sums[:, 2].max(initial=0))
        )

    def _sums(self, piece: _Piece, vector: Values, bits: int) -> Floats:
        """Of |t| and of t^2, the largest double, and the vacancy of each spin orbital."""
        layout, holes = self._layouts[piece.level - 1], self._holes(piece)
        values = self._values(piece, vector).reshape(len(holes), -1)
        by_row, sizes = piece.copies * np.vecdot(values, values).astype(float), abs(values)
        sums = piece.copies * float(sizes.sum()), by_row.sum(), sizes.max() if piece.level == 2 else 0.0
        if self._has_active and (rows := layout.holes.created.inactive[holes] == 0).any():
            columns = layout.particles.created.inactive[layout.particles.strings(piece.charge)[0]] == 0
            by_row -= piece.copies * (values[:, columns].astype(float) ** 2).sum(axis=1) * rows
        return np.append(sums, np.bincount(_bits(layout.holes, holes).ravel(), by_row.repeat(piece.level), bits))

    def largest(self, vector: Values, count: int) -> tuple[Bits, Floats]:
        """The reference, and the determinants of the `count` largest amplitudes of each block, each with its t.

        Under spin flip either member of a pair may be listed, or both.
        """

        def leading(_: int, piece: _Piece) -> Floats:
            """Their values, and their places in the block counted from 1."""
            values, width = self._values(piece, vector), self._layouts[piece.level - 1].blocks[piece.charge].width
            chosen = np.argpartition(-abs(values), min(count, len(values) - 1))[:count]
            found = np.array([values[chosen], piece.rows.start * width + chosen + 1])
            return np.pad(found, ((0, 0), (0, count - len(chosen))))

        found, blocks = self._of_pieces(leading, len(vector), (2, count)), dict[tuple[int, int, int], list[int]]()
        for number, piece in enumerate(self._pieces):
            blocks.setdefault((piece.level, piece.charge, piece.copies), []).append(number)
        dets = [self._problem.reference[None]]
        amplitudes: list[np.ndarray] = [np.ones(1)]
        for (level, charge, _), numbers in blocks.items():
            values, places = found[numbers].swapaxes(0, 1).reshape(2, -1)
            chosen = np.flatnonzero(places)
            chosen, layout = chosen[np.argsort(-abs(values[chosen]), kind="stable")[:count]], self._layouts[level - 1]
            if len(chosen):
                rows, columns = np.divmod(places[chosen].astype(np.int64) - 1, layout.blocks[charge].width)
                particles, holes = layout.particles.strings(charge)[0][columns], layout.rows_of(charge)[rows]
                bits = np.hstack([_bits(layout.particles, particles), _bits(layout.holes, holes)])
                excited, signs = excite(self._problem.reference, bits)
                dets.append(excited)
                amplitudes.append(signs * values[chosen])
        return np.vstack(dets), np.concatenate(amplitudes)

    def places_above(self, vector: Values, size: float, highest_level: int) -> Integers:
        pieces = (piece for piece in self._own.values() if piece.level <= highest_level)
        found = (piece.place.start + np.flatnonzero(abs(self._values(piece, vector)) > size) for piece in pieces)
        return np.concatenate([np.zeros(0, np.int64), *found])

    def _values(self, piece: _Piece, vector: Values) -> Values:
        return vector[piece.place] / self._root_gaps[piece.place] / np.float32(math.sqrt(piece.copies))


def _bits(pairs: StringPairs, strings: NDArray) -> Integers:
    """[string, member]: their places in a determinant."""
    return pairs.created.side.bits[pairs.created.members[strings]]
