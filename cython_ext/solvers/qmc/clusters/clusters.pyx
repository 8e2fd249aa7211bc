"""Composite clusters: the second source of parents in CCMC. excitor_pool.pxd explains how they are drawn.

A cluster of shape s stands for the amplitude flux[s] / weight, so it spawns the same amount at any weight.
It has its own random numbers, so a rank can find out beforehand which cells it will need.
"""
from cython.parallel cimport prange
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memset

from acceptance cimport is_within
from batch cimport BATCH, Selection, mark, select_marked, unmark_all
from connections cimport Overlap, Table, home_slot, overlap_of
from determinant cimport Det, Det1, Det2, Det4, Det8, mirrored_if, overlaps, product_is_odd, representative, words, xor
from excitor_pool cimport LotCell, Pool, ShapeEntry, SplitCell
from intrinsics cimport choose, is_raised, popcount, prefetch, unwrap
from mailbox cimport FROM_INITIATOR, tag
from random_stream cimport CLUSTERS, FACTORS, open_stream, random_bits, random_fraction, take_below
from slater_condon cimport diagonal_element
from spawner cimport Context, Spawner, begin_task, make_context, send, spawn_from
from stopping cimport poll, stop_flag


cdef struct Job:
    Context context
    const Pool* pool
    const Table* trial  # NULL without a trial vector
    const double* draws  # [shape]: mean number of clusters in one task
    const double* flux  # [shape]
    double energy
    double* trial_sums  # [task]: the clusters' part of <psi|H - E_psi|Psi> and of <psi|Psi>
    uint8_t* is_needed  # [cell]: unless this is NULL, it is all that is found


cdef struct Cluster:
    int32_t shape
    int32_t rest  # the shape that is still to be drawn; zero when the cluster is complete
    int32_t odd
    bint last  # the next factor takes all the rest
    const SplitCell* split
    const uint64_t* excitor  # the cell of the next factor
    uint64_t stream
    uint64_t bits  # random: a cut in the high half, and whether to mirror the factor in the lowest bit


cdef inline uint64_t place_among_held(const uint64_t* held, uint64_t cell) noexcept nogil:
    held += 2 * (cell >> 6)
    return held[1] + popcount(held[0] & ((1ULL << (cell & 63)) - 1))


cdef inline void choose_factors(const Job* job, const Det* width, Cluster* clusters, const Selection* growing,
                                bint first) noexcept nogil:
    """Draw a split of each cluster's remaining shape, and the cell of an excitor for its factor."""
    cdef const Pool* pool = job.pool
    cdef const ShapeEntry* entry
    cdef const LotCell* lot
    cdef Cluster* cluster
    cdef uint64_t bits, cell
    cdef int k, side, mirror
    for k in range(growing.count):
        cluster = clusters + growing.items[k]
        entry, bits = pool.shapes + cluster.rest, random_bits(&cluster.stream)
        cluster.last = (not first) & (((bits & 0xffffffffULL) < entry.stop) | (entry.splits == 0))
        cluster.split = pool.splits + entry.first_split + take_below(&bits, entry.splits)
        cluster.bits = bits
        prefetch(cluster.split)
    for k in range(growing.count):
        cluster = clusters + growing.items[k]
        side, bits = (cluster.bits >> 32) >= cluster.split.cut, random_bits(&cluster.stream)
        entry = pool.shapes + choose(cluster.last, cluster.rest, cluster.split.factor[side])
        cluster.rest = <int32_t>choose(cluster.last, 0, cluster.split.rest[side])
        mirror = (entry.mirror + (bits & 1)) >> 1
        lot = pool.lots + entry.first_lot + take_below(&bits, entry.lots)
        side, bits = (bits >> 32) >= lot.cut, random_bits(&cluster.stream)
        cell = lot.first[side] + take_below(&bits, lot.count[side])
        if job.is_needed != NULL:
            job.is_needed[cell] = True
            continue
        if pool.held != NULL:
            cell = place_among_held(pool.held, cell)
        cluster.excitor = pool.excitors + cell * (1 + 2 * words(width))
        cluster.bits = bits & ~1ULL | mirror
        prefetch(cluster.excitor)
        prefetch(cluster.excitor + 2 * words(width))


cdef inline void drop_complete(const Cluster* clusters, Selection* growing) noexcept nogil:
    cdef int k
    for k in range(growing.count):
        mark(growing, growing.items[k], clusters[growing.items[k]].rest != 0)
    select_marked(growing)


cdef inline void apply_factors(Det* flips, Cluster* clusters, Selection* growing, Selection* complete) noexcept nogil:
    """Multiply each cluster by its factor. Pauli collisions drop out."""
    cdef Cluster* cluster
    cdef Det factor
    cdef int k, item, side
    cdef bint valid
    for k in range(growing.count):
        item = growing.items[k]
        cluster = clusters + item
        side = cluster.bits >= cluster.excitor[0]
        factor = mirrored_if(<const Det*>(cluster.excitor + 1) + side, cluster.bits & 1)
        valid = not overlaps(flips + item, &factor)
        cluster.odd ^= product_is_odd(flips + item, &factor) ^ (cluster.excitor[0] >> side & 1)
        flips[item] = xor(flips + item, factor.word)
        mark(growing, item, valid & (cluster.rest != 0))
        mark(complete, item, valid & (cluster.rest == 0))
    select_marked(growing)


