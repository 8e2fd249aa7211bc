# The terms H_ai c_i of a selected vector: making one from a sorted move, and finding those that meet in a shard.
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.string cimport memcpy

from buffer cimport Buffer
from determinant cimport Det, double_is_odd, equal, has, hash_of, words
from slater_condon cimport Integrals, single_element
from sorted_moves cimport move_size


cdef inline Det moved(const Det* det, unsigned int i, unsigned int a) noexcept nogil:
    """No word is indexed by a variable, so they all stay in registers."""
    cdef Det child
    cdef unsigned int k
    for k in range(words(det)):
        child.word[k] = det.word[k] ^ <uint64_t>(i >> 6 == k) << (i & 63) ^ <uint64_t>(a >> 6 == k) << (a & 63)
    return child


cdef inline double make_move(const Integrals* h, const Det* det, int i, int j, uint64_t move,
                             Det* child) noexcept nogil:
    """The matrix element, or zero where an electron is in the way. A single has i = j."""
    cdef int a = move >> 16 & 0xffff, b = move & 0xffff
    if has(det, a) or has(det, b):
        return 0
    child[0] = moved(det, i, a)
    if i == j:
        return single_element(h, det, i, a)
    child[0] = moved(child, j, b)
    return move_size(move) * (1 - 2 * (double_is_odd(det, i, j, a, b) ^ <int>(move >> 32 & 1)))


ctypedef struct Distinct:
    # A hash table that numbers a shard's determinants in the order in which they first come.
    int32_t* slots  # number + 1, or zero when free
    int slot_bits
    int shard_bits
    int64_t count


cdef inline int slot_bits_for(int64_t terms) noexcept nogil:
    cdef int bits = 4
    while 1LL << bits < 2 * terms:
        bits += 1
    return bits


cdef inline int64_t terms_in(const Buffer* buffer, const Det* dets) noexcept nogil:
    return buffer.size // (sizeof(dets[0]) + 4)


cdef inline int32_t take_term(Distinct* seen, Det* dets, const Buffer* buffer, int64_t k,
                              uint32_t* tagged) noexcept nogil:
    """The number of term k's determinant in `dets`, to which it is added if it is new."""
    cdef Det* det = dets + seen.count
    memcpy(det, buffer.data + k * (sizeof(dets[0]) + 4), sizeof(dets[0]))
    memcpy(tagged, buffer.data + k * (sizeof(dets[0]) + 4) + sizeof(dets[0]), 4)
    cdef uint64_t place = hash_of(det) << seen.shard_bits >> (64 - seen.slot_bits)
    while seen.slots[place] and not equal(dets + seen.slots[place] - 1, det):
        place = (place + 1) & ((1ULL << seen.slot_bits) - 1)
    if not seen.slots[place]:
        seen.count += 1
        seen.slots[place] = <int32_t>seen.count
    return seen.slots[place] - 1
