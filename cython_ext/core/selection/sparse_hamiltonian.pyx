"""H among selected determinants, from the pairs that pairs.pxd finds.

The basis is normalised: under spin flip a state is (D + its mirror image) / sqrt(2). Only the lower triangle is kept,
in blocks of rows, of which the ranks take one each in turn.
"""
import numpy as np

from cython.parallel cimport prange, threadid
from libc.math cimport fabs, sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

from buffer cimport Buffer, free_buffers, new_buffers, reserve
from determinant cimport MAX_WORDS, Det, Det1, Det2, Det4, Det8, multiplicity
from intrinsics cimport is_raised, unwrap
from pairs cimport Finder, Pairs, close_finder, find_partners, open_finder, pairs_of
from slater_condon cimport Integrals, off_diagonal_element
from stopping cimport poll, stop_flag

cdef enum:
    BATCH = 64
    MOST_PARTS = 32  # of a product, each summed by one thread into a vector of its own
    ENTRIES_PER_SUM = 16  # so that adding those vectors up costs little


cdef struct Entry:
    int32_t column
    float value


cdef struct Job:
    const Integrals* h
    Pairs pairs
    int64_t* row_start  # within its block
    int32_t* row_length


cdef inline void add_elements(const Job* job, const Det* dets, int32_t row, const int32_t* members, int count,
                              Buffer* block) noexcept nogil:
    """Of at most a batch of partners. They are fetched first, so that their waits for memory overlap."""
    cdef uint64_t fetched[BATCH * MAX_WORDS]
    cdef int32_t columns[BATCH]
    cdef Det* partners = <Det*>fetched
    cdef Det own = dets[row]
    cdef Entry* entry = <Entry*>(block.data + block.size)
    cdef double value
    cdef int k, copies = multiplicity(&own, job.h.spin_flip)
    for k in range(count):
        partners[k], columns[k] = dets[members[k]], job.pairs.state[members[k]]
    for k in range(count):
        value = off_diagonal_element(job.h, partners + k, &own)
        if copies != multiplicity(partners + k, job.h.spin_flip):
            value *= sqrt(2.0) if copies == 2 else sqrt(0.5)
        elif columns[k] == row:  # its own mirror image lies on the diagonal, which a product counts twice
            value /= 2
        entry.column, entry.value = columns[k], <float>value
        entry += abs(value) > 1e-12
    block.size = <char*>entry - block.data


