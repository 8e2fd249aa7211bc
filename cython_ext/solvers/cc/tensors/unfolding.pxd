# Moving the elements of an antisymmetric tensor into and out of a plain matrix. tensors/layout.py has the layout.
#
# A matrix has a row for each u, a pair of strings, and a column for each v, a string. Its element is that of the
# tensor in which v has joined one of u's strings. Holes and particles are joined separately, so the places of a patch
# of particle strings are worked out once, and serve all the hole strings that go with them.
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport abs

from intrinsics cimport choose, prefetch

cdef enum:
    LONGEST_RUN = 64  # of particle strings: the places of a patch then stay in the first-level cache
    PATCH = LONGEST_RUN * LONGEST_RUN
    AT_ONCE = 4  # rows of the tensor. They share the places, and their waits for memory overlap


ctypedef struct Run:  # of rows or columns: each of some hole strings with each of some particle strings
    int32_t first_hole, holes, first_particle, particles, weight, group, inactive_holes, inactive_particles


ctypedef struct Joining:  # of one side, holes or particles
    const int32_t* kept  # [u]: the string that stays
    const int32_t* joined  # [u]: the other
    const int32_t* added  # [v]
    const int64_t* starts  # [joined]: of its row in `products`
    const int32_t* products  # +-(1 + the number), or 0


ctypedef struct Unfolding:
    Joining holes, particles
    bint joins_created  # or else the open string
    const int64_t* row_start  # [open, created]
    const int64_t* origin  # [open, class] if it joins the created string, and else [class, open]
    const int32_t* charge_class
    const int64_t* class_starts  # and the end of the last
    Py_ssize_t hole_strings, origin_stride


ctypedef struct Matrix:
    float* cells
    const Run** runs[2]  # of the rows and of the columns
    Py_ssize_t run_count[2]
    Py_ssize_t size[2]
    bint by_columns


ctypedef struct Entry:
    int64_t place  # within a row of the tensor
    int32_t cell
    float sign


ctypedef struct Patch:
    Entry entries[PATCH + 1]
    int size  # -1 until it is located
    float* rows[AT_ONCE]  # that are waiting to be moved
    float* corners[AT_ONCE]  # of their cells
    float factors[AT_ONCE]
    int waiting


cdef inline void locate(const Unfolding* view, const Run* u, const Run* v, const Py_ssize_t* strides,
                        Patch* patch) noexcept nogil:
    """A product that vanishes is written too, and then overwritten, since a branch on it would be mispredicted."""
    cdef Py_ssize_t i, j, kept, number, own = 0, first = 0, end = 0
    cdef Py_ssize_t down = strides[0], across = strides[1], count = v.particles
    cdef const int64_t* origin
    cdef const int32_t* products
    cdef const int32_t* added = view.particles.added + v.first_particle
    cdef int32_t product
    cdef Entry* entry = patch.entries
    cdef const int32_t* rows[LONGEST_RUN]
    for i in range(u.particles):
        rows[i] = view.particles.products + view.particles.starts[view.particles.joined[u.first_particle + i]]
        prefetch(rows[i] + added[0])
        prefetch(rows[i] + added[count - 1])
    for i in range(u.particles):
        kept, products = view.particles.kept[u.first_particle + i], rows[i]
        if view.joins_created:
            origin = view.origin + kept * view.origin_stride
            for j in range(count):
                product = products[added[j]]
                number = choose(product != 0, abs(product) - 1, first)
                if <size_t>(number - first) >= <size_t>(end - first):  # the class seldom changes
                    own = view.charge_class[number]
                    first, end = view.class_starts[own], view.class_starts[own + 1]
                entry.place, entry.cell, entry.sign = origin[own] + number, i * down + j * across, product >> 31 | 1
                entry += product != 0
        else:
            origin = view.origin + view.charge_class[kept] * view.origin_stride
            for j in range(count):
                product = products[added[j]]
                entry.place = origin[abs(product) - (product != 0)] + kept
                entry.cell, entry.sign = i * down + j * across, product >> 31 | 1
                entry += product != 0
    patch.size = entry - patch.entries


