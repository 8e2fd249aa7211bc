"""Joining some of a tensor's open lines S1 to a cluster operator, as matrix multiplications:

    Z[X C; S2] += sum over S1 of W[X; S1 S2] T[S1 C]

Each letter is a particle string with a hole string. For each charge of S1, W is gathered into a matrix [(X, S2), S1]
and T into a matrix [S1, C], and their product is scattered onto Z. Where Z or T has a limit, the columns are taken
apart by their inactive members, each with only those X and S1 that it can join.
"""

from collections.abc import Sequence
from functools import cache
from typing import NamedTuple

import numpy as np

from chebyqmc._kernels.tensor_products import TiledProduct
from chebyqmc.core.hamiltonian import minus
from chebyqmc.solvers.cc.tensors.axes import Axis, SortedPairs, axis_of, bundles_of
from chebyqmc.solvers.cc.tensors.division import Division
from chebyqmc.solvers.cc.tensors.layout import Layouts, Limit, Shape, StringPairs, TensorLayout
from chebyqmc.solvers.cc.tensors.reach import COLUMNS, ROWS, Split, split_of
from chebyqmc.solvers.cc.tensors.strings import starts_of_runs

# The elements of a tile, which should stay in the cache; its fewest rows, most summed strings and fewest columns.
_TILING = (1 << 17, 768, 2048, 192)
_TILING_OF_ROWS = (1 << 17, 192, 2048, 2048)  # where those are in groups: one matrix of T then serves them all
_NARROWEST, _ENOUGH_GROUPS = {ROWS: 128, COLUMNS: 48}, 16
ANY = -1


class Join(NamedTuple):
    """The level of a cluster operator, and how many of its particles and holes meet open lines."""

    level: int
    particles: int
    holes: int
    inactive: int = ANY  # takes only the part of it with so many inactive ones among its other particles

    @property
    def gained(self) -> Shape:
        return Shape(self.level - self.particles, self.level - self.holes)

    def after(self, shape: Shape) -> Shape:
        return Shape(
            shape.particles + self.level - self.particles,
            shape.holes + self.level - self.holes,
            shape.open_particles - self.particles,
            shape.open_holes - self.holes,
        )

    def before(self, shape: Shape) -> Shape:
        return Join(-self.level, -self.particles, -self.holes).after(shape)

    def sign(self, shape: Shape) -> int:
        """Of W[X; S2 S1] T[S1 C] in Z[X C; S2], where W has this shape."""
        result, gained = self.after(shape), self.gained
        passings = (
            (self.holes + self.particles) * result.open_particles  # to part S1 from S2, and to put S2 first
            + self.holes * result.open_holes
            + (self.holes + shape.holes) * gained.particles  # to sort particles before holes, in T and in Z
            + (result.open_particles + result.open_holes) * (gained.particles + gained.holes)  # C passes S2
        )
        return (-1) ** passings


class Plan(NamedTuple):
    kernel: TiledProduct
    sign: int
    split: Split | None  # of a large one