cdef bint fill_block(const Job* job, const Det* dets, int number, Buffer* block) noexcept nogil:
    """False when memory has run out."""
    cdef Finder finder = open_finder(&job.pairs)
    cdef int32_t place, row, k, count = 0, end = job.pairs.first_row[number + 1]
    for place in range(job.pairs.first_row[number], end):
        row, count = job.pairs.rows[place], find_partners(&job.pairs, &finder, dets, place, end, 2)
        if count < 0 or not reserve(block, block.size + sizeof(Entry) * count):
            count = -1
            break
        job.row_start[row] = block.size // sizeof(Entry)
        for k in range((count + BATCH - 1) // BATCH):
            add_elements(job, dets, row, <int32_t*>finder.partners.data + k * BATCH, min(count - k * BATCH, BATCH),
                         block)
        job.row_length[row] = block.size // sizeof(Entry) - job.row_start[row]
    close_finder(&finder)
    return count >= 0


cdef double largest_in(const Buffer* block) noexcept nogil:
    cdef double largest = 0
    cdef size_t k
    for k in range(block.size // sizeof(Entry)):
        largest = max(largest, fabs((<const Entry*>block.data)[k].value))
    return largest


cdef class SparseHamiltonian:
    """The elements between different determinants."""

    cdef Buffer* blocks
    cdef int block_count, threads, rank, ranks
    cdef const int32_t[::1] rows, first_row
    cdef int64_t[::1] row_start
    cdef int32_t[::1] row_length
    cdef readonly int64_t entries  # on this rank
    cdef readonly double largest  # of their sizes

    def __cinit__(self, elements, index, int threads, int rank, int ranks):
        self.rows, self.first_row, self.rank, self.ranks = index.rows, index.first_row, rank, ranks
        self.block_count, self.threads = len(self.first_row) - 1, threads
        self.blocks = new_buffers(self.block_count)
        self.row_start, self.row_length = np.zeros(len(self.rows), np.int64), np.zeros(len(self.rows), np.int32)
        cdef Job job = Job(<const Integrals*>unwrap(elements), pairs_of(index), &self.row_start[0], &self.row_length[0])
        cdef const uint64_t[:, ::1] members = index.members
        cdef int k, failures = 0
        cdef const int* stop = stop_flag()
        cdef double[::1] largest = np.zeros(self.block_count)
        for k in prange(self.block_count, nogil=True, schedule="dynamic", num_threads=threads):
            if is_raised(stop) or k % ranks != rank:
                continue
            if job.h.words == 1:
                failures += not fill_block(&job, <const Det1*>&members[0, 0], k, self.blocks + k)
            elif job.h.words == 2:
                failures += not fill_block(&job, <const Det2*>&members[0, 0], k, self.blocks + k)
            elif job.h.words == 4:
                failures += not fill_block(&job, <const Det4*>&members[0, 0], k, self.blocks + k)
            else:
                failures += not fill_block(&job, <const Det8*>&members[0, 0], k, self.blocks + k)
            largest[k] = largest_in(self.blocks + k)
        poll()
        if failures:
            raise MemoryError
        self.entries, self.largest = np.sum(self.row_length, dtype=np.int64), np.max(largest, initial=0)

    def __dealloc__(self):
        free_buffers(self.blocks, self.block_count)

    def multiply(self, const double[::1] vector):
        """Each term is cut to a whole number, so the sums are the same in any order. The caller scales the vector."""
        cdef int k, parts = min(self.entries // (ENTRIES_PER_SUM * len(vector)) + 1, MOST_PARTS, self.threads)
        cdef const int* stop = stop_flag()
        cdef int64_t[:, ::1] sums = np.zeros((parts, len(vector)), np.int64)
        for k in prange(self.block_count, nogil=True, schedule="dynamic", num_threads=parts):
            if not is_raised(stop) and k % self.ranks == self.rank:
                self.add_product(k, &vector[0], &sums[threadid(), 0])
        poll()
        return np.sum(sums, axis=0)

    cdef void add_product(self, int block, const double* vector, int64_t* sums) noexcept nogil:
        cdef const Entry* entries
        cdef int32_t place, row, k
        cdef double total, own
        for place in range(self.first_row[block], self.first_row[block + 1]):
            row = self.rows[place]
            entries, total, own = <const Entry*>self.blocks[block].data + self.row_start[row], 0, vector[row]
            for k in range(self.row_length[row]):
                total += entries[k].value * vector[entries[k].column]
                sums[entries[k].column] += <int64_t>(entries[k].value * own)
            sums[row] += <int64_t>total

    def lower_triangle(self):
        """The (values, columns, row starts) of L, where the matrix is L plus its transpose. A column may repeat."""
        cdef int64_t[::1] starts = np.concatenate([[0], np.cumsum(self.row_length, dtype=np.int64)])
        cdef int32_t[:, ::1] entries = np.empty((self.entries, 2), np.int32)
        cdef int32_t block, place, row
        for block in range(self.block_count):
            for place in range(self.first_row[block], self.first_row[block + 1]):
                row = self.rows[place]
                memcpy(&entries[starts[row], 0], <const Entry*>self.blocks[block].data + self.row_start[row],
                       self.row_length[row] * sizeof(Entry))
        return np.array(entries[:, 1]).view(np.float32), np.array(entries[:, 0]), np.asarray(starts)
