"""The product of two tensors, as tensors/product.py describes it: gather two matrices, multiply them, and scatter.

Every thread goes through all the tiles, and works on those whose tickets it draws. The tiles do not depend on the
threads, and are scattered in turn, so any number of threads gives the same bits. No tile spans two groups of hole
strings, so a rank can take some groups and leave the rest. tensors/sharing.py says how.
"""
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t
from libc.string cimport memset

from blas cimport Gemm, gemm_for, multiply
from buffer cimport Buffer, free_buffers, new_buffers, reserve
from intrinsics cimport await_turn, draw_ticket, end_turn, is_raised
from stopping cimport poll, stop_flag
from unfolding cimport LONGEST_RUN, Joining, Matrix, Run, Unfolding, move

MOST_PARTICLES_IN_RUN = LONGEST_RUN

cdef enum:
    ROWS, SUMMED, COLUMNS  # the axes, and each thread's lists of their runs
    LEFT, RIGHT, RESULT  # the matrices, and each thread's room for them
    BUFFERS


ctypedef struct Span:  # of a list of runs
    const Run** runs
    Py_ssize_t count, size
    const Run** end_of_group  # of a part, and the size that the parts of that group aim at
    Py_ssize_t aim


ctypedef struct Plan:
    Gemm gemm
    Unfolding views[3]  # of W, T and Z
    bint by_columns[3]
    const Run* runs[3]
    const int32_t* sectors  # [sector, axis, first or end]: among the runs
    Py_ssize_t sector_count
    int most_inactive[2][2]  # [in Z or in T, holes or particles]
    Py_ssize_t tile, fewest_rows, most_summed, fewest_columns


ctypedef struct Job:
    float* tensors[3]
    float factor
    int first_group, end_group
    const int64_t* row_starts  # in place of those of Z: a table for each of these groups. NULL adds to Z itself
    Py_ssize_t table_size
    int64_t next_ticket, turn
    bint is_out_of_memory
    const int* flag


cdef class Workspace:
    """Each thread's room for its tiles. It is kept from one product to the next, which saves page faults."""

    cdef Buffer* buffers
    cdef readonly int threads

    def __cinit__(self, int threads):
        self.buffers, self.threads = new_buffers(BUFFERS * threads), threads

    def __dealloc__(self):
        free_buffers(self.buffers, BUFFERS * self.threads)


cdef class TiledProduct:
    """Each of `views` has the members of an Unfolding, up to its `class_starts`."""

    cdef Plan plan
    cdef object owners

    def __init__(self, views, by_columns, runs, const int32_t[:, :, ::1] sectors, most_inactive, tiling):
        self.owners = views, runs, sectors
        self.plan.gemm, self.plan.by_columns = gemm_for(sizeof(float)), by_columns
        for k in range(3):
            self.plan.views[k], self.plan.runs[k] = as_unfolding(views[k]), <const Run*>start_of(runs[k])
        self.plan.sectors, self.plan.sector_count = &sectors[0, 0, 0], sectors.shape[0]
        self.plan.most_inactive = most_inactive
        self.plan.tile, self.plan.fewest_rows, self.plan.most_summed, self.plan.fewest_columns = tiling

    def add(self, const float[::1] tensor, const float[::1] cluster, float[::1] result, float factor,
            Workspace workspace, int threads, int first_group=0, const int64_t[:, ::1] row_starts=None):
        cdef Job job
        cdef int thread
        job.first_group, job.end_group, job.row_starts = 0, 1, NULL
        if row_starts is not None:
            job.first_group, job.end_group = first_group, first_group + row_starts.shape[0]
            job.row_starts, job.table_size = &row_starts[0, 0], row_starts.shape[1]
        job.tensors[0], job.tensors[1], job.tensors[2] = <float*>&tensor[0], <float*>&cluster[0], &result[0]
        job.factor, job.next_ticket, job.turn, job.is_out_of_memory, job.flag = factor, 0, 0, False, stop_flag()
        for thread in prange(threads, nogil=True, num_threads=threads, schedule="static"):
            pass_turn_on(&job, work(&self.plan, &job, workspace.buffers + BUFFERS * thread))
        poll()
        if job.is_out_of_memory:
            raise MemoryError


cdef const void* start_of(array) except NULL:
    return <const void*><size_t>array.ctypes.data


cdef Joining as_joining(arrays) except *:
    kept, joined, added, starts, products = arrays
    return Joining(<const int32_t*>start_of(kept), <const int32_t*>start_of(joined), <const int32_t*>start_of(added),
                   <const int64_t*>start_of(starts), <const int32_t*>start_of(products))


cdef Unfolding as_unfolding(view) except *:
    holes, particles, joins_created, row_start, origin, charge_class, class_starts = view
    return Unfolding(as_joining(holes), as_joining(particles), joins_created, <const int64_t*>start_of(row_start),
                     <const int64_t*>start_of(origin), <const int32_t*>start_of(charge_class),
                     <const int64_t*>start_of(class_starts), row_start.shape[1], origin.shape[1])


