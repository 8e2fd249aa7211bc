"""Joining some of a tensor's open lines S1 to a cluster operator, as matrix multiplications:

    Z[X C; S2] += sum over S1 of W[X; S1 S2] T[S1 C]

Each letter is a particle string with a hole string. For each charge of S1, W is gathered into a matrix [(X, S2), S1]
and T into a matrix [S1, C], and their product is scattered onto Z. Where Z or T has a limit, the columns are taken
apart by their inactive members, each with only those X and S1 that it can join.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from chebyqmc._kernels.tensor_products import TiledProduct, Workspace
from chebyqmc.core.hamiltonian import minus
from chebyqmc.solvers.cc.tensors.axes import Axis, SortedPairs, axis_of
from chebyqmc.solvers.cc.tensors.layout import Layouts, Limit, Shape, StringPairs, TensorLayout, Values
from chebyqmc.solvers.cc.tensors.strings import starts_of_runs

# The elements of a tile, which should stay in the cache; its fewest rows, most summed strings and fewest columns.
_TILING = (1 << 17, 768, 2048, 192)
_WORTH_THREADS = 1 << 15  # elements of the three tensors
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


class Products:
    """Under spin flip each adds only one of each two terms that are mirror images, doubled: Z is then symmetrised."""

    def __init__(self, layouts: Layouts) -> None:
        self._layouts, self._sorted, self._axes = layouts, cache(SortedPairs), cache(axis_of)
        self._planned = cache(self._plan)

    def add(
        self,
        layouts: tuple[TensorLayout, TensorLayout, TensorLayout],
        tensors: tuple[Values, Values, Values],
        factor: float,
        workspace: Workspace,
        inactive: int = ANY,
    ) -> None:
        """The three are W, T and Z. `inactive` is that of the join."""
        if plan := self._planned(*layouts, inactive):
            threads = workspace.threads if sum(map(len, tensors)) > _WORTH_THREADS else 1
            plan[0].add(*tensors, plan[1] * factor, workspace, threads)

    def _plan(
        self, tensor: TensorLayout, cluster: TensorLayout, result: TensorLayout, inactive: int
    ) -> tuple[TiledProduct, int] | None:
        if not (tensor.size and cluster.size and result.size):
            return None
        shape, after = tensor.shape, result.shape
        join = Join(
            cluster.shape.holes, shape.open_particles - after.open_particles, shape.open_holes - after.open_holes
        )
        rows = self._axis(Shape(*shape[:2], *after[2:]), tensor.limit, [result])
        summed = self._axis(Shape(join.particles, join.holes), cluster.limit, [cluster])
        least = Limit(*map(min, cluster.limit, result.limit))
        columns = self._axis(join.gained, least, [cluster, result], inactive)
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
            _unfolding(layout, *axes, lengths, joins_created)
            for layout, axes, lengths, joins_created in zip(
                (tensor, cluster, result),
                matrices,
                (join[1:3], join.gained, join.gained),
                (False, True, True),
                strict=True,
            )
        ]
        # The axis with more particle strings is the contiguous one, since the kernel's inner loops run along it.
        by_columns = [len(first.particles.created) > len(second.particles.created) for first, second in matrices]
        runs, most = [rows.runs, summed.runs, columns.runs], [result.limit[::-1], cluster.limit[::-1]]
        return TiledProduct(views, by_columns, runs, sectors, most, _TILING), join.sign(shape)

    def _axis(self, shape: Shape, limit: Limit, wholes: list[TensorLayout], inactive: int | None = None) -> Axis:
        """`wholes` are the tensors whose created strings it is a part of. Only the columns have an `inactive`."""
        layout, as_columns, is_split = self._layouts.of(shape, limit), inactive is not None, inactive not in (None, ANY)
        is_halved = as_columns and self._layouts.spin_flip
        holes = self._sorted(layout.holes, any(_is_limited(one.holes) for one in wholes), is_halved)
        particles = self._sorted(layout.particles, is_split or any(_is_limited(one.particles) for one in wholes), False)
        return self._axes(holes, particles, is_halved, as_columns)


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
