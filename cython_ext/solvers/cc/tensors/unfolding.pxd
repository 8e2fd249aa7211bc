# Moving the elements of an antisymmetric tensor into and out of a plain matrix. tensors/layout.py has the layout.
#
# A matrix has a row for each u, a pair of strings, and a column for each v, a string. Its element is that of the
# tensor in which v has joined one of u's strings. Holes and particles are joined separately, so the places of a patch
# of particle strings are worked out once, and serve all the hole strings that go with them.
from libc.stdint cimport int32_t, int64_t
from libc.stdlib cimport abs

cdef enum:
    LONGEST_RUN = 64  # of particle strings: the places of a patch then stay in the first-level cache
    PATCH = LONGEST_RUN * LONGEST_RUN
    AT_ONCE = 4  # rows of the tensor. They share the places, and their waits for memory overlap


ctypedef struct Run:  # of rows or columns: each of some hole strings with each of some particle strings
    int32_t first_hole, holes, first_particle, particles, weight, inactive_holes, inactive_particles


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
    const int64_t* origin  # [open, class]
    const int32_t* charge_class
    Py_ssize_t hole_strings, classes


ctypedef struct Matrix:
    float* cells
    const Run** runs[2]  # of the rows and of the columns
    Py_ssize_t run_count[2]
    Py_ssize_t size[2]
    bint by_columns


ctypedef struct Patch:  # those of sign +1 fill it from the front, and those of sign -1 from the back
    int64_t place[PATCH]  # within a row of the tensor
    int32_t cell[PATCH]
    int end_of_plus, first_minus  # the first is -1 until it is located
    float* rows[AT_ONCE]  # that are waiting to be moved
    float* corners[AT_ONCE]  # of their cells
    float factors[AT_ONCE]
    int waiting


cdef inline void locate(const Unfolding* view, const Run* u, const Run* v, const Py_ssize_t* strides,
                        Patch* patch) noexcept nogil:
    cdef Py_ssize_t i, j, down = strides[0], across = strides[1], classes = view.classes, count = v.particles
    cdef bint joins_created = view.joins_created
    cdef int slot, plus = 0, minus = PATCH
    cdef const int64_t* origin = view.origin
    cdef const int32_t* charge_class = view.charge_class
    cdef const int32_t* products
    cdef const int32_t* added = view.particles.added + v.first_particle
    cdef int32_t kept, created, opened, product
    for i in range(u.particles):
        kept = view.particles.kept[u.first_particle + i]
        products = view.particles.products + view.particles.starts[view.particles.joined[u.first_particle + i]]
        for j in range(count):
            product = products[added[j]]
            if product:
                created = abs(product) - 1 if joins_created else kept
                opened = kept if joins_created else abs(product) - 1
                minus -= product < 0
                slot = plus if product > 0 else minus
                plus += product > 0
                patch.place[slot] = origin[opened * classes + charge_class[created]] + created
                patch.cell[slot] = i * down + j * across
    patch.end_of_plus, patch.first_minus = plus, minus


cdef inline void move_rows(const Patch* patch, int first, int count, bint adding) noexcept nogil:
    """`count` is a constant wherever this is called, so that its loops are unrolled."""
    cdef float* rows[AT_ONCE]
    cdef float* corners[AT_ONCE]
    cdef float factors[AT_ONCE]
    cdef int half, k, own
    cdef int64_t place, cell
    for half in range(2):
        for own in range(count):
            rows[own], corners[own] = patch.rows[first + own], patch.corners[first + own]
            factors[own] = (1 - 2 * half) * patch.factors[first + own]
        for k in range(patch.first_minus if half else 0, PATCH if half else patch.end_of_plus):
            place, cell = patch.place[k], patch.cell[k]
            for own in range(count):
                if adding:
                    rows[own][place] += factors[own] * corners[own][cell]
                else:
                    corners[own][cell] = factors[own] * rows[own][place]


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
            if patch.end_of_plus < 0:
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
            end[1], patch.end_of_plus, row = end_of_group(matrix, 1, first[1]), -1, corner[0]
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
