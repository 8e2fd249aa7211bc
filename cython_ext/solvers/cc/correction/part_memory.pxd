# What has been worked out for the parts of one excitation. It is forgotten at once, by raising the `round`.
from libc.stdint cimport int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free

from buffer cimport Buffer, reserve
from excitation_tensors cimport Part


ctypedef struct Known:
    uint64_t key
    int64_t start  # in the `store`
    uint32_t count, round


ctypedef struct Memory:  # a zeroed one is empty
    Known* table
    size_t slots, used
    uint32_t round
    Buffer store
    bint has_run_out


cdef inline uint64_t key_of(uint64_t owner, Part part) noexcept nogil:
    return owner << 32 | <uint64_t>part.masks[0] << 16 | part.masks[1]


cdef inline void forget(Memory* memory) noexcept nogil:
    memory.round, memory.used, memory.store.size = memory.round + 1, 0, 0


cdef inline Known* slot_of(const Memory* memory, uint64_t key) noexcept nogil:
    cdef size_t slot = (key * 0x9e3779b97f4a7c15ULL) >> 36
    while memory.table[slot & (memory.slots - 1)].round == memory.round:
        if memory.table[slot & (memory.slots - 1)].key == key:
            break
        slot += 1
    return memory.table + (slot & (memory.slots - 1))


cdef inline bint recall(const Memory* memory, uint64_t key, Known* known) noexcept nogil:
    if memory.slots:
        known[0] = slot_of(memory, key)[0]
    return memory.slots and known.round == memory.round


cdef inline Known remember(Memory* memory, uint64_t key, int64_t start, uint32_t count) noexcept nogil:
    cdef Memory before = memory[0]
    cdef Known* larger
    cdef size_t slot
    if 2 * memory.used >= memory.slots:
        larger = <Known*>calloc(max(2 * memory.slots, <size_t>1024), sizeof(Known))
        if larger == NULL:
            memory.has_run_out = True
            return Known(key, 0, 0, 0)
        memory.table, memory.slots = larger, max(2 * memory.slots, <size_t>1024)
        for slot in range(before.slots):
            if before.table[slot].round == memory.round:
                slot_of(memory, before.table[slot].key)[0] = before.table[slot]
        free(before.table)
    memory.used += 1
    slot_of(memory, key)[0] = Known(key, start, count, memory.round)
    return Known(key, start, count, memory.round)


cdef inline bint make_room(Memory* memory, size_t size) noexcept nogil:
    """At the end of the store, which may move."""
    if memory.store.size + size > memory.store.capacity and not reserve(&memory.store, 2 * (memory.store.size + size)):
        memory.has_run_out = True
    return not memory.has_run_out


cdef inline void release(Memory* memory) noexcept nogil:
    free(memory.table)
    free(memory.store.data)
