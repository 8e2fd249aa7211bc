"""Composite clusters: the second source of parents in CCMC. excitor_pool.pxd explains how they are drawn.

A cluster of shape s stands for the amplitude flux[s] / weight, so it spawns the same amount at any weight.
"""
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint64_t

from acceptance cimport is_within
from connections cimport Overlap, Table, home_slot, overlap_of
from determinant cimport Det, Det1, Det2, Det4, Det8, mirrored_if, overlaps, product_is_odd, representative, words, xor
from excitor_pool cimport Pool, ShapeEntry, SplitCell
from intrinsics cimport choose, prefetch, unwrap
from mailbox cimport FROM_INITIATOR, post, tag
from random_stream cimport CLUSTERS, open_stream, random_bits, random_fraction, take_below
from shapes cimport shape_of
from slater_condon cimport diagonal_element
from spawner cimport BATCH, Context, Spawner, begin_task, finish_batch, make_context, spawn_from


cdef struct Job:
    Context context
    const Pool* pool
    const Table* trial  # NULL without a trial vector
    const double* draws  # [shape]: mean number of clusters in one task
    const double* flux  # [shape]
    double energy
    double* overlaps  # [task]: the clusters' part of <psi|H - E_psi|Psi> and of <psi|Psi>


cdef struct Cluster:
    int32_t shape
    int32_t rest  # the shape that is still to be drawn; zero when the cluster is complete
    int32_t odd
    int32_t excitor  # the cell of the next factor
    uint64_t bits  # its cut in the high half, and whether to mirror it in the lowest bit


cdef inline void choose_factors(const Pool* pool, const Det* width, Cluster* clusters, int count, bint first,
                                uint64_t* shared_stream) noexcept nogil:
    cdef const ShapeEntry* entry
    cdef const SplitCell* split
    cdef uint64_t bits, stream = shared_stream[0]
    cdef int32_t factor
    cdef int k, side
    cdef bint last
    for k in range(count):
        entry = pool.shapes + clusters[k].rest
        bits = random_bits(&stream)
        last = (not first) & (((bits & 0xffffffffULL) < entry.stop) | (entry.splits == 0))
        split = pool.splits + entry.first_split + take_below(&bits, entry.splits)
        side = (bits >> 32) >= split.cut
        factor = <int32_t>choose(last, clusters[k].rest, split.factor[side])
        clusters[k].rest = <int32_t>choose(last, 0, split.rest[side])
        entry = pool.shapes + factor
        bits = random_bits(&stream)
        side = (entry.mirror + (bits & 1)) >> 1
        clusters[k].excitor = entry.first_excitor + <int32_t>take_below(&bits, entry.excitors)
        clusters[k].bits = bits & ~1ULL | side
        prefetch(pool.excitors + <int64_t>clusters[k].excitor * (1 + 2 * words(width)))
        prefetch(pool.excitors + <int64_t>clusters[k].excitor * (1 + 2 * words(width)) + 2 * words(width))
    shared_stream[0] = stream


cdef inline int apply_factors(const Pool* pool, Det* flips, Cluster* clusters, int count, Det* done_flips,
                              Cluster* done, int* done_count) noexcept nogil:
    """Multiply each cluster by its factor. Complete ones move to `done`, Pauli collisions are dropped."""
    cdef const uint64_t* cell
    cdef Det factor, product
    cdef Cluster cluster
    cdef int k, side, growing = 0, complete = done_count[0]
    cdef bint valid
    for k in range(count):
        cluster = clusters[k]
        cell = pool.excitors + <int64_t>cluster.excitor * (1 + 2 * words(flips))
        side = cluster.bits >= cell[0]
        factor = mirrored_if(<const Det*>(cell + 1) + side, cluster.bits & 1)
        valid = not overlaps(flips + k, &factor)
        cluster.odd ^= product_is_odd(flips + k, &factor) ^ (cell[0] >> side & 1)
        product = xor(flips + k, factor.word)
        flips[growing], clusters[growing] = product, cluster
        done_flips[complete], done[complete] = product, cluster
        growing += valid & (cluster.rest != 0)
        complete += valid & (cluster.rest == 0)
    done_count[0] = complete
    return growing


