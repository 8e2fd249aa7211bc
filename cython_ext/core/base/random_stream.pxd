# Counter-based random numbers. A stream is keyed on (seed, step, purpose, task), never on a thread or a rank,
# so one seed gives one result however the tasks are shared out. The generator is wyrand.
from libc.stdint cimport int64_t, uint64_t

from intrinsics cimport multiply_wide


cdef enum Purpose:
    SPAWNING, CLUSTERS, ROUNDING, FACTORS


cdef inline uint64_t scramble(uint64_t x) noexcept nogil:
    """The SplitMix64 finaliser: a bijection in which every input bit reaches every output bit."""
    x = (x ^ (x >> 30)) * 0xbf58476d1ce4e5b9ULL
    x = (x ^ (x >> 27)) * 0x94d049bb133111ebULL
    return x ^ (x >> 31)


cdef inline uint64_t open_stream(uint64_t seed, uint64_t step, Purpose purpose, uint64_t task) noexcept nogil:
    return scramble(scramble(scramble(seed + 0x9e3779b97f4a7c15ULL) + step) + 4 * task + purpose)


cdef inline uint64_t random_bits(uint64_t* stream) noexcept nogil:
    stream[0] += 0xa0761d6478bd642fULL
    cdef uint64_t low = stream[0]
    cdef uint64_t high = multiply_wide(&low, low ^ 0xe7037ed1a0b428dbULL)
    return high ^ low


cdef inline double random_fraction(uint64_t* stream) noexcept nogil:
    return <int64_t>(random_bits(stream) >> 11) * (1.0 / 9007199254740992.0)


cdef inline uint64_t take_below(uint64_t* bits, uint64_t count) noexcept nogil:
    """A uniform integer in [0, count). What is left in `bits` is uniform too, and serves the next choice."""
    return multiply_wide(bits, count)
