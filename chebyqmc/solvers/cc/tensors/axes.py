"""The rows or the columns of the matrices of a product, as the runs that unfolding.pxd describes."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.tensor_products import MOST_PARTICLES_IN_RUN
from chebyqmc.core.hamiltonian import minus, twice_ms
from chebyqmc.core.space import Integers
from chebyqmc.solvers.cc.tensors.layout import StringPairs
from chebyqmc.solvers.cc.tensors.strings import Numbers, starts_of_runs

_MOST_IN_RUN = 512


class SortedPairs:
    """The pairs of strings of one side, in classes of one charge.

    The classes are split further by the inactive members where a limit binds, by the `part` of a mirror image, and by
    the `groups` that are given.
    """

    def __init__(self, pairs: StringPairs, is_limited: bool, is_halved: bool, groups: Integers | None = None) -> None:
        created, opened = pairs.all_strings
        charges = minus(pairs.created.charges[created], pairs.opened.charges[opened])
        inactive = pairs.created.inactive[created] * is_limited
        part = pairs.created.part[created] * (is_halved & (twice_ms(charges) == 0))
        labels = [charges, inactive, part] + ([] if groups is None else [groups[opened * len(pairs.created) + created]])
        order = np.lexsort(labels[::-1])
        self.created, self.opened = created[order], opened[order]
        self.starts = starts_of_runs(*(labels := [label[order] for label in labels]))
        self.sizes = np.diff(self.starts, append=len(order))
        self.charges, self.inactive, self.part, *own = (label[self.starts] for label in labels)
        self.groups = own[0] if own else np.zeros_like(self.sizes)

    @property
    def classes(self) -> Integers:
        """Of each pair."""
        return np.repeat(np.arange(len(self.sizes)), self.sizes)


class Bundles(NamedTuple):
    """Each is a class of hole strings with one of particle strings. `holes` and `particles` count the inactive."""

    excess: Integers
    classes: Integers  # of the holes
    holes: NDArray
    particles: NDArray
    sizes: Integers


class Axis(NamedTuple):
    """Its runs are sorted by their `excess`: the charge of the particles less that of the holes."""

    holes: SortedPairs
    particles: SortedPairs
    runs: Numbers
    excess: Integers
    bundles: Bundles

    def runs_with(self, excess: Integers) -> Integers:
        """The first and the end, for each."""
        return np.column_stack([np.searchsorted(self.excess, excess, side) for side in ("left", "right")])


def bundles_of(holes: SortedPairs, particles: SortedPairs, is_halved: bool) -> tuple[Bundles, Integers, Integers]:
    """With the class of the particles of each, and its weight."""
    hole, particle = (index.ravel() for index in np.indices((len(holes.starts), len(particles.starts))))
    excess = minus(particles.charges[particle], holes.charges[hole])
    weights = _weights(excess, holes.charges[hole], holes.part[hole]) if is_halved else np.ones_like(excess)
    hole, particle, excess, weights = (own[weights > 0] for own in (hole, particle, excess, weights))
    sizes = holes.sizes[hole] * particles.sizes[particle]
    return Bundles(excess, hole, holes.inactive[hole], particles.inactive[particle], sizes), particle, weights


def axis_of(holes: SortedPairs, particles: SortedPairs, is_halved: bool, as_columns: bool) -> Axis:
    """Within a group, runs with the same particle strings stand together.

    Columns are first sorted by their inactive members.
    """
    bundles, particle, weights = bundles_of(holes, particles, is_halved)
    hole = bundles.classes
    cells = (holes.starts[hole], holes.sizes[hole], particles.starts[particle], particles.sizes[particle])
    runs = np.column_stack([*cells, weights, holes.groups[hole], bundles.holes, bundles.particles, bundles.excess])
    runs = _cut(runs, 2, MOST_PARTICLES_IN_RUN)
    runs = _cut(runs, 0, np.maximum(_MOST_IN_RUN // runs[:, 3], 1))
    runs = runs[np.lexsort(runs.T[[2, 5, 6, 7, 8] if as_columns else [2, 7, 5, 8]])]
    return Axis(holes, particles, np.ascontiguousarray(runs[:, :-1], np.int32), runs[:, -1].copy(), bundles)


def _weights(excess: Integers, charges: NDArray, part: NDArray) -> Integers:
    """One of each two mirror images stands for both: by the Ms of the whole, that of the holes, or their `part`."""
    of_holes = np.where(twice_ms(charges) == 0, 2 - part, 2 * (twice_ms(charges) > 0))
    return np.where(twice_ms(excess) == 0, of_holes, 2 * (twice_ms(excess) < 0))


def _cut(runs: Integers, column: int, longest: int | Integers) -> Integers:
    """The range that starts in this column is cut into nearly equal ones."""
    counts = -(-runs[:, column + 1] // longest)
    runs, pieces = np.repeat(runs, counts, axis=0), np.repeat(counts, counts)
    piece, lengths = np.arange(len(runs)) - np.repeat(np.cumsum(counts) - counts, counts), runs[:, column + 1]
    first, end = lengths * piece // pieces, lengths * (piece + 1) // pieces
    runs[:, column] += first
    runs[:, column + 1] = end - first
    return runs
