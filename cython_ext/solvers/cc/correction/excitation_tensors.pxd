# Tensors, seen from one excitation. Its parts are given by two masks over its particles and its holes.
# With the created strings fixed, a tensor is a vector over its open lines, whose charge is then fixed too.
from libc.stdint cimport int16_t, int32_t, int64_t, uint8_t, uint32_t, uint64_t

from intrinsics cimport lowest_bit, popcount, set_bits
from strings cimport Strings, number_of

cdef enum:
    PARTICLES, HOLES
    HIGHEST_LEVEL = 16


ctypedef struct Excitation:
    int level
    int16_t members[2][HIGHEST_LEVEL]


ctypedef struct Part:
    uint32_t masks[2]


ctypedef struct Side:
    const int64_t* charges  # [orbital]
    const Strings* opened[3]  # by their length
    const int32_t* pairs  # [one, other]: +-(1 + the number of the product of two strings of length 1), or 0
    Py_ssize_t orbitals


ctypedef struct Lines:  # pairs of open strings, by their excess: the particles' charge less the holes'
    int lengths[2]
    Py_ssize_t excesses, hole_strings
    const int64_t* excess  # ascending
    const int64_t* first_run  # [excess]
    const int32_t* runs  # [run, side, first or end]: among `strings`
    const int32_t* strings[2]  # those of one charge stand together, with the fewest inactive members first
    const int64_t* sizes  # [excess]: of a vector, whose element is at rows[excess, holes] + columns[particles]
    const int64_t* rows
    const int64_t* columns


ctypedef struct Tensor:
    const float* values  # NULL if it is zero
    uint64_t* marks  # a bit for each element, if `values` has only the marked ones; or NULL
    const int64_t* marked_before  # [word of the marks]
    const Strings* created[2]
    const int64_t* row_start
    const int64_t* origin
    const int32_t* charge_class
    Py_ssize_t classes


ctypedef struct Membership:  # of one level, as in cc/space.py
    const int32_t* kinds[2]
    const uint8_t* is_inside
    Py_ssize_t particle_kinds


ctypedef struct View:  # of a vector over open lines
    const float* values
    const int64_t* rows
    const int64_t* columns
    Py_ssize_t row_stride, column_stride


cdef inline float element(const View* view, Py_ssize_t particles, Py_ssize_t holes) noexcept nogil:
    return view.values[view.rows[holes * view.row_stride] + view.columns[particles * view.column_stride]]


cdef inline float value_at(const Tensor* tensor, int64_t place, bint is_marking) noexcept nogil:
    """While marking, an element counts as 1. That leads to every element that its true value could lead to."""
    if tensor.marks == NULL:
        return tensor.values[place]
    cdef uint64_t bit = 1ULL << (place & 63)
    if is_marking:
        set_bits(tensor.marks + (place >> 6), bit)
        return 1
    return tensor.values[tensor.marked_before[place >> 6] + popcount(tensor.marks[place >> 6] & (bit - 1))]


cdef inline int64_t plus(int64_t one, int64_t other) noexcept nogil:
    """As in hamiltonian/charges.py."""
    return (one & ~7) + (other & ~7) | (one ^ other) & 7


cdef inline int64_t minus(int64_t one, int64_t other) noexcept nogil:
    return (one & ~7) - (other & ~7) | (one ^ other) & 7


cdef inline Py_ssize_t place_of(const int64_t* ascending, Py_ssize_t count, int64_t value) noexcept nogil:
    """-1 if it is absent."""
    cdef Py_ssize_t half, low = 0
    if count == 0:
        return -1
    while count > 1:
        half = count >> 1
        low, count = low + half * (ascending[low + half] <= value), count - half
    return low if ascending[low] == value else -1


cdef inline Part all_of(const Excitation* whole) noexcept nogil:
    cdef Part part
    part.masks[PARTICLES] = part.masks[HOLES] = (1 << whole.level) - 1
    return part


cdef inline int members_of(const Excitation* whole, int side, uint32_t mask, int16_t* members) noexcept nogil:
    cdef int count = 0
    while mask:
        members[count] = whole.members[side][lowest_bit(mask)]
        count, mask = count + 1, mask & (mask - 1)
    return count


cdef inline int32_t string_of(const Strings* strings, const Excitation* whole, int side, uint32_t mask) noexcept nogil:
    cdef int16_t members[HIGHEST_LEVEL]
    members_of(whole, side, mask, members)
    return number_of(strings, members)


cdef inline int passings(uint32_t left, uint32_t right) noexcept nogil:
    """To put the product of two parts of one side in order."""
    cdef int count = 0
    while right:
        count, right = count + popcount(left >> lowest_bit(right)), right & (right - 1)
    return count


cdef inline bint view_of(const Tensor* tensor, const Excitation* whole, Part part, View* view) noexcept nogil:
    """False if the tensor does not hold these created strings."""
    if tensor.values == NULL:
        return False
    cdef int32_t particles = string_of(tensor.created[PARTICLES], whole, PARTICLES, part.masks[PARTICLES])
    cdef int32_t holes = string_of(tensor.created[HOLES], whole, HOLES, part.masks[HOLES])
    if particles < 0 or holes < 0:
        return False
    view[0] = View(tensor.values + particles, tensor.row_start + holes, tensor.origin + tensor.charge_class[particles],
                   tensor.created[HOLES].count, tensor.classes)
    return True
