"""Work on one block of a tensor. tensors/layout.py has the layout."""
from libc.stdint cimport int16_t, int32_t, int64_t
from libc.stdlib cimport abs

from intrinsics cimport unwrap
from slater_condon cimport Integrals, antisymmetrised


def average_with_image(float[:, ::1] block, float[:, ::1] image, const int32_t[::1] rows, const int32_t[::1] columns):
    """Give each element and its mirror image their mean. The images' places are given as +-(1 + place)."""
    cdef Py_ssize_t i, j
    cdef float* other
    cdef float mean, sign
    with nogil:
        for i in range(rows.shape[0]):
            if &block[0, 0] == &image[0, 0] and abs(rows[i]) <= i:
                continue
            other = &image[abs(rows[i]) - 1, 0] - 1
            for j in range(columns.shape[0]):
                sign = 1 - 2 * ((rows[i] ^ columns[j]) < 0)
                mean = <float>0.5 * (block[i, j] + sign * other[abs(columns[j])])
                block[i, j], other[abs(columns[j])] = mean, sign * mean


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
