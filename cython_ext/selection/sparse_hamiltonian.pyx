"""H among selected determinants, at a cost that follows the elements found and not the pairs of determinants.

A determinant is an alpha string and a beta string. Those that share a string are compared directly. For the doubles of
opposite spins, the rows with one alpha string A are made together: every determinant whose alpha string is a single
of A is filed under its beta string, and a row then reads the files of its own beta string's singles.

The basis is normalised: under spin flip a state is (D + its mirror image) / sqrt(2). Only the lower triangle is kept.
"""
import numpy as np

from cython.parallel cimport prange
from libc.math cimport sqrt
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memcpy, memset

from buffer cimport Buffer, free_buffers, new_buffers, reserve
from determinant cimport Det, Det1, Det2, Det4, Det8, excitation_level, multiplicity
from intrinsics cimport unwrap
from slater_condon cimport Integrals, off_diagonal_element

cdef enum:
    MOST_PARTS = 32  # of a product, each summed into a vector of its own
    ENTRIES_PER_SUM = 16  # so that adding those vectors up costs little


cdef struct Entry:
    int32_t column
    float value


cdef struct Strings:
    # One spin's part of selection/strings.py, which says what each array holds.
    const int32_t* of_member
    const int32_t* first_member
    const int32_t* members
    const int32_t* families
    const int32_t* first_relative
    const int32_t* relatives
    int32_t count, electrons


cdef struct Job:
    const Integrals* h
    Strings alpha, beta
    const int32_t* state  # [member]: its row. The first members are the stored determinants themselves
    int64_t* row_start  # within its block
    int32_t* row_length


cdef struct Filed:
    int32_t member, next  # in the same file, or -1


cdef struct Files:
    int32_t* first  # [beta string]: a place in `filed`, or -1
    Buffer filed


cdef inline void add_element(const Job* job, const Det* dets, int32_t row, int32_t member,
                             Buffer* block) noexcept nogil:
    cdef double value = off_diagonal_element(job.h, dets + member, dets + row)
    cdef Entry* entry = <Entry*>(block.data + block.size)
    if job.h.spin_flip:
        if multiplicity(dets + row, True) != multiplicity(dets + member, True):
            value *= sqrt(2.0) if multiplicity(dets + row, True) == 2 else sqrt(0.5)
        elif job.state[member] == row:  # its own mirror image lies on the diagonal, which a product counts twice
            value /= 2
    entry.column, entry.value = job.state[member], <float>value
    block.size += sizeof(Entry) * (abs(value) > 1e-12)


cdef inline void add_sharing(const Job* job, const Strings* strings, const Det* dets, int32_t row,
                             Buffer* block) noexcept nogil:
    """The members of a string are in the order of their rows."""
    cdef int32_t k, member, string = strings.of_member[row]
    for k in range(strings.first_member[string], strings.first_member[string + 1]):
        member = strings.members[k]
        if job.state[member] > row:
            break
        if excitation_level(dets + member, dets[row].word) <= 2:
            add_element(job, dets, row, member, block)


cdef bint file_singles(const Job* job, int32_t string, int32_t last_row, Files* files) noexcept nogil:
    cdef const Strings* alpha = &job.alpha
    cdef int32_t electron, family, place, single, k, member, count = 0
    for electron in range(alpha.electrons):
        family = alpha.families[<int64_t>string * alpha.electrons + electron]
        for place in range(alpha.first_relative[family], alpha.first_relative[family + 1]):
            single = alpha.relatives[place]
            if single == string:
                continue
            k = alpha.first_member[single + 1] - alpha.first_member[single]
            if not reserve(&files.filed, (count + k) * sizeof(Filed)):
                return False
            for k in range(alpha.first_member[single], alpha.first_member[single + 1]):
                member = alpha.members[k]
                if job.state[member] > last_row:
                    break
                (<Filed*>files.filed.data)[count] = Filed(member, files.first[job.beta.of_member[member]])
                files.first[job.beta.of_member[member]] = count
                count += 1
    files.filed.size = count * sizeof(Filed)
    return True


cdef inline void add_filed(const Job* job, const Files* files, const Det* dets, int32_t row,
                           Buffer* block) noexcept nogil:
    cdef const Strings* beta = &job.beta
    cdef const Filed* filed = <const Filed*>files.filed.data
    cdef int32_t electron, family, place, k, string = beta.of_member[row]
    for electron in range(beta.electrons):
        family = beta.families[<int64_t>string * beta.electrons + electron]
        for place in range(beta.first_relative[family], beta.first_relative[family + 1]):
            k = files.first[beta.relatives[place]] if beta.relatives[place] != string else -1
            while k >= 0:
                if job.state[filed[k].member] <= row:
                    add_element(job, dets, row, filed[k].member, block)
                k = filed[k].next


cdef inline int32_t sharing(const Strings* strings, int32_t member) noexcept nogil:
    return strings.first_member[strings.of_member[member] + 1] - strings.first_member[strings.of_member[member]]


