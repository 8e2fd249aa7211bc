from libc.stdint cimport int64_t, uint64_t


cdef extern from "intrinsics.h" nogil:
    const bint HAS_OPENMP
    int omp_get_num_procs()
    int popcount "__builtin_popcountll"(uint64_t word)
    int lowest_bit "__builtin_ctzll"(uint64_t word)
    int leading_zeros "__builtin_clzll"(uint64_t word)
    void prefetch "__builtin_prefetch"(const void* address)
    int select_bit(uint64_t word, int rank)
    uint64_t extract_bits(uint64_t word, uint64_t mask)
    uint64_t multiply_wide(uint64_t* factor, uint64_t other)
    uint64_t choose(bint condition, uint64_t yes, uint64_t no)
    void prefetch_to_write(const void* address)
    void store_word(char* place, uint64_t word)
    void set_bits(uint64_t* word, uint64_t bits)
    bint is_raised(const int* flag)
    int64_t draw_ticket(int64_t* next)
    void await_turn(const int64_t* turn, int64_t ticket)
    void end_turn(int64_t* turn)


cdef inline void* unwrap(object owner):
    """The C struct of another kernel's object. The caller keeps `owner` alive while it uses it."""
    return <void*><size_t>owner.address
