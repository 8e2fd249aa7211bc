# The strings of one length, as tensors/strings.py numbers them. Members ascend, and the active orbitals come first.
# A string's place, before they are sorted by charge, is
#     first[its inactive members] + rank(the inactive ones) x (the choices of the active ones) + rank(the active ones)
# in which the rank of p_1 < p_2 < ... is sum_k binomial(p_k, k).
from libc.stdint cimport int16_t, int32_t, int64_t

cdef enum:
    LONGEST = 32


ctypedef struct Strings:
    int length, active, most_inactive
    Py_ssize_t count
    int64_t first[LONGEST + 2]  # also the number of the first string with so many inactive members
    int64_t active_choices[LONGEST + 1]
    const int64_t* binomials  # [p, k]: binomial(p, k + 1)
    const int32_t* numbers  # [place]
    const int16_t* members  # [number, k]


cdef inline int inactive_members(const Strings* strings, const int16_t* members, int length) noexcept nogil:
    cdef int k, count = 0
    for k in range(length):
        count += members[k] >= strings.active
    return count


cdef inline Py_ssize_t count_up_to(const Strings* strings, int inactive) noexcept nogil:
    """Those with at most so many inactive members are the first."""
    return strings.first[min(max(inactive, -1), strings.most_inactive) + 1]


cdef inline int32_t number_of(const Strings* strings, const int16_t* members) noexcept nogil:
    """-1 if it has too many inactive members."""
    cdef int k, inactive = inactive_members(strings, members, strings.length), inner = strings.length - inactive
    cdef int64_t place = 0
    if inactive > strings.most_inactive:
        return -1
    for k in range(inactive):
        place += strings.binomials[(members[inner + k] - strings.active) * LONGEST + k]
    place = place * strings.active_choices[inactive] + strings.first[inactive]
    for k in range(inner):
        place += strings.binomials[members[k] * LONGEST + k]
    return strings.numbers[place]


cdef inline int32_t number_of_product(const Strings* strings, const int16_t* left, int length,
                                      const int16_t* right) noexcept nogil:
    """+-(1 + the number) of the product of two strings, the first of this length, or 0 if there is none."""
    cdef int16_t merged[LONGEST]
    cdef int k, i = 0, j = 0, passings = 0, other = strings.length - length
    for k in range(strings.length):
        if j == other or (i < length and left[i] < right[j]):
            merged[k] = left[i]
            i, passings = i + 1, passings + j
        elif i < length and left[i] == right[j]:
            return 0
        else:
            merged[k] = right[j]
            j += 1
    return (1 - 2 * (passings & 1)) * (1 + number_of(strings, merged))