cdef bint fill_block(const Job* job, const Det* dets, const int32_t* rows, int32_t count, Buffer* block) noexcept nogil:
    """`rows` are grouped by alpha string, and ascend within a group. False when memory has run out."""
    cdef Files files = Files(<int32_t*>malloc(4 * job.beta.count), Buffer(NULL, 0, 0))
    cdef int32_t k, row, first = 0, end, string
    cdef bint fits = files.first != NULL
    if fits:
        memset(files.first, -1, 4 * job.beta.count)
    while fits and first < count:
        string, end = job.alpha.of_member[rows[first]], first + 1
        while end < count and job.alpha.of_member[rows[end]] == string:
            end += 1
        fits = file_singles(job, string, rows[end - 1], &files)
        for k in range(first, end):
            row = rows[k]
            fits = fits and reserve(block, block.size + files.filed.size
                                    + sizeof(Entry) * (sharing(&job.alpha, row) + sharing(&job.beta, row)))
            if not fits:
                break
            job.row_start[row] = block.size // sizeof(Entry)
            add_sharing(job, &job.alpha, dets, row, block)
            add_sharing(job, &job.beta, dets, row, block)
            add_filed(job, &files, dets, row, block)
            job.row_length[row] = block.size // sizeof(Entry) - job.row_start[row]
        for k in range(<int32_t>(files.filed.size // sizeof(Filed))):
            files.first[job.beta.of_member[(<Filed*>files.filed.data)[k].member]] = -1
        first = end
    free(files.first)
    free(files.filed.data)
    return fits


cdef const int32_t* address_of(const int32_t[::1] array):
    return &array[0]


cdef Strings strings_of(table):
    return Strings(address_of(table.of_member), address_of(table.first_member), address_of(table.members),
                   address_of(table.families.ravel()), address_of(table.first_relative), address_of(table.relatives),
                   len(table.families), table.families.shape[1])


cdef class SparseHamiltonian:
    """The elements between different determinants. Block k makes the rows `rows[first_row[k]:first_row[k + 1]]`."""

    cdef Buffer* blocks
    cdef int block_count, threads
    cdef const int32_t[::1] rows, first_row
    cdef int64_t[::1] row_start
    cdef int32_t[::1] row_length
    cdef readonly int64_t entries

    def __cinit__(self, elements, const uint64_t[:, ::1] members, const int32_t[::1] state, alpha, beta,
                  const int32_t[::1] rows, const int32_t[::1] first_row, int threads):
        self.block_count, self.threads, self.rows, self.first_row = len(first_row) - 1, threads, rows, first_row
        self.blocks = new_buffers(self.block_count)
        self.row_start, self.row_length = np.zeros(len(rows), np.int64), np.zeros(len(rows), np.int32)
        cdef Job job = Job(<const Integrals*>unwrap(elements), strings_of(alpha), strings_of(beta), &state[0],
                           &self.row_start[0], &self.row_length[0])
        cdef int k, failures = 0
        cdef int32_t count
        cdef const int32_t* own
        for k in prange(self.block_count, nogil=True, schedule="dynamic", num_threads=threads):
            own, count = &rows[first_row[k]], first_row[k + 1] - first_row[k]
            if job.h.words == 1:
                failures += not fill_block(&job, <const Det1*>&members[0, 0], own, count, self.blocks + k)
            elif job.h.words == 2:
                failures += not fill_block(&job, <const Det2*>&members[0, 0], own, count, self.blocks + k)
            elif job.h.words == 4:
                failures += not fill_block(&job, <const Det4*>&members[0, 0], own, count, self.blocks + k)
            else:
                failures += not fill_block(&job, <const Det8*>&members[0, 0], own, count, self.blocks + k)
        if failures:
            raise MemoryError
        self.entries = np.sum(self.row_length, dtype=np.int64)

    def __dealloc__(self):
        free_buffers(self.blocks, self.block_count)

    def multiply(self, const double[::1] vector):
        """The parts depend on the matrix alone, so the sums are the same on any number of threads."""
        cdef int part, k, parts = min(self.entries // (ENTRIES_PER_SUM * len(vector)) + 1, MOST_PARTS)
        cdef double[:, ::1] sums = np.zeros((parts, len(vector)))
        for part in prange(parts, nogil=True, schedule="dynamic", num_threads=min(self.threads, parts)):
            for k in range((self.block_count - part + parts - 1) // parts):
                self.add_product(part + k * parts, &vector[0], &sums[part, 0])
        return np.sum(sums, axis=0)

    cdef void add_product(self, int block, const double* vector, double* sums) noexcept nogil:
        cdef const Entry* entries
        cdef int32_t place, row, k
        cdef double total, own
        for place in range(self.first_row[block], self.first_row[block + 1]):
            row = self.rows[place]
            entries, total, own = <const Entry*>self.blocks[block].data + self.row_start[row], 0, vector[row]
            for k in range(self.row_length[row]):
                total += entries[k].value * vector[entries[k].column]
                sums[entries[k].column] += entries[k].value * own
            sums[row] += total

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
