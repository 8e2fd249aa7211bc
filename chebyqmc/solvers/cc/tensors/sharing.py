"""Sums of products, of which each rank works out a share.

A large product is split along the hole strings of its columns, or of its rows, and each rank takes some groups of
those. It fetches the rows of T, or of W, that they need. Several groups may add to one row of the result, so each
collects its part apart, and the row's owner adds those in the order of the groups. One rank does just the same, and so
any number of ranks gives the same bits.
"""

import weakref
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chebyqmc._kernels.tensor_blocks import move_rows
from chebyqmc._kernels.tensor_products import Workspace
from chebyqmc.core.parallel import balanced_bounds
from chebyqmc.core.space import Integers
from chebyqmc.solvers.cc.tensors.division import Division, RowMask, starts_of
from chebyqmc.solvers.cc.tensors.layout import TensorLayout, Values
from chebyqmc.solvers.cc.tensors.product import ANY, Plan, Products
from chebyqmc.solvers.cc.tensors.reach import Split

_WORTH_THREADS = 1 << 15  # elements of the three tensors
_IN_CACHE, _LEAST_ROOM = 1 << 18, 1 << 22  # elements, for the parts of one round
_OF_THE_WORK = 0.02  # may be repeated in further rounds


class Product(NamedTuple):
    """Of W and T. `inactive` is that of the join."""

    layouts: tuple[TensorLayout, TensorLayout]
    tensors: tuple[Values, Values]
    factor: float
    inactive: int = ANY


class Sums:
    """It lasts for one evaluation, within which no tensor changes once it has been read."""

    def __init__(self, products: Products, division: Division, threads: int) -> None:
        self._products, self._division, self._ranks = products, division, division.ranks
        self._workspace, self._room = Workspace(threads), np.zeros(0, np.float32)
        self._fetched: dict[int, RowMask] = {}  # by the id of a tensor

    def note_whole(self, layout: TensorLayout, tensor: Values) -> Values:
        """Every rank has made all of it."""
        if self._division.is_divided(layout):
            self._fetched_of(layout, tensor)[:] = True
        return tensor

    def add(self, layout: TensorLayout, total: Values, products: Sequence[Product]) -> None:
        alike: dict[tuple, list[tuple[Plan, Product]]] = {}
        for product in products:
            if (plan := self._products.plan(*product.layouts, layout, product.inactive)) and plan.split:
                alike.setdefault(plan.split.kind, []).append((plan, product))
            elif plan:
                for own in zip(product.layouts, product.tensors, strict=True):
                    self._fetch(*own, None)
                self._multiply(plan, product, total)
        for terms in alike.values():
            self._add_in_groups(layout, total, terms)
        if alike and self._ranks.size > 1 and not self._division.is_large(layout):
            self._division.fetch(layout, total, np.ones((self._ranks.size, layout.holes.size), bool))

    def _multiply(
        self, plan: Plan, product: Product, total: Values, first_group: int = 0, row_starts: Integers | None = None
    ) -> None:
        threads = self._workspace.threads if sum(map(len, (*product.tensors, total))) > _WORTH_THREADS else 1
        factor = plan.sign * product.factor
        plan.kernel.add(*product.tensors, total, factor, self._workspace, threads, first_group, row_starts)

    def _add_in_groups(self, layout: TensorLayout, total: Values, terms: Sequence[tuple[Plan, Product]]) -> None:
        size, splits = self._ranks.size, [plan.split for plan, _ in terms if plan.split]
        written = np.logical_or.reduce([split.written for split in splits]) & (layout.row_widths > 0)
        rounds = self._rounds(layout, int(written.sum(axis=0) @ layout.row_widths), splits)
        bounds = balanced_bounds(np.sum([split.work for split in splits], axis=0), rounds * size)
        takers = np.repeat(np.arange(rounds * size) % size, np.diff(bounds)) == np.arange(size)[:, None]
        for split, (_, product) in zip(splits, terms, strict=True) if size > 1 else ():
            for number, own in enumerate(zip(product.layouts, product.tensors, strict=True)):
                self._fetch(*own, takers @ split.read() if number == split.divides else None)
        for first in (first for first in range(0, rounds * size, size) if bounds[first] < bounds[first + size]):
            self._add_round(layout, total, terms, written, bounds[first : first + size + 1])

    def _rounds(self, layout: TensorLayout, elements: int, splits: Sequence[Split]) -> int:
        """The parts of one take no more room than the result. A lone rank takes many, whose parts stay in the cache."""
        size = self._ranks.size
        fewest = max(-(-elements // max(layout.size * min(size, 2), _LEAST_ROOM * size)), 1)
        cheap = _OF_THE_WORK * sum(split.work.sum() for split in splits) / (sum(one.repeated for one in splits) or 1)
        return fewest if size > 1 else max(fewest, int(min(cheap, elements / _IN_CACHE, len(splits[0].work))))

    def _add_round(
        self,
        layout: TensorLayout,
        total: Values,
        terms: Sequence[tuple[Plan, Product]],
        written: RowMask,
        bounds: Integers,
    ) -> None:
        """Rank r takes the groups from `bounds[r]` on. Its parts lie in the order of their owners."""
        ranks, owners, widths = self._ranks, self._division.owners(layout), layout.row_widths
        first, end = bounds[ranks.rank : ranks.rank + 2].tolist()
        groups, rows = np.nonzero(written[first:end])
        order = np.argsort(owners[rows], kind="stable")
        groups, rows, row_starts = groups[order], rows[order], np.zeros((end - first, len(widths)), np.int64)
        row_starts[groups, rows] = starts_of(widths[rows])
        parts = self._empty_room(int(widths[rows].sum()))
        for plan, product in terms if len(parts) else ():
            self._multiply(plan, product, parts, first, row_starts)
        outgoing = np.split(parts, np.cumsum(np.bincount(owners[rows], widths[rows], ranks.size)).astype(int)[:-1])
        ours = [np.nonzero(written[slice(*bounds[k : k + 2])] & (owners == ranks.rank))[1] for k in range(ranks.size)]
        incoming = [
            outgoing[rank] if rank == ranks.rank else np.empty(widths[own].sum(), np.float32)
            for rank, own in enumerate(ours)
        ]
        ranks.swap(outgoing, incoming)
        for own, values in zip(ours, incoming, strict=True):
            starts = layout.row_start.ravel()[own]
            move_rows(total, starts, values, starts_of(widths[own]), widths[own], True, self._workspace.threads)

    def _empty_room(self, size: int) -> Values:
        if size > len(self._room):
            del self._room
            self._room = np.zeros(size, np.float32)
        else:
            self._room[:size] = 0
        return self._room[:size]

    def _fetched_of(self, layout: TensorLayout, tensor: Values) -> RowMask:
        if id(tensor) not in self._fetched:
            self._fetched[id(tensor)] = np.zeros((self._ranks.size, layout.holes.size), bool)
            weakref.finalize(tensor, self._fetched.pop, id(tensor))
        return self._fetched[id(tensor)]

    def _fetch(self, layout: TensorLayout, tensor: Values, wanted: RowMask | None) -> None:
        """None stands for all the rows on every rank."""
        if self._division.is_divided(layout):
            fetched = self._fetched_of(layout, tensor)
            self._division.fetch(layout, tensor, ~fetched if wanted is None else wanted & ~fetched)
            fetched |= True if wanted is None else wanted