cdef inline void use_clusters(const Job* job, Spawner* spawner, Det* dets, const Cluster* clusters, int count,
                              double* overlaps) noexcept nogil:
    """Let each cluster die, spawn and count in the trial energy. `dets` holds their flipped bits at first."""
    cdef const Context* context = &job.context
    cdef int k, truncation = context.space.truncation
    cdef int32_t shape
    cdef double flux
    cdef Overlap overlap
    for k in range(count):
        dets[k] = xor(dets + k, context.h.reference)
        dets[k] = representative(dets + k, context.h.spin_flip)
        if job.trial != NULL:
            prefetch(home_slot(job.trial, dets + k))
    for k in range(count):
        if not is_within(context.space, dets + k, truncation + 2):
            continue
        shape = clusters[k].shape
        flux = (1 - 2 * clusters[k].odd) * job.flux[shape]
        # The representative may be the mirror image of the drawn shape, whose routes differ.
        spawn_from(spawner, dets + k, shape_of(&context.space.shapes, dets + k), flux / context.weight, FROM_INITIATOR)
        if context.space.shapes.distance[shape] <= truncation and is_within(context.space, dets + k, truncation):
            post(context.mail, spawner.lane, dets + k,
                 tag(<float>(flux * (job.energy - diagonal_element(context.h, dets + k))), FROM_INITIATOR))
        if job.trial != NULL:
            overlap = overlap_of(job.trial, dets + k)
            overlaps[0] += flux * overlap.residual
            overlaps[1] += flux * overlap.trial


cdef void run_task(const Job* job, const Det* width, int64_t task, int lane) noexcept nogil:
    cdef Spawner spawner
    cdef Cluster clusters[BATCH]
    cdef Cluster done[BATCH + 1]
    cdef Det flips[BATCH]
    cdef Det done_flips[BATCH + 1]
    cdef Det nothing = xor(<const Det*>job.context.h.reference, job.context.h.reference)
    cdef double overlaps[2]
    cdef int32_t shape = 0
    cdef int count, complete
    cdef bint first
    begin_task(&spawner, &job.context, lane, open_stream(job.context.seed, job.context.step, CLUSTERS, task))
    cdef double comb = random_fraction(&spawner.stream)
    overlaps[0] = overlaps[1] = 0
    while True:
        count = 0
        while count < BATCH and (comb >= 1 or shape + 1 < job.pool.shape_count):
            if comb >= 1:
                flips[count], clusters[count] = nothing, Cluster(shape, shape, 0, 0, 0)
                count += 1
                comb -= 1
            else:
                shape += 1
                comb += job.draws[shape]
        if count == 0:
            break
        complete, first = 0, True
        while count:
            choose_factors(job.pool, width, clusters, count, first, &spawner.stream)
            count, first = apply_factors(job.pool, flips, clusters, count, done_flips, done, &complete), False
        use_clusters(job, &spawner, done_flips, done, complete, overlaps)
    finish_batch(&spawner, width)
    job.overlaps[2 * task], job.overlaps[2 * task + 1] = overlaps[0] / job.context.weight, overlaps[1] / job.context.weight


cdef void run_lane(const Job* job, int64_t first_task, int64_t tasks, int lane) noexcept nogil:
    cdef int64_t task, lanes = job.context.mail.lanes
    for task in range(first_task + tasks * lane // lanes, first_task + tasks * (lane + 1) // lanes):
        if job.context.h.words == 1:
            run_task(job, <const Det1*>NULL, task, lane)
        elif job.context.h.words == 2:
            run_task(job, <const Det2*>NULL, task, lane)
        elif job.context.h.words == 4:
            run_task(job, <const Det4*>NULL, task, lane)
        else:
            run_task(job, <const Det8*>NULL, task, lane)


def spawn_clusters(sampler, pool, connections, mailbox, step, double weight, double energy, const double[::1] draws,
                   const double[::1] flux, tasks, double[:, ::1] overlaps, int threads):
    """Post a sample of -weight (H - energy) applied to the composite clusters, for a range of equal tasks."""
    cdef Job job = Job(make_context(sampler, mailbox, step, weight), <const Pool*>unwrap(pool), NULL, &draws[0],
                       &flux[0], energy, &overlaps[0, 0])
    cdef int64_t first_task = tasks.start, count = len(tasks)
    cdef int lane
    if connections is not None:
        job.trial = <const Table*>unwrap(connections)
    for lane in prange(job.context.mail.lanes, nogil=True, schedule="dynamic", num_threads=threads):
        run_lane(&job, first_task, count, lane)
    if job.context.mail.out_of_memory:
        raise MemoryError
