"""How a tensor is stored. It stands for the operator

    W = sum W[A, I; E, M] x_A x_I (x_E x_M)+

in which x_A creates the particles of string A, and x_I the holes of string I. The strings E and M are *open*: they
are still to be joined to a cluster operator, which itself has none. A row holds one pair (I, M), and a column one
pair (A, E). The charge of A less that of E equals that of I less that of M, so the tensor is one dense block for each
charge, and nothing that symmetry or antisymmetry fixes is stored. A `Limit` on the inactive members of A and I keeps
the high levels of a multireference space small.
"""

from collections.abc import Iterator
from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.string_tables import LONGEST_STRING
from chebyqmc._kernels.tensor_blocks import average_with_image
from chebyqmc.core.hamiltonian import charge_of, minus, mirrored, twice_ms
from chebyqmc.core.machine import poll, require_32_bits
from chebyqmc.core.space import Integers, Occupations, Problem
from chebyqmc.solvers.cc.tensors.strings import Numbers, Side

Values = NDArray[np.float32]

_AT_ONCE = 1 << 16  # pairs of strings


class Shape(NamedTuple):
    """The lengths of A, I, E and M."""

    particles: int
    holes: int
    open_particles: int = 0
    open_holes: int = 0


class Limit(NamedTuple):
    """The most inactive particles and holes that a tensor may create."""

    particles: int = LONGEST_STRING
    holes: int = LONGEST_STRING

    def on(self, shape: Shape) -> "Limit":
        """Limits that do not bind are made alike."""
        return Limit(min(self.particles, shape.particles), min(self.holes, shape.holes))


NO_LIMIT = Limit()


