"""Strings: ascending sets of the reference's occupied spin orbitals, or of its empty ones.

They are sorted by the number of their inactive members, and then by their charge. A limit on that number thus keeps
the first of them, under the same numbers.
"""

import math
from functools import cache, cached_property
from itertools import accumulate

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.string_tables import LONGEST_STRING, Numbering
from chebyqmc.core.hamiltonian import plus
from chebyqmc.core.machine import require_32_bits
from chebyqmc.core.space import Integers

Numbers = NDArray[np.int32]  # where one has a sign, it is +-(1 + the number), and 0 stands for a vanishing product
Members = NDArray[np.int16]


class Side:
    """The holes or the particles. `bits` are their places in a determinant, and the first so many are `active`.

    Under spin flip, `mirrors` gives the place of each one's image.
    """

    def __init__(self, bits: Integers, charges: Integers, active: int, mirrors: Integers | None) -> None:
        self.bits, self.charges, self.active, self.mirrors = bits, charges, active, mirrors
        self.binomials = np.array(
            [[min(math.comb(p, k + 1), 2**62) for k in range(LONGEST_STRING)] for p in range(len(bits) + 1)]
        )
        self._strings = cache(lambda length, most: ExcitationStrings(self, length, most))
        self._products = cache(self._tabulate)

    def __len__(self) -> int:
        return len(self.bits)

    def counts(self, length: int, most_inactive: int) -> list[int]:
        """Of the strings with 0, 1, ... inactive members."""
        return string_counts(len(self), self.active, length, most_inactive)

    def strings(self, length: int, most_inactive: int = LONGEST_STRING) -> "ExcitationStrings":
        return self._strings(length, min(most_inactive, length))

    def products(self, first: int, second: int, most_inactive: int) -> tuple[Integers, Numbers]:
        """Of strings of these lengths: where the row of each first one starts, and the signed numbers."""
        return self._products(first, second, min(most_inactive, first + second))

    def _tabulate(self, first: int, second: int, most: int) -> tuple[Integers, Numbers]:
        left, right, whole = (self.strings(length, most).numbering for length in (first, second, first + second))
        return whole.products(left, right)


def string_counts(orbitals: int, active: int, length: int, most_inactive: int) -> list[int]:
    inactive = range(min(most_inactive, length) + 1)
    return [math.comb(active, length - count) * math.comb(orbitals - active, count) for count in inactive]


class ExcitationStrings:
    """Those of one charge and one number of `inactive` members form a class, with a start and a size.

    Under spin flip, a class with Ms = 0 begins with one of each pair of mirror images. Then come the strings that are
    their own images, and then the rest. `part` is 0, 1 or 2 for these.
    """

    def __init__(self, side: Side, length: int, most_inactive: int) -> None:
        self.side, self.length, self.most_inactive = side, length, most_inactive
        counts = side.counts(length, most_inactive)
        require_32_bits(sum(counts), "strings of orbitals")
        members = np.vstack([_with_inactive(side, length, count) for count in range(most_inactive + 1)])
        places, charges = np.arange(len(members), dtype=np.int32), np.zeros(len(members), np.int64)
        for column in members.T:
            charges = plus(charges, side.charges[column])
        part = np.ones(len(members), np.int8)
        if side.mirrors is not None:
            images = self._numbering(places, members).numbers_of(np.sort(side.mirrors[members], axis=1))
            part += np.sign(places - images).astype(np.int8)
        self.inactive = np.repeat(np.arange(most_inactive + 1, dtype=np.int8), counts)
        order = np.argsort((self.inactive.astype(np.int64) << 40) + 4 * charges + part, kind="stable")
        self.members, self.charges, self.part = np.ascontiguousarray(members[order]), charges[order], part[order]
        places[order] = np.arange(len(order))
        self.numbering = self._numbering(places, self.members)
        self.starts = starts_of_runs(self.charges, self.inactive)
        self.sizes = np.diff(self.starts, append=len(order))
        self.charge_class = np.repeat(np.arange(len(self.starts), dtype=np.int32), self.sizes)

    def __len__(self) -> int:
        return len(self.members)

    def _numbering(self, numbers: Numbers, members: Members) -> Numbering:
        side, inactive = self.side, range(self.most_inactive + 1)
        first = list(accumulate(side.counts(self.length, self.most_inactive), initial=0))
        choices = [math.comb(side.active, self.length - count) for count in inactive]
        return Numbering(side.active, first, choices, side.binomials, numbers, members)

    def signed_numbers(self, members: NDArray) -> tuple[Numbers, NDArray[np.int8]]:
        """Of strings in any order, with the sign of sorting each. The number is -1 if it is not among these."""
        passings = np.zeros(len(members), np.int8)
        for position in range(1, self.length):
            passings += (members[:, :position] > members[:, position, None]).sum(axis=1, dtype=np.int8)
        return self.numbering.numbers_of(np.sort(members, axis=1)), 1 - 2 * (passings & 1)

    @cached_property
    def images(self) -> tuple[Numbers, NDArray[np.int8]]:
        """The number of each string with its spins exchanged, and the sign of putting that in order."""
        assert self.side.mirrors is not None
        return self.signed_numbers(self.side.mirrors[self.members])


def starts_of_runs(*labels: NDArray) -> Integers:
    """Where any of the labels changes."""
    is_new = np.arange(len(labels[0])) == 0
    for label in labels:
        is_new[1:] |= label[1:] != label[:-1]
    return np.flatnonzero(is_new)


def _with_inactive(side: Side, length: int, count: int) -> Members:
    inner = _subsets(side.active, length - count)
    outer = _subsets((len(side) - side.active) * bool(len(inner)), count) + np.int16(side.active)
    return np.hstack([np.tile(inner, (len(outer), 1)), np.repeat(outer, len(inner), axis=0)])


def _subsets(count: int, length: int) -> Members:
    """In the order that puts the set p_1 < p_2 < ... at the place sum_k binomial(p_k, k)."""
    members = np.zeros((1, 0), np.int16)
    for size in range(length):
        lower = np.array([math.comb(top, size) for top in range(count)], np.int64)  # the sets below each top member
        rest = np.arange(lower.sum()) - np.repeat(np.cumsum(lower) - lower, lower)
        members = np.column_stack([members[rest], np.repeat(np.arange(count, dtype=np.int16), lower)])
    return members
