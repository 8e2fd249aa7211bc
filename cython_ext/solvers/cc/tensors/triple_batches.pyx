"""The sum of R^2 / gap over the triples, for one triple of holes at a time. cc/first_triples.py has the formula.

V[a, bc] is held for each particle a and each pair b < c that completes the charge of the holes. It is one matrix for
each class of a, and each matrix is a sum of products.
"""
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from blas cimport Gemm, gemm_for, multiply
from intrinsics cimport is_raised
from stopping cimport poll, stop_flag

import numpy as np

ctypedef struct Product:
    int64_t hole_pair, first_line, lines, sign  # of the left factor
    int64_t right  # where the right one begins

ctypedef struct Matrix:
    int64_t start, width, first_pair
    Product products[6]


cdef class TripleBatches:
    """`class_starts` parts the particles. `pairs` lists b and c of each pair, and `numbers[c, b]` is its number.

    `left` is [pair of holes, line, particle]. The lines are the particles, whose right factors are in `of_particles`,
    and then the holes.
    """

    cdef const int64_t[::1] class_starts
    cdef const int32_t[:, ::1] pairs, numbers
    cdef const float[:, :, ::1] left
    cdef const float[::1] of_particles, of_holes, energies
    cdef float smallest_gap
    cdef Gemm gemm

    def __init__(self, class_starts, pairs, numbers, left, of_particles, of_holes, energies, smallest_gap):
        self.class_starts, self.pairs, self.numbers, self.left = class_starts, pairs, numbers, left
        self.of_particles, self.of_holes, self.energies = of_particles, of_holes, energies
        self.smallest_gap, self.gemm = smallest_gap, gemm_for(sizeof(float))

    def sums(self, const int64_t[:, :, ::1] matrices, const float[::1] lost, float[:, ::1] rooms):
        """For each triple, from a Matrix for each class, and the energy of its holes. Each thread has a room for V."""
        cdef Py_ssize_t triple
        cdef int threads = rooms.shape[0]
        cdef float[:, ::1] factors = np.empty((threads, self.left.shape[1] * self.left.shape[2]), np.float32)
        cdef int64_t[:, ::1] rows = np.empty((threads, self.left.shape[2]), np.int64)
        cdef double[::1] found = np.zeros(matrices.shape[0])
        cdef const int* flag = stop_flag()
        for triple in prange(matrices.shape[0], nogil=True, num_threads=threads, schedule="dynamic"):
            if not is_raised(flag):
                self.fill(<const Matrix*>&matrices[triple, 0, 0], &rooms[threadid(), 0], &factors[threadid(), 0],
                          &rows[threadid(), 0])
                found[triple] = self.weighed(<const Matrix*>&matrices[triple, 0, 0], &rooms[threadid(), 0],
                                             &rows[threadid(), 0], lost[triple])
        poll()
        return np.asarray(found)

    cdef void fill(self, const Matrix* matrices, float* cells, float* factor, int64_t* rows) noexcept nogil:
        """V[a, bc] then stands at rows[a] + the number of bc."""
        cdef const Matrix* matrix
        cdef const Product* product
        cdef const float* right
        cdef Py_ssize_t k, number, a, line, first, height
        cdef bint is_begun
        for k in range(self.class_starts.shape[0] - 1):
            matrix, first, is_begun = matrices + k, self.class_starts[k], False
            height = self.class_starts[k + 1] - first
            for a in range(height):
                rows[first + a] = matrix.start + a * matrix.width - matrix.first_pair
            for number in range(6):
                product = matrix.products + number
                if not (product.lines and matrix.width):
                    continue
                for line in range(product.lines):
                    for a in range(height):
                        factor[line * height + a] = product.sign * self.left[
                            product.hole_pair, product.first_line + line, first + a]
                right = &self.of_particles[0] if product.first_line < self.left.shape[2] else &self.of_holes[0]
                multiply(self.gemm, height, product.lines, matrix.width, factor, True, right + product.right, False,
                         cells + matrix.start, is_begun)
                is_begun = True
            if not is_begun:
                memset(cells + matrix.start, 0, height * matrix.width * sizeof(float))

    cdef double weighed(self, const Matrix* matrices, const float* cells, const int64_t* rows,
                        float lost) noexcept nogil:
        """R = V[a, bc] - V[b, ac] + V[c, ab], for a < b < c."""
        cdef const int32_t* with_c
        cdef Py_ssize_t k, a, b, c, pair
        cdef float moment, gap
        cdef double total = 0
        for k in range(self.class_starts.shape[0] - 1):
            for c in range(self.class_starts[k], self.class_starts[k + 1]):
                with_c = &self.numbers[c, 0]
                for pair in range(matrices[k].first_pair, matrices[k].first_pair + matrices[k].width):
                    a, b = self.pairs[pair, 0], self.pairs[pair, 1]
                    if b < c:
                        moment = cells[rows[a] + with_c[b]] - cells[rows[b] + with_c[a]] + cells[rows[c] + pair]
                        gap = self.energies[a] + self.energies[b] + self.energies[c] - lost
                        total += moment * moment / max(gap, self.smallest_gap)
        return total