cdef inline void move_rows(const Patch* patch, int first, int count, bint adding) noexcept nogil:
    """`count` is a constant wherever this is called, so that its loops are unrolled."""
    cdef float* rows[AT_ONCE]
    cdef float* corners[AT_ONCE]
    cdef float factors[AT_ONCE]
    cdef int k, own
    cdef Entry entry
    for own in range(count):
        rows[own], corners[own] = patch.rows[first + own], patch.corners[first + own]
        factors[own] = patch.factors[first + own]
    for k in range(patch.size):
        entry = patch.entries[k]
        for own in range(count):
            if adding:
                rows[own][entry.place] += factors[own] * entry.sign * corners[own][entry.cell]
            else:
                corners[own][entry.cell] = factors[own] * entry.sign * rows[own][entry.place]


cdef inline void move_waiting(Patch* patch, bint adding) noexcept nogil:
    if patch.waiting == AT_ONCE:
        move_rows(patch, 0, AT_ONCE, adding)
    elif patch.waiting & 2:
        move_rows(patch, 0, 2, adding)
    if patch.waiting & 1:
        move_rows(patch, patch.waiting - 1, 1, adding)
    patch.waiting = 0


cdef inline void move_runs(const Unfolding* view, float* tensor, float* corner, const Py_ssize_t* strides,
                           const Run* u, const Run* v, Patch* patch, float factor, bint adding) noexcept nogil:
    cdef Py_ssize_t i, j, start, kept, product
    cdef const int32_t* products
    for i in range(u.holes):
        kept = view.holes.kept[u.first_hole + i]
        products = view.holes.products + view.holes.starts[view.holes.joined[u.first_hole + i]]
        for j in range(v.holes):
            product = products[view.holes.added[v.first_hole + j]]
            if product == 0:
                continue
            if patch.size < 0:
                locate(view, u, v, strides, patch)
            if view.joins_created:
                start = view.row_start[kept * view.hole_strings + abs(product) - 1]
            else:
                start = view.row_start[(abs(product) - 1) * view.hole_strings + kept]
            patch.rows[patch.waiting], patch.factors[patch.waiting] = tensor + start, factor if product > 0 else -factor
            patch.corners[patch.waiting] = corner + i * u.particles * strides[0] + j * v.particles * strides[1]
            patch.waiting += 1
            if patch.waiting == AT_ONCE:
                move_waiting(patch, adding)


cdef inline Py_ssize_t end_of_group(const Matrix* matrix, int axis, Py_ssize_t first) noexcept nogil:
    """Of the runs that have the same particle strings."""
    cdef Py_ssize_t end = first + 1
    while (end < matrix.run_count[axis]
           and matrix.runs[axis][end].first_particle == matrix.runs[axis][first].first_particle):
        end += 1
    return end


cdef inline void move(const Unfolding* view, float* tensor, const Matrix* matrix, float factor,
                      bint adding) noexcept nogil:
    """Adds factor x the matrix to the tensor. Or else fills a zeroed matrix, and applies the columns' weights."""
    cdef Patch patch
    cdef const Run* u
    cdef const Run* v
    cdef Py_ssize_t i, j, row = 0, column = 0
    cdef Py_ssize_t[2] strides, first, end, corner
    strides[0], strides[1] = 1 if matrix.by_columns else matrix.size[1], matrix.size[0] if matrix.by_columns else 1
    first[0] = corner[0] = patch.waiting = 0
    while first[0] < matrix.run_count[0]:
        end[0], first[1], corner[1] = end_of_group(matrix, 0, first[0]), 0, 0
        while first[1] < matrix.run_count[1]:
            end[1], patch.size, row = end_of_group(matrix, 1, first[1]), -1, corner[0]
            for i in range(first[0], end[0]):
                u, column = matrix.runs[0][i], corner[1]
                for j in range(first[1], end[1]):
                    v = matrix.runs[1][j]
                    move_runs(view, tensor, matrix.cells + row * strides[0] + column * strides[1], strides, u, v,
                              &patch, factor if adding else factor * v.weight, adding)
                    column += v.holes * v.particles
                row += u.holes * u.particles
            move_waiting(&patch, adding)
            first[1], corner[1] = end[1], column
        first[0], corner[0] = end[0], row
