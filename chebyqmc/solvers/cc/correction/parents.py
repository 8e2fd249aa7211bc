"""Drawing excitations of the space by the importance of their coefficients."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.correction_terms import EXCITATION
from chebyqmc.core.machine import poll
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.cc.correction.stretches import Stretch
from chebyqmc.solvers.cc.tensors import Numbers, TensorLayout, Values

_GROUP, _AT_ONCE = 32, 1 << 20  # elements: only the sum of each group is kept

Stored = tuple[TensorLayout, Values | Stretch]


def importance(values: Values) -> Floats:
    """A term of the correction goes as a square, but a sum of many as the plain sizes. This lies between."""
    sizes = abs(values).astype(float)
    return sizes * np.sqrt(sizes)


def as_excitations(layout: TensorLayout, holes: Numbers, particles: Numbers) -> NDArray:
    excitations, level = np.zeros(len(holes), EXCITATION), layout.shape.holes
    excitations["level"] = level
    excitations["members"][:, 0, :level] = layout.particles.created.members[particles]
    excitations["members"][:, 1, :level] = layout.holes.created.members[holes]
    return excitations


class Parents:
    def __init__(self, levels: Sequence[Stored]) -> None:
        self._levels = levels
        sums = [_group_sums(values) for _, values in levels]
        self._first_groups = np.cumsum([0, *map(len, sums)])
        self._ends = np.cumsum(np.concatenate(sums))
        self.total = float(self._ends[-1])

    def draw(self, generator: np.random.Generator, count: int) -> NDArray:
        groups = np.searchsorted(self._ends, self.total * np.sort(generator.random(count)), side="right")
        bounds, drawn = np.searchsorted(groups, self._first_groups), []
        for level, (layout, values) in enumerate(self._levels):
            own = groups[bounds[level] : bounds[level + 1]] - self._first_groups[level]
            places = _GROUP * own[:, None] + np.arange(_GROUP)
            ends = np.cumsum(importance(values[np.minimum(places, len(values) - 1)]) * (places < len(values)), axis=1)
            chosen = (ends <= generator.random((len(own), 1)) * ends[:, -1:]).sum(axis=1)
            drawn.append(as_excitations(layout, *_strings_at(layout, _GROUP * own + chosen)))
        return np.concatenate(drawn)


def _group_sums(values: Values | Stretch) -> Floats:
    if isinstance(values, Stretch):
        return values.ranks.concatenate(_group_sums(values.own))
    sums = [np.zeros(0)]
    for start in range(0, len(values), _AT_ONCE):
        poll()
        weights = importance(values[start : start + _AT_ONCE])
        sums.append(np.add.reduceat(weights, np.arange(0, len(weights), _GROUP)))
    return np.concatenate(sums)


def _strings_at(layout: TensorLayout, places: Integers) -> tuple[Numbers, Numbers]:
    sides = layout.holes, layout.particles
    blocks = [
        (one.start, one.width, *(side.runs[charge].start for side in sides)) for charge, one in layout.blocks.items()
    ]
    table = np.array(blocks, np.int64).reshape(-1, 4)
    start, width, first_row, first_column = table[np.searchsorted(table[:, 0], places, side="right") - 1].T
    rows, columns = np.divmod(places - start, width)
    return layout.holes.all_strings[0][first_row + rows], layout.particles.all_strings[0][first_column + columns]
