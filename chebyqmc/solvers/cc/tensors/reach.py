"""What each group of a split product costs, and which rows of the tensors it reads and writes."""

from collections.abc import Callable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.space import Integers
from chebyqmc.solvers.cc.tensors.axes import Axis
from chebyqmc.solvers.cc.tensors.division import RowMask
from chebyqmc.solvers.cc.tensors.layout import TensorLayout

ROWS, SUMMED, COLUMNS = range(3)
_MULTIPLICATIONS_PER_MOVE = 40


class Split(NamedTuple):
    kind: tuple  # splits of one kind have the same groups
    divides: int  # 0 if a group reads a part of W, and 1 if a part of T. It reads all of the other
    work: NDArray  # of each group
    repeated: float  # the work that each round repeats, to gather the other factor
    written: RowMask
    read: Callable[[], RowMask]


def split_of(
    kind: tuple,
    along: int,
    count: int,
    axes: Sequence[Axis],
    layouts: Sequence[TensorLayout],
    lengths: tuple[int, int],
    sectors: Integers,
) -> Split:
    """`layouts` are those of W, T and Z. `lengths` are those of the summed and of the gained hole strings."""
    (tensor, cluster, result), columns = layouts, axes[COLUMNS]
    first = sectors[:, COLUMNS, 0]
    excess, holes, particles = (own[:, None] for own in (columns.excess[first], *columns.runs[first, -2:].T))
    extents = []  # [sector, class of holes]: how many rows or columns it has
    for number, (axis, limit) in enumerate(zip(axes, (result.limit, cluster.limit, None), strict=True)):
        own = axis.bundles
        if limit is None:
            takes_part = (own.excess == excess) & (own.holes == holes) & (own.particles == particles)
        else:
            takes_part = own.excess == axis.excess[sectors[:, number, :1]]
            takes_part &= (own.holes + holes <= limit.holes) & (own.particles + particles <= limit.particles)
        which, bundles = np.nonzero(takes_part)
        cells = np.bincount(
            which * (classes := len(axis.holes.starts)) + own.classes[bundles], own.sizes[bundles], len(first) * classes
        )
        extents.append(cells.reshape(len(first), classes))
    others = [extent.sum(axis=1) for number, extent in enumerate(extents) if number != along]
    per_string = (others[0] + others[1] + others[0] * others[1] / _MULTIPLICATIONS_PER_MOVE) * (
        others[0] * others[1] > 0
    )

    def reached(layout: TensorLayout, pair: tuple[int, int], length: int) -> RowMask:
        u, v = (axes[number].holes for number in pair)
        meet = (extents[pair[0]].T @ extents[pair[1]] > 0)[np.ix_(u.classes, v.classes)]
        one, other = np.nonzero(meet)
        groups = u.groups[u.classes[one]] if pair[0] == along else v.groups[v.classes[other]]
        joins_created, holes = pair[1] == COLUMNS, layout.holes
        strings = holes.created if joins_created else holes.opened
        starts, products = strings.side.products(strings.length - length, length, strings.most_inactive)
        kept, joined = (u.opened[one], u.created[one]) if joins_created else (u.created[one], u.opened[one])
        numbers = abs(products[starts[joined] + v.created[other]]).astype(np.int64) - 1
        rows = kept * len(holes.created) + numbers if joins_created else numbers * len(holes.created) + kept
        mask = np.zeros((count, holes.size), bool)
        mask[groups[numbers >= 0], rows[numbers >= 0]] = True
        return mask

    read = (cluster, (SUMMED, COLUMNS), lengths[1]) if along == COLUMNS else (tensor, (ROWS, SUMMED), lengths[0])
    work = np.bincount(axes[along].holes.groups, per_string @ extents[along], count)
    return Split(
        kind,
        int(along == COLUMNS),
        work,
        float(others[0] @ others[1]),
        reached(result, (ROWS, COLUMNS), lengths[1]),
        cache(lambda: reached(*read)),
    )