cdef inline void use_clusters(const Job* job, Spawner* spawner, const Det* flips, const Cluster* clusters,
                              const Selection* complete, double* trial_sums) noexcept nogil:
    """Let each cluster die, spawn and count in the trial energy."""
    cdef const Context* context = &job.context
    cdef const Cluster* cluster
    cdef Det dets[BATCH]
    cdef Det det
    cdef Overlap overlap
    cdef double amplitude
    cdef int k, count = 0, truncation = context.space.truncation
    for k in range(complete.count):
        cluster, det = clusters + complete.items[k], xor(flips + complete.items[k], context.h.reference)
        if not is_within(context.space, &det, truncation + 2):
            continue
        amplitude = (1 - 2 * cluster.odd) * job.flux[cluster.shape] / context.weight
        dets[count] = representative(&det, context.h.spin_flip)
        spawner.parents[count].amplitude, spawner.parents[count].flags = amplitude, FROM_INITIATOR
        if job.trial != NULL:
            prefetch(home_slot(job.trial, dets + count))
        count += 1
        if context.space.shapes.distance[cluster.shape] <= truncation:
            amplitude *= -context.weight * (diagonal_element(context.h, &det) - job.energy)
            send(spawner, &det, tag(<float>amplitude, FROM_INITIATOR))
    spawn_from(spawner, dets, count)
    if job.trial != NULL:
        for k in range(count):
            overlap = overlap_of(job.trial, dets + k)
            trial_sums[0] += spawner.parents[k].amplitude * overlap.residual
            trial_sums[1] += spawner.parents[k].amplitude * overlap.trial


cdef void run_task(const Job* job, const Det* width, int64_t task, int lane) noexcept nogil:
    cdef Spawner spawner
    cdef Selection growing, complete
    cdef Cluster clusters[BATCH]
    cdef Det flips[BATCH]
    cdef double trial_sums[2]
    cdef int32_t shape = 0
    cdef int k
    cdef bint first
    begin_task(&spawner, &job.context, lane, open_stream(job.context.seed, job.context.step, CLUSTERS, task))
    cdef uint64_t stream = open_stream(job.context.seed, job.context.step, FACTORS, task)
    cdef double comb = random_fraction(&stream)
    trial_sums[0] = trial_sums[1] = 0
    unmark_all(&growing)
    unmark_all(&complete)
    while comb >= 1 or shape + 1 < job.pool.shape_count:
        growing.count, first = 0, True
        while growing.count < BATCH and (comb >= 1 or shape + 1 < job.pool.shape_count):
            if comb < 1:
                shape += 1
                comb += job.draws[shape]
                continue
            k = growing.count
            growing.items[k], clusters[k].shape, clusters[k].rest, clusters[k].odd = k, shape, shape, 0
            clusters[k].stream = random_bits(&stream)
            growing.count += 1
            comb -= 1
        memset(flips, 0, sizeof(flips))
        while growing.count:
            choose_factors(job, width, clusters, &growing, first)
            if job.is_needed == NULL:
                apply_factors(flips, clusters, &growing, &complete)
            else:
                drop_complete(clusters, &growing)
            first = False
        select_marked(&complete)
        use_clusters(job, &spawner, flips, clusters, &complete, trial_sums)
    job.trial_sums[2 * task], job.trial_sums[2 * task + 1] = trial_sums[0], trial_sums[1]


cdef void run_lane(const Job* job, int64_t first_task, int64_t tasks, int lane, const int* stop) noexcept nogil:
    cdef int64_t task, lanes = job.context.mail.lanes
    for task in range(first_task + tasks * lane // lanes, first_task + tasks * (lane + 1) // lanes):
        if is_raised(stop):
            return
        if job.context.h.words == 1:
            run_task(job, <const Det1*>NULL, task, lane)
        elif job.context.h.words == 2:
            run_task(job, <const Det2*>NULL, task, lane)
        elif job.context.h.words == 4:
            run_task(job, <const Det4*>NULL, task, lane)
        else:
            run_task(job, <const Det8*>NULL, task, lane)


def spawn_clusters(sampler, pool, connections, mailbox, step, double weight, double energy, const double[::1] draws,
                   const double[::1] flux, tasks, double[:, ::1] trial_sums, int threads, uint8_t[::1] is_needed=None):
    """Post a sample of -weight (H - energy) applied to the composite clusters, for a range of equal tasks.

    With `is_needed`, only mark the cells that this would read.
    """
    cdef Job job = Job(make_context(sampler, mailbox, step, weight), <const Pool*>unwrap(pool), NULL, &draws[0],
                       &flux[0], energy, &trial_sums[0, 0], NULL)
    cdef int64_t first_task = tasks.start, count = len(tasks)
    cdef int lane
    cdef const int* stop = stop_flag()
    if is_needed is not None:
        job.is_needed = &is_needed[0]
    if connections is not None:
        job.trial = <const Table*>unwrap(connections)
    for lane in prange(job.context.mail.lanes, nogil=True, schedule="dynamic", num_threads=threads):
        run_lane(&job, first_task, count, lane, stop)
    poll()
    if job.context.mail.out_of_memory:
        raise MemoryError