cdef bint list_runs(const Plan* plan, const int32_t* sector, int axis, Buffer* buffer, Span* span) noexcept nogil:
    """Those that can join the sector's columns without too many inactive orbitals. False if memory has run out."""
    cdef const Run* column = plan.runs[COLUMNS] + sector[2 * COLUMNS]
    cdef const Run* run
    cdef int k
    if not reserve(buffer, (sector[2 * axis + 1] - sector[2 * axis]) * sizeof(Run*)):
        return False
    span.runs, span.count, span.size = <const Run**>buffer.data, 0, 0
    for k in range(sector[2 * axis], sector[2 * axis + 1]):
        run = plan.runs[axis] + k
        if axis == COLUMNS or (run.inactive_holes + column.inactive_holes <= plan.most_inactive[axis][0]
                               and run.inactive_particles + column.inactive_particles <= plan.most_inactive[axis][1]):
            span.runs[span.count] = run
            span.count, span.size = span.count + 1, span.size + size_of(run)
    return True


cdef inline Py_ssize_t size_of(const Run* run) noexcept nogil:
    return run.holes * run.particles


cdef bint next_part(const Span* whole, Py_ssize_t size, Span* part) noexcept nogil:
    """The runs after `part`, until they have about this size or their group ends. A count of zero starts again."""
    cdef const Run** end = whole.runs + whole.count
    cdef Py_ssize_t total = 0
    if not part.count:
        part.runs = part.end_of_group = whole.runs
    part.runs += part.count
    part.count, part.size = 0, 0
    if part.runs == part.end_of_group:
        while part.end_of_group < end and part.end_of_group[0].group == part.runs[0].group:
            total += size_of(part.end_of_group[0])
            part.end_of_group += 1
        part.aim = total // ((total - 1) // size + 1) if total > size else size  # nearly equal parts
    while part.size < part.aim and part.runs + part.count < part.end_of_group:
        part.size += size_of(part.runs[part.count])
        part.count += 1
    return part.count > 0


cdef int64_t work(const Plan* plan, Job* job, Buffer* buffers) noexcept nogil:
    """Returns the ticket that it drew last, and did not use."""
    cdef Span whole[3]
    cdef Span parts[3]
    cdef Matrix matrices[3]  # the first two are kept for as long as they serve
    cdef Py_ssize_t sector, axis, rows, group
    cdef Unfolding result = plan.views[2]
    cdef int64_t tile = 0, ticket = draw_ticket(&job.next_ticket)
    parts[ROWS].count = parts[SUMMED].count = parts[COLUMNS].count = 0
    for sector in range(plan.sector_count):
        matrices[0].runs[0] = matrices[1].runs[0] = NULL
        for axis in range(3):
            if not list_runs(plan, plan.sectors + 6 * sector, axis, buffers + axis, whole + axis):
                job.is_out_of_memory = True
                return ticket
        while next_part(whole + SUMMED, plan.most_summed, parts + SUMMED):
            rows = max(plan.fewest_rows, plan.tile // (parts[SUMMED].size + whole[COLUMNS].size))
            while next_part(whole + ROWS, rows, parts + ROWS):
                while next_part(whole + COLUMNS,
                                max(plan.fewest_columns, plan.tile // (parts[ROWS].size + parts[SUMMED].size)),
                                parts + COLUMNS):
                    group = parts[ROWS].runs[0].group + parts[COLUMNS].runs[0].group  # one of them has none
                    if not job.first_group <= group < job.end_group:
                        continue
                    if tile == ticket:
                        if is_raised(job.flag) or not multiply_tile(plan, job, parts, matrices, buffers + LEFT):
                            return ticket
                        if job.row_starts != NULL:
                            result.row_start = job.row_starts + (group - job.first_group) * job.table_size
                        await_turn(&job.turn, ticket)
                        move(&result, job.tensors[2], matrices + 2, 1, True)
                        end_turn(&job.turn)
                        ticket = draw_ticket(&job.next_ticket)
                    tile += 1
    return ticket


cdef void pass_turn_on(Job* job, int64_t ticket) noexcept nogil:
    await_turn(&job.turn, ticket)
    end_turn(&job.turn)


cdef bint multiply_tile(const Plan* plan, Job* job, const Span* parts, Matrix* matrices, Buffer* rooms) noexcept nogil:
    cdef const Span* rows
    cdef const Span* columns
    cdef Matrix* matrix
    cdef int k
    for k in range(3):
        matrix, rows = matrices + k, parts + (SUMMED if k == 1 else ROWS)
        columns = parts + (COLUMNS if k else SUMMED)
        if k < 2 and matrix.runs[0] == rows.runs and matrix.runs[1] == columns.runs and matrix.size[1] == columns.size:
            continue
        if not reserve(rooms + k, rows.size * columns.size * sizeof(float)):
            job.is_out_of_memory = True
            return False
        matrix.cells, matrix.by_columns = <float*>rooms[k].data, plan.by_columns[k]
        matrix.runs[0], matrix.run_count[0], matrix.size[0] = rows.runs, rows.count, rows.size
        matrix.runs[1], matrix.run_count[1], matrix.size[1] = columns.runs, columns.count, columns.size
        if k < 2:
            memset(matrix.cells, 0, rows.size * columns.size * sizeof(float))
            move(&plan.views[k], job.tensors[k], matrix, 1 if k else job.factor, False)
    if plan.by_columns[2]:
        multiply(plan.gemm, parts[COLUMNS].size, parts[SUMMED].size, parts[ROWS].size, matrices[1].cells,
                 not plan.by_columns[1], matrices[0].cells, not plan.by_columns[0], matrices[2].cells, False)
    else:
        multiply(plan.gemm, parts[ROWS].size, parts[SUMMED].size, parts[COLUMNS].size, matrices[0].cells,
                 plan.by_columns[0], matrices[1].cells, plan.by_columns[1], matrices[2].cells, False)
    return True