class Products:
    """Under spin flip each adds only one of each two terms that are mirror images, doubled: Z is then symmetrised.

    `plan` takes the layouts of W, T and Z, and the `inactive` of the join.
    """

    def __init__(self, layouts: Layouts, division: Division) -> None:
        self._layouts, self._division, self._sorted, self._axes = layouts, division, cache(self._sort), cache(axis_of)
        self.plan = cache(self._plan)

    def _plan(self, tensor: TensorLayout, cluster: TensorLayout, result: TensorLayout, inactive: int) -> Plan | None:
        if not (tensor.size and cluster.size and result.size):
            return None
        shape, after, layouts = tensor.shape, result.shape, (tensor, cluster, result)
        join = Join(
            cluster.shape.holes, shape.open_particles - after.open_particles, shape.open_holes - after.open_holes
        )
        wanted = (
            _Wanted(self._layouts.of(Shape(*shape[:2], *after[2:]), tensor.limit), [result]),
            _Wanted(self._layouts.of(Shape(join.particles, join.holes), cluster.limit), [cluster]),
            _Wanted(
                self._layouts.of(join.gained, Limit(*map(min, cluster.limit, result.limit))),
                [cluster, result],
                inactive,
            ),
        )
        along, count = self._way_to_split(wanted, layouts)
        rows, summed, columns = axes = [
            self._axes(*self._sides(own, count * (number == along)), number == COLUMNS)
            for number, own in enumerate(wanted)
        ]
        firsts = starts_of_runs(columns.excess, *columns.runs[:, -2:].T)
        excess, own = (
            minus(0, columns.excess[firsts]),
            np.column_stack([firsts, np.append(firsts, len(columns.runs))[1:]]),
        )
        sectors = np.stack([rows.runs_with(excess), summed.runs_with(excess), own], axis=1)
        is_wanted = (columns.runs[firsts, -1] == inactive) | (inactive == ANY)
        sectors = sectors[is_wanted & (sectors[..., 0] < sectors[..., 1]).all(axis=1)].astype(np.int32)
        if not len(sectors):
            return None
        matrices = (rows, summed), (summed, columns), (rows, columns)
        views = [
            _unfolding(layout, *pair, lengths, joins_created)
            for layout, pair, lengths, joins_created in zip(
                layouts, matrices, (join[1:3], join.gained, join.gained), (False, True, True), strict=True
            )
        ]
        # The axis with more particle strings is the contiguous one, since the kernel's inner loops run along it.
        by_columns = [len(first.particles.created) > len(second.particles.created) for first, second in matrices]
        runs, most = [rows.runs, summed.runs, columns.runs], [result.limit[::-1], cluster.limit[::-1]]
        kind, lengths = (wanted[along].layout.holes, count), (join.holes, join.gained.holes)
        split = split_of(kind, along, count, axes, layouts, lengths, sectors) if count else None
        tiling = _TILING_OF_ROWS if count and along == ROWS else _TILING
        return Plan(TiledProduct(views, by_columns, runs, sectors, most, tiling), join.sign(shape), split)

    def _way_to_split(self, wanted: Sequence["_Wanted"], layouts: Sequence[TensorLayout]) -> tuple[int, int]:
        """The axis, and the number of its groups, which is 0 for a small product. No group may be too narrow."""
        tensor, cluster, result = layouts
        if not self._division.is_worth_sharing(layouts):
            return COLUMNS, 0
        counts = {}
        for along, narrowest in _NARROWEST.items():
            bundles = bundles_of(*self._sides(wanted[along], 0))[0]
            is_taken = (bundles.particles == wanted[along].inactive) | (wanted[along].inactive in (None, ANY))
            widths = np.bincount(np.unique(bundles.excess, return_inverse=True)[1], bundles.sizes * is_taken)
            most = 1 << max(int(widths @ widths / (widths.sum() or 1) / narrowest).bit_length() - 1, 0)
            counts[along] = self._division.groups(wanted[along].layout.holes).about(most).total
        first, other = (ROWS, COLUMNS) if tensor.size > max(cluster.size, result.size / 8) else (COLUMNS, ROWS)
        along = first if counts[first] >= min(counts[other], _ENOUGH_GROUPS) else other
        return along, counts[along] * (counts[along] > 1 or self._division.is_large(result))

    def _sides(self, wanted: "_Wanted", groups: int) -> tuple[SortedPairs, SortedPairs, bool]:
        """Its holes, its particles, and whether it has only one of each two mirror images."""
        layout, wholes, inactive = wanted
        is_halved, is_split = inactive is not None and self._layouts.spin_flip, inactive not in (None, ANY)
        holes = self._sorted(layout.holes, any(_is_limited(one.holes) for one in wholes), is_halved, groups)
        is_limited = is_split or any(_is_limited(one.particles) for one in wholes)
        return holes, self._sorted(layout.particles, is_limited, False, 0), is_halved

    def _sort(self, pairs: StringPairs, is_limited: bool, is_halved: bool, groups: int) -> SortedPairs:
        numbers = self._division.groups(pairs).about(groups).numbers if groups else None
        return SortedPairs(pairs, is_limited, is_halved, numbers)


class _Wanted(NamedTuple):
    """An axis. Only the columns have an `inactive`."""

    layout: TensorLayout
    wholes: list[TensorLayout]  # the tensors whose created strings it is a part of
    inactive: int | None = None


def _is_limited(pairs: StringPairs) -> bool:
    return pairs.created.most_inactive < pairs.created.length


def _unfolding(layout: TensorLayout, first: Axis, second: Axis, added: tuple[int, ...], joins_created: bool) -> tuple:
    """`added` begins with the lengths of the second axis's particle and hole strings."""
    sides = []
    for whole, u, v, length in (
        (layout.holes, first.holes, second.holes, added[1]),
        (layout.particles, first.particles, second.particles, added[0]),
    ):
        strings = whole.created if joins_created else whole.opened
        products = strings.side.products(strings.length - length, length, strings.most_inactive)
        sides.append((*((u.opened, u.created) if joins_created else (u.created, u.opened)), v.created, *products))
    particles, created = layout.particles, layout.particles.created
    origin = particles.origin if joins_created else particles.origin_by_class
    return (
        *sides,
        joins_created,
        layout.row_start,
        origin,
        created.charge_class,
        np.append(created.starts, len(created)),
    )
