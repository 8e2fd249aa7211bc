"""The numbers of strings and of their products."""
from libc.stdint cimport int16_t, int32_t, int64_t

from intrinsics cimport unwrap
from strings cimport LONGEST, Strings, count_up_to, inactive_members, number_of, number_of_product

import numpy as np

LONGEST_STRING = LONGEST


cdef class Numbering:
    cdef Strings strings
    cdef object owners

    def __init__(self, active, first, active_choices, binomials, numbers, members):
        cdef const int64_t[:, ::1] table = binomials
        cdef const int32_t[::1] by_place = numbers
        self.owners = binomials, numbers, members
        self.strings.count, self.strings.length = members.shape
        self.strings.active, self.strings.most_inactive = active, len(active_choices) - 1
        for inactive, count in enumerate(first):
            self.strings.first[inactive] = count
        for inactive, count in enumerate(active_choices):
            self.strings.active_choices[inactive] = count
        self.strings.binomials, self.strings.numbers = &table[0, 0], &by_place[0]
        self.strings.members = <const int16_t*><size_t>members.ctypes.data

    @property
    def address(self):
        return <size_t>&self.strings

    def numbers_of(self, members):
        members = np.ascontiguousarray(members, np.int16)
        cdef const int16_t* first = <const int16_t*><size_t>members.ctypes.data
        cdef int32_t[::1] numbers = np.empty(len(members), np.int32)
        cdef Py_ssize_t k
        for k in range(numbers.shape[0]):
            numbers[k] = number_of(&self.strings, first + k * self.strings.length)
        return np.asarray(numbers)

    def products(self, left, right):
        """(row starts, signed numbers). A row ends where the product would have too many inactive members."""
        cdef const Strings* one = <const Strings*>unwrap(left)
        cdef const Strings* other = <const Strings*>unwrap(right)
        cdef int64_t[::1] starts = np.zeros(one.count + 1, np.int64)
        cdef Py_ssize_t i, j
        cdef int inactive
        for i in range(one.count):
            inactive = inactive_members(one, one.members + i * one.length, one.length)
            starts[i + 1] = starts[i] + count_up_to(other, self.strings.most_inactive - inactive)
        cdef int32_t[::1] table = np.empty(starts[one.count] + 1, np.int32)
        with nogil:
            for i in range(one.count):
                for j in range(starts[i + 1] - starts[i]):
                    table[starts[i] + j] = number_of_product(&self.strings, one.members + i * one.length, one.length,
                                                             other.members + j * other.length)
        return np.asarray(starts), np.asarray(table)
