"""The amplitudes and the wavefunction, for ranks that have no room for a copy of them.

A term reads single elements from nearly every row. So each rank keeps one stretch of a large tensor. The kernel goes
through some terms once to mark the elements that they read, and again when those have been fetched.
"""

from collections.abc import Callable, Sequence

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.tensor_blocks import copy_marked
from chebyqmc.core.machine import has_room_for
from chebyqmc.core.space import Integers
from chebyqmc.solvers.cc.tensors import Division, TensorLayout, Values

_WORD = 64  # marks
# A fetch is due once the marks are this share of the elements that a rank keeps, and at least so many.
_OF_OWN, _LEAST_ROOM = 0.5, 1 << 21
_FIRST_TERMS = 16


class Stretch:
    """It is read like the whole tensor. `marks`, `marked_before` and `fetched` are as in excitation_tensors.pxd."""

    def __init__(self, division: Division, layout: TensorLayout, tensor: Values, fetch: Callable[[], object]) -> None:
        self.ranks, self._size, self._fetch = division.ranks, layout.size, fetch
        words = -(-layout.size // _WORD)
        self._bounds = words * np.arange(self.ranks.size + 1) // self.ranks.size
        firsts, starts = _WORD * self._bounds, layout.row_start.ravel()
        division.fetch(layout, tensor, (starts < firsts[1:, None]) & (starts + layout.row_widths > firsts[:-1, None]))
        self.own = tensor[firsts[self.ranks.rank] : firsts[self.ranks.rank + 1]].copy()
        self.marks, self.marked_before = np.zeros(words, np.uint64), np.zeros(words + 1, np.int64)
        self.fetched = division.zeros(layout)  # only its beginning is ever touched

    def __len__(self) -> int:
        return self._size

    def __getitem__(self, places: Integers) -> Values:
        words, bits = places // _WORD, np.uint64(1) << (places % _WORD).astype(np.uint64)
        np.bitwise_or.at(self.marks, words, bits)
        self._fetch()
        values = self.fetched[self.marked_before[words] + np.bitwise_count(self.marks[words] & (bits - np.uint64(1)))]
        self.marks[:] = 0
        return values

    def count_marks(self) -> Integers:
        """In the stretch of each rank."""
        np.cumsum(np.bitwise_count(self.marks), dtype=np.int64, out=self.marked_before[1:])
        return np.diff(self.marked_before[self._bounds])

    def exchange(self, counts: Integers) -> None:
        """`counts` has the marks of each rank in the stretch of each."""
        ranks, own = self.ranks, self.ranks.rank
        marks = np.split(self.marks, self._bounds[1:-1])
        places = np.split(self.fetched, self.marked_before[self._bounds[1:]])
        copy_marked(places[own], self.own, marks[own])
        for step in range(1, ranks.size):
            owner, taker = (own + step) % ranks.size, (own - step) % ranks.size
            asked = np.empty(len(marks[own]) * bool(counts[taker, own]), np.uint64)
            ranks.pass_round(step, marks[owner][: None if counts[own, owner] else 0], asked)
            copy_marked(answer := np.empty(counts[taker, own], np.float32), self.own, asked)
            ranks.pass_round(-step, answer, places[owner])


class Holder:
    """Of the tensors with these layouts. It copies them to every rank if all have room, since that is faster."""

    def __init__(self, division: Division, layouts: Sequence[TensorLayout]) -> None:
        self._division, self._ranks, self._stretches = division, division.ranks, list[Stretch]()
        copied = 4.0 * sum(layout.size for layout in layouts if division.is_divided(layout))
        self._has_room = not copied or all(self._ranks.gather(has_room_for(copied)))

    def hold(self, layout: TensorLayout, tensor: Values) -> Values | Stretch:
        if self._has_room or not self._division.is_divided(layout):
            return self._division.whole(layout, tensor)
        self._stretches.append(Stretch(self._division, layout, tensor, self._fetch))
        return self._stretches[-1]

    def _fetch(self, is_finished: bool = False) -> bool:
        """All that is marked. Ranks need not be at one place in their work. Returns whether any has more of it."""
        counts, own = np.zeros((len(self._stretches) + 1, *[self._ranks.size] * 2), np.int64), self._ranks.rank
        counts[:-1, own], counts[-1, own] = [one.count_marks() for one in self._stretches], not is_finished
        *counts_of_each, at_work = self._ranks.merge(counts)
        for stretch, its_counts in zip(self._stretches, counts_of_each, strict=True):
            if its_counts.any():
                stretch.exchange(its_counts)
        return bool(at_work.any())

    def serve_the_others(self) -> None:
        """Each rank must call this when it has finished reading."""
        while self._stretches and self._fetch(is_finished=True):
            pass

    def evaluate(self, kernel: Callable[[NDArray, int, bool], NDArray], excitations: NDArray, threads: int) -> NDArray:
        if not (self._stretches and len(excitations)):
            return kernel(excitations, threads, False)
        room, found = max(_OF_OWN * sum(len(one.own) for one in self._stretches), _LEAST_ROOM), []
        while len(excitations):
            taken = 0
            while taken < len(excitations) and sum(np.bitwise_count(one.marks).sum() for one in self._stretches) < room:
                kernel(excitations[taken : (taken := taken + max(taken // 2, _FIRST_TERMS))], threads, True)
            self._fetch()
            found.append(kernel(excitations[:taken], threads, False))
            excitations = excitations[taken:]
            for stretch in self._stretches:
                stretch.marks[:] = 0
        return np.concatenate(found)
