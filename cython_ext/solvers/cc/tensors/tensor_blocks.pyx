"""Work on a block or on some rows of a tensor. tensors/layout.py has the layout."""
from cython.parallel cimport prange
from libc.stdint cimport int16_t, int32_t, int64_t, uint64_t
from libc.stdlib cimport abs
from libc.string cimport memcpy

from intrinsics cimport lowest_bit, unwrap
from slater_condon cimport Integrals, antisymmetrised


def average_with_image(float[:, ::1] block, float[:, ::1] image, const int32_t[::1] rows, const int32_t[::1] columns):
    """Give each element and its mirror image their mean. The images' places are +-(1 + place), or 0 to skip a row."""
    cdef Py_ssize_t i, j
    cdef float* other
    cdef float mean, sign
    with nogil:
        for i in range(rows.shape[0]):
            if not rows[i] or (&block[0, 0] == &image[0, 0] and abs(rows[i]) <= i):
                continue
            other = &image[abs(rows[i]) - 1, 0] - 1
            for j in range(columns.shape[0]):
                sign = 1 - 2 * ((rows[i] ^ columns[j]) < 0)
                mean = <float>0.5 * (block[i, j] + sign * other[abs(columns[j])])
                block[i, j], other[abs(columns[j])] = mean, sign * mean


def move_rows(float[::1] target, const int64_t[::1] target_starts, const float[::1] source,
              const int64_t[::1] source_starts, const int64_t[::1] widths, bint adding, int threads):
    """Copies or adds them in turn. Each thread takes a part of every row, so a row of the target may come twice."""
    cdef Py_ssize_t row, first
    cdef int thread
    for thread in prange(threads, nogil=True, num_threads=threads, schedule="static"):
        for row in range(widths.shape[0]):
            first = widths[row] * thread // threads
            move_cells(&target[target_starts[row] + first], &source[source_starts[row] + first],
                       widths[row] * (thread + 1) // threads - first, adding)


cdef inline void move_cells(float* target, const float* source, Py_ssize_t count, bint adding) noexcept nogil:
    cdef Py_ssize_t k
    if adding:
        for k in range(count):
            target[k] += source[k]
    else:
        memcpy(target, source, count * sizeof(float))


def copy_marked(float[::1] target, const float[::1] source, const uint64_t[::1] marks):
    """The elements whose bits are set, one after another."""
    cdef Py_ssize_t word, count = 0
    cdef uint64_t left
    with nogil:
        for word in range(marks.shape[0]):
            left = marks[word]
            while left:
                target[count] = source[64 * word + lowest_bit(left)]
                count, left = count + 1, left & (left - 1)


def fill_integrals(elements, float[:, :] block, const int16_t[:, ::1] holes, const int16_t[:, ::1] particles,
                   const int64_t[::1] order):
    """<pq||rs> for each row of `holes` with each of `particles`. `order` says which of p, q, r, s their bits are."""
    cdef const Integrals* h = <const Integrals*>unwrap(elements)
    cdef Py_ssize_t i, j, k
    cdef int bits[4]
    with nogil:
        for i in range(holes.shape[0]):
            for k in range(holes.shape[1]):
                bits[order[k]] = holes[i, k]
            for j in range(particles.shape[0]):
                for k in range(particles.shape[1]):
                    bits[order[holes.shape[1] + k]] = particles[j, k]
                block[i, j] = <float>antisymmetrised(h, bits[2], bits[3], bits[0], bits[1])
