"""Which rank holds each row of a large tensor. Every rank has the whole of a small one.

A divided tensor has all its addresses on every rank, so no layout changes. But a rank touches only its own rows, and
those that it has fetched, and the system gives no memory to the rest. A tensor holds true values in its own rows.
"""

import mmap
from collections.abc import Iterable, Iterator
from contextlib import suppress
from functools import cache

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.tensor_blocks import move_rows
from chebyqmc.core.parallel import Ranks, balanced_bounds
from chebyqmc.core.space import Integers
from chebyqmc.solvers.cc.tensors.groups import groups_of
from chebyqmc.solvers.cc.tensors.layout import TensorLayout, Values
from chebyqmc.solvers.cc.tensors.strings import starts_of_runs

_LARGE = 1 << 20  # elements
_CHUNK = 1 << 14  # elements summed in single precision
_NO_RESERVE = 0x4000  # Linux then lends more addresses than it has memory

RowMask = NDArray[np.bool_]  # [rank or group, row]


def dot(one: Values, other: Values) -> float:
    """Over the shorter of the two."""
    size = min(len(one), len(other))
    whole = size - size % _CHUNK
    parts = np.vecdot(one[:whole].reshape(-1, _CHUNK), other[:whole].reshape(-1, _CHUNK))
    return float(parts.sum(dtype=float) + one[whole:size].astype(float) @ other[whole:size])


def starts_of(widths: Integers) -> Integers:
    return np.cumsum(widths) - widths


class Division:
    """Rows are numbered as in a layout's `row_start`, flattened."""

    def __init__(self, ranks: Ranks | None = None) -> None:
        self.ranks, self.groups, self.owners = ranks or Ranks(), cache(groups_of), cache(self._owners)
        self._spans = cache(self._own_spans)

    @staticmethod
    def is_large(layout: TensorLayout) -> bool:
        """Then it is divided, if there are several ranks."""
        return layout.size >= _LARGE and layout.holes.size > 1

    @staticmethod
    def is_worth_sharing(layouts: Iterable[TensorLayout]) -> bool:
        """Of a product of these."""
        return max(layout.size for layout in layouts) >= _LARGE

    def is_divided(self, layout: TensorLayout) -> bool:
        return self.ranks.size > 1 and self.is_large(layout)

    def _owners(self, layout: TensorLayout) -> Integers:
        """Of each row. Those of a small tensor say who adds up a row's terms."""
        groups = self.groups(layout.holes)
        bounds = balanced_bounds(np.bincount(groups.numbers, layout.row_widths, groups.total), self.ranks.size)
        return (np.searchsorted(bounds, np.arange(groups.total), side="right") - 1)[groups.numbers]

    def is_own(self, layout: TensorLayout) -> NDArray[np.bool_]:
        """Of each row."""
        return self.owners(layout) == self.ranks.rank if self.is_divided(layout) else np.ones(layout.holes.size, bool)

    def zeros(self, layout: TensorLayout) -> Values:
        if self.ranks.size <= 2 or not self.is_large(layout):  # two ranks fetch most of the rows
            return layout.zeros()
        try:
            memory = mmap.mmap(-1, 4 * layout.size, mmap.MAP_PRIVATE | mmap.MAP_ANONYMOUS | _NO_RESERVE)
        except OSError:
            raise MemoryError from None
        with suppress(AttributeError, OSError):
            memory.madvise(mmap.MADV_NOHUGEPAGE)
        return np.frombuffer(memory, np.float32)

    def _own_spans(self, layout: TensorLayout) -> list[tuple[int, slice]]:
        spans = []
        for charge in layout.blocks:
            is_own = self.is_own(layout)[layout.rows_of(charge)]
            starts = starts_of_runs(is_own).tolist()
            ends = [*starts[1:], len(is_own)]
            spans += [(charge, slice(first, end)) for first, end in zip(starts, ends, strict=True) if is_own[first]]
        return spans

    def parts(self, layout: TensorLayout, *tensors: Values) -> Iterator[tuple[int, slice, list[Values]]]:
        """The charge of a block, some of its rows that are this rank's, and those rows of each tensor."""
        for charge, rows in self._spans(layout):
            yield charge, rows, [layout.blocks[charge].of(tensor)[rows] for tensor in tensors]

    def scaled(self, layout: TensorLayout, tensor: Values, factor: float) -> Values:
        if not self.is_divided(layout):
            return np.float32(factor) * tensor
        for _, _, (own, source) in self.parts(layout, result := self.zeros(layout), tensor):
            np.multiply(source, np.float32(factor), out=own)
        return result

    def add(self, layout: TensorLayout, total: Values, tensor: Values) -> Values:
        """In place."""
        for _, _, (own, source) in self.parts(layout, total, tensor):
            own += source
        return total

    def dot(self, layout: TensorLayout, one: Values, other: Values) -> float:
        if not self.is_large(layout):
            return dot(one, other)
        by_row = np.zeros(layout.holes.size)
        for charge, rows, (left, right) in self.parts(layout, one, other):
            by_row[layout.rows_of(charge)[rows]] = np.vecdot(left, right)
        return float(self.ranks.merge(by_row).sum())

    def merge(self, layout: TensorLayout, array: NDArray) -> NDArray:
        """Of an array that each rank has filled for its own rows."""
        return self.ranks.merge(array) if self.is_divided(layout) else array

    def symmetrise(self, layout: TensorLayout, tensor: Values) -> None:
        layout.symmetrise(tensor, self.is_own(layout) if self.is_divided(layout) else None)

    def whole(self, layout: TensorLayout, tensor: Values) -> Values:
        """The same array, once every rank has all of it."""
        if self.is_divided(layout):
            self.fetch(layout, tensor, np.ones((self.ranks.size, layout.holes.size), bool))
        return tensor

    def fetch(self, layout: TensorLayout, tensor: Values, wanted: RowMask) -> None:
        """Each rank gets these rows from one owner after another, so that the messages take little room."""
        ranks, owners, widths, starts = self.ranks, self.owners(layout), layout.row_widths, layout.row_start.ravel()
        wanted = wanted & (widths > 0) & (owners != np.arange(ranks.size)[:, None])
        for step in range(1, ranks.size) if wanted.any() else ():
            receiver, sender = (ranks.rank + step) % ranks.size, (ranks.rank - step) % ranks.size
            sent, got = wanted[receiver] & (owners == ranks.rank), wanted[ranks.rank] & (owners == sender)
            outgoing, incoming = (np.empty(widths[rows].sum(), np.float32) for rows in (sent, got))
            move_rows(outgoing, starts_of(widths[sent]), tensor, starts[sent], widths[sent], False, 1)
            ranks.pass_round(step, outgoing, incoming)
            move_rows(tensor, starts[got], incoming, starts_of(widths[got]), widths[got], False, 1)
