/* The few machine operations that Cython cannot spell. One build serves every node of a mixed cluster:
   BMI2 is chosen at run time, and gives the same bits as the portable loops. */
#ifndef CHEBYQMC_INTRINSICS_H
#define CHEBYQMC_INTRINSICS_H
#include <sched.h>
#include <stdint.h>

#if defined(__x86_64__)
static int has_fast_bmi2;
__attribute__((constructor)) static void detect_bmi2(void) {
    __builtin_cpu_init(); /* Zen 1 and 2 have pdep and pext, but in slow microcode */
    has_fast_bmi2 = __builtin_cpu_supports("bmi2") && !__builtin_cpu_is("amdfam17h");
}
#endif

/* Position of the set bit that has `rank` set bits below it. */
static inline int select_bit(uint64_t word, int rank) {
#if defined(__x86_64__)
    if (__builtin_expect(has_fast_bmi2, 1)) {
        uint64_t bit;
        __asm__("pdep %2, %1, %0" : "=r"(bit) : "r"((uint64_t)1 << rank), "r"(word));
        return __builtin_ctzll(bit);
    }
#endif
    while (rank--) word &= word - 1;
    return __builtin_ctzll(word);
}

/* The bits of `word` under `mask`, packed together. */
static inline uint64_t extract_bits(uint64_t word, uint64_t mask) {
    uint64_t packed = 0;
#if defined(__x86_64__)
    if (__builtin_expect(has_fast_bmi2, 1)) {
        __asm__("pext %2, %1, %0" : "=r"(packed) : "r"(word), "r"(mask));
        return packed;
    }
#endif
    for (int k = 0; mask; mask &= mask - 1, k++) packed |= (word >> __builtin_ctzll(mask) & 1) << k;
    return packed;
}

/* The high half of a 128-bit product; the low half replaces *factor. */
static inline uint64_t multiply_wide(uint64_t *factor, uint64_t other) {
    __uint128_t product = (__uint128_t)*factor * other;
    *factor = (uint64_t)product;
    return (uint64_t)(product >> 64);
}

/* A choice that the compiler cannot turn into a branch: ours are random, so they would be mispredicted. */
static inline uint64_t choose(int condition, uint64_t yes, uint64_t no) {
    return no ^ ((yes ^ no) & -(uint64_t)condition);
}

/* Stores one word from its register. The compiler would gather several on the stack and copy them as a vector, and
   that load must wait until every earlier store has reached the cache. */
static inline void store_word(char *place, uint64_t word) {
    __asm__("" : "+r"(word));
    __builtin_memcpy(place, &word, 8);
    __asm__("" ::: "memory");
}

static inline void prefetch_to_write(const void *address) { __builtin_prefetch(address, 1); }

/* Other threads may be setting bits of the same word. */
static inline void set_bits(uint64_t *word, uint64_t bits) {
    if (~__atomic_load_n(word, __ATOMIC_RELAXED) & bits) __atomic_fetch_or(word, bits, __ATOMIC_RELAXED);
}

/* The flag that asks long work to stop. Another thread raises it. */
static inline int is_raised(const int *flag) { return __atomic_load_n(flag, __ATOMIC_RELAXED); }

/* Tickets: threads draw numbers, and wait for their turn. */
static inline int64_t draw_ticket(int64_t *next) { return __atomic_fetch_add(next, 1, __ATOMIC_RELAXED); }
static inline void end_turn(int64_t *turn) { __atomic_fetch_add(turn, 1, __ATOMIC_RELEASE); }
static inline void await_turn(const int64_t *turn, int64_t ticket) {
    for (int tries = 0; __atomic_load_n(turn, __ATOMIC_ACQUIRE) != ticket; tries++)
        if (tries > 2000) sched_yield();
}

#ifdef _OPENMP
#include <omp.h>
#define HAS_OPENMP 1
#else
#define HAS_OPENMP 0
#define omp_get_num_procs() 1
#endif
#endif