class StringPairs:
    """Every created string of a side with every open one, numbered by charge, then open string, then created string.

    `runs` gives the range of numbers that has each charge. Within its run, a pair stands at
    origin[open, class of created] + created.
    """

    def __init__(self, side: Side, created: int, opened: int, most_inactive: int) -> None:
        self.created, self.opened = first, second = side.strings(created, most_inactive), side.strings(opened)
        charges = minus(first.charges[first.starts], second.charges[:, None])
        self._cells = order = np.argsort(charges, axis=None, kind="stable")  # each is an open string and a class
        self._sizes = np.broadcast_to(first.sizes, charges.shape).ravel()[order]
        starts = np.concatenate([[0], np.cumsum(self._sizes)])
        labels, firsts, counts = np.unique(charges.ravel()[order], return_index=True, return_counts=True)
        labels, ends = labels.tolist(), firsts + counts
        self._cells_of = dict(zip(labels, map(slice, firsts, ends), strict=True))
        self.runs = dict(zip(labels, map(range, starts[firsts], starts[ends]), strict=True))
        self.size = int(starts[-1])
        if side.mirrors is not None:
            require_32_bits(max(map(len, self.runs.values()), default=0), "strings of one symmetry")
        self.origin = np.empty(charges.shape, np.int64)
        self.origin.ravel()[order] = starts[:-1] - np.repeat(starts[firsts], counts)
        self.origin -= first.starts
        self.images = cache(self._images)

    def strings(self, charge: int | None = None) -> tuple[Numbers, Numbers]:
        """The created and the open string of each pair with this charge, or of all."""
        return self._strings_in(slice(None) if charge is None else self._cells_of[charge])

    def _in_batches(self, charge: int) -> Iterator[tuple[Numbers, Numbers]]:
        """The same. The block with four particles has hundreds of millions of pairs."""
        cells = self._cells_of[charge]
        step = max(_AT_ONCE * (cells.stop - cells.start) // len(self.runs[charge]), 1)
        for first in range(cells.start, cells.stop, step):
            poll()
            yield self._strings_in(slice(first, min(first + step, cells.stop)))

    def _strings_in(self, cells: slice) -> tuple[Numbers, Numbers]:
        opened, classes = np.divmod(self._cells[cells], max(len(self.created.starts), 1))
        sizes = self._sizes[cells]
        shifts = self.created.starts[classes] - (np.cumsum(sizes) - sizes)
        created = np.arange(sizes.sum()) + np.repeat(shifts, sizes)
        return created.astype(np.int32), np.repeat(opened.astype(np.int32), sizes)

    @cached_property
    def all_strings(self) -> tuple[Numbers, Numbers]:
        return self.strings()

    @cached_property
    def origin_by_class(self) -> Integers:
        return np.ascontiguousarray(self.origin.T)

    def bits(self, charge: int) -> NDArray[np.int16]:
        """[pair, member]: the places in a determinant of the created orbitals, and then of the open ones."""
        return np.vstack(list(self.bits_in_batches(charge)))

    def bits_in_batches(self, charge: int) -> Iterator[NDArray[np.int16]]:
        first, second = (own.side.bits.astype(np.int16)[own.members] for own in (self.created, self.opened))
        for created, opened in self._in_batches(charge):
            yield np.hstack([first.take(created, axis=0), second.take(opened, axis=0)])

    def place(self, created: NDArray, opened: NDArray) -> Integers:
        return self.origin[opened, self.created.charge_class[created]] + created

    def _images(self, charge: int) -> Numbers:
        """The signed place of each pair's mirror image, within the run of that."""
        (first, first_sign), (second, second_sign) = self.created.images, self.opened.images
        images, done = np.empty(len(self.runs[charge]), np.int32), 0
        for created, opened in self._in_batches(charge):
            places = self.place(first[created], second[opened])
            images[done : done + len(places)] = first_sign[created] * second_sign[opened] * (1 + places)
            done += len(places)
        return images


class Block(NamedTuple):
    start: int
    height: int
    width: int

    def of(self, tensor: Values) -> Values:
        return tensor[self.start : self.start + self.height * self.width].reshape(self.height, self.width)


class TensorLayout:
    def __init__(self, shape: Shape, holes: StringPairs, particles: StringPairs) -> None:
        self.shape, self.holes, self.particles = shape, holes, particles
        self.limit = Limit(particles.created.most_inactive, holes.created.most_inactive)
        self.blocks: dict[int, Block] = {}
        self.size = 0
        for charge, rows in holes.runs.items():
            if columns := particles.runs.get(charge):
                self.blocks[charge] = Block(self.size, len(rows), len(columns))
                self.size += len(rows) * len(columns)

    def zeros(self) -> Values:
        return np.zeros(self.size, np.float32)

    def parts(self, tensor: Values) -> Iterator[tuple[int, Values]]:
        return ((charge, block.of(tensor)) for charge, block in self.blocks.items())

    @cached_property
    def row_start(self) -> Integers:
        """[M, I]: where that row begins, or 0 if there is none."""
        starts = np.zeros(self.holes.size, np.int64)
        for charge, block in self.blocks.items():
            run = self.holes.runs[charge]
            starts[run.start : run.stop] = block.start + block.width * np.arange(block.height)
        table = np.empty((len(self.holes.opened), len(self.holes.created)), np.int64)
        table[self.holes.all_strings[::-1]] = starts
        return table

    def rows_of(self, charge: int) -> Integers:
        """The places in `row_start`, flattened, of the rows of that block."""
        run = self.holes.runs[charge]
        created, opened = (own[run.start : run.stop] for own in self.holes.all_strings)
        return opened.astype(np.int64) * len(self.holes.created) + created

    @cached_property
    def row_widths(self) -> Integers:
        widths = np.zeros(self.holes.size, np.int64)
        for charge, block in self.blocks.items():
            widths[self.rows_of(charge)] = block.width
        return widths

    def places(self, holes: Numbers, particles: Numbers) -> Integers:
        """In a tensor without open lines, of pairs of strings that have one charge."""
        return self.row_start[0, holes] + self.particles.place(particles, np.zeros_like(particles))

    def symmetrise(self, tensor: Values, is_taken: NDArray[np.bool_] | None = None) -> None:
        """Replace it, or some of its rows, by its mean with its image under the exchange of alpha and beta."""
        for charge, block in self.blocks.items():
            if twice_ms(charge) >= 0:
                image, rows = self.blocks[mirrored(charge)].of(tensor), self.holes.images(charge)
                rows = rows if is_taken is None else rows * is_taken[self.rows_of(charge)]
                average_with_image(block.of(tensor), image, rows, self.particles.images(charge))


class Layouts:
    """Those of one problem, made as they are needed. `active` marks spin orbitals, as (spin, orbital)."""

    def __init__(self, problem: Problem, active: Occupations) -> None:
        filled = problem.references[0]
        self.spin_flip = problem.spin_flip and not problem.paired_reference
        self.holes, self.particles = (_side(problem, own, active, self.spin_flip) for own in (filled, ~filled))
        self._pairs, self._layouts = cache(StringPairs), cache(self._layout)

    def of(self, shape: Shape, limit: Limit = NO_LIMIT) -> TensorLayout:
        return self._layouts(shape, limit.on(shape))

    def _layout(self, shape: Shape, limit: Limit) -> TensorLayout:
        holes = self._pairs(self.holes, shape.holes, shape.open_holes, limit.holes)
        particles = self._pairs(self.particles, shape.particles, shape.open_particles, limit.particles)
        return TensorLayout(shape, holes, particles)


def _side(problem: Problem, chosen: Occupations, active: Occupations, spin_flip: bool) -> Side:
    """Orbitals of one charge stand together, which keeps the elements that a product moves close in memory."""
    (spins, orbitals), half = np.nonzero(chosen), 32 * len(problem.reference)
    irreps, lz = problem.hamiltonian.irreps[chosen], problem.hamiltonian.lz[chosen]
    order = np.lexsort((irreps, lz, spins, ~active[chosen]))
    bits, places = (half * spins + orbitals)[order], np.zeros(2 * half, np.int64)
    places[bits] = np.arange(len(bits))
    charges = charge_of(irreps, 1 - 2 * spins, lz)[order]
    return Side(bits, charges, int(active[chosen].sum()), places[bits ^ half] if spin_flip else None)
