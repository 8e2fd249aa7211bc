"""The Epstein-Nesbet energy of a selected vector, sum_a r_a^2 / (E - H_aa) with r_a = sum_i H_ai c_i, without bias.

A term x of at least the size `unit` is summed exactly. A weaker one is hit a Poisson number of times, with the mean
|x| / unit, and each hit counts as +/- unit. After n hits, r^2 - n unit^2 has the mean of the exact r_a^2.
"""
import numpy as np

from cython.parallel cimport prange
from libc.math cimport copysign, fabs, log
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc

from buffer cimport Buffer
from determinant cimport MAX_BITS, Det, Det1, Det2, Det4, Det8, list_bits, multiplicity, representative
from intrinsics cimport is_raised, unwrap
from mailbox cimport FROM_CORE, FROM_INITIATOR, Mail, buffer_for, post, tag, untag
from random_stream cimport SPAWNING, open_stream, random_fraction
from slater_condon cimport Integrals, diagonal_element
from sorted_moves cimport SortedRows, move_size
from stopping cimport poll, stop_flag
from terms cimport Distinct, make_move, slot_bits_for, take_term, terms_in

cdef enum:
    SELECTED = FROM_CORE  # what the mailbox's two flags mean here
    HIT = FROM_INITIATOR
    BATCH = 32  # hits whose moves are sought side by side, so that their waits for memory overlap


cdef struct Job:
    const Integrals* h
    const SortedRows* rows
    Mail* mail
    const double* amplitudes
    const int64_t* first_parent  # of each lane, and the end of the last
    double energy
    double smallest_gap
    double unit
    uint64_t seed
    uint64_t step
    const int* stop


cdef struct Clock:
    # One Poisson process runs through all the weak terms of a determinant, so a row without a hit costs no draw.
    uint64_t stream
    double wait  # the summed sizes of the moves that are passed before the next hit


cdef struct Hit:
    const double* tails
    double left  # the move that is hit is the last whose tail exceeds this
    int32_t first, span  # of the moves among which it lies
    int32_t i, j


cdef struct Hits:
    Hit waiting[BATCH]
    int count


cdef struct Arrivals:
    double exact
    int32_t hits
    int32_t balance  # the positive hits less the negative
    bint selected


cdef inline void wind(Clock* clock, double mean) noexcept nogil:
    clock.wait = -mean * log(1 - random_fraction(&clock.stream))


cdef inline void offer(const Job* job, Buffer* lane, const Det* child, double term, uint32_t flags) noexcept nogil:
    cdef Det stored = representative(child, job.h.spin_flip)
    post(job.mail, buffer_for(job.mail, lane, &stored), &stored, tag(<float>term, flags))


cdef inline void find_moves(Hits* hits) noexcept nogil:
    """One bisection for each hit, all in step."""
    cdef int32_t k, half, spans = 2
    cdef Hit* hit
    while spans > 1:
        spans = 0
        for k in range(hits.count):
            hit = hits.waiting + k
            half = hit.span >> 1
            hit.first += half * (hit.tails[hit.first + half] > hit.left)
            hit.span -= half
            spans |= hit.span


cdef inline void offer_hits(const Job* job, Buffer* lane, const Det* det, double amplitude, Hits* hits) noexcept nogil:
    cdef uint64_t moves[BATCH]
    cdef const Hit* hit
    cdef double element
    cdef Det child
    cdef int k
    find_moves(hits)
    for k in range(hits.count):
        hit = hits.waiting + k
        moves[k] = job.rows.moves[job.rows.bits * hit.i + hit.j][hit.first]
    for k in range(hits.count):
        hit = hits.waiting + k
        element = make_move(job.h, det, hit.i, hit.j, moves[k], &child)
        if fabs(element) > hit.left - hit.tails[hit.first + 1]:  # a single fills only a part of its bound
            offer(job, lane, &child, amplitude * element, HIT)
    hits.count = 0


cdef inline void offer_row(const Job* job, Buffer* lane, const Det* det, double amplitude, double weakest, int i, int j,
                           Clock* clock, Hits* hits) noexcept nogil:
    """A move that is stronger than `weakest` gives a term of at least the unit."""
    cdef const uint64_t* moves = job.rows.moves[job.rows.bits * i + j]
    cdef const double* tails = job.rows.tails[job.rows.bits * i + j]
    cdef int32_t k = 0, length = job.rows.count[job.rows.bits * i + j]
    cdef double element, left
    cdef Det child
    while k < length and move_size(moves[k]) >= weakest:
        element = make_move(job.h, det, i, j, moves[k], &child)
        k += 1
        if fabs(element) > weakest:
            offer(job, lane, &child, amplitude * element, 0)
        elif element != 0:  # a single that is weaker than its bound
            left = fabs(element)
            while clock.wait < left:
                offer(job, lane, &child, amplitude * element, HIT)
                left -= clock.wait
                wind(clock, weakest)
            clock.wait -= left
    left = tails[k]
    while clock.wait < left:
        left -= clock.wait
        wind(clock, weakest)
        hits.waiting[hits.count] = Hit(tails, left, k, length - k, i, j)
        hits.count += 1
        if hits.count == BATCH:
            offer_hits(job, lane, det, amplitude, hits)
    clock.wait -= left


cdef void run_lane(const Job* job, const Det* dets, int lane) noexcept nogil:
    cdef Buffer* buffers = job.mail.buffers + (<size_t>lane << job.mail.shard_bits)
    cdef int filled[MAX_BITS]
    cdef int first, second, electrons
    cdef Py_ssize_t k
    cdef double weakest
    cdef Clock clock
    cdef Hits hits
    hits.count = 0
    for k in range(job.first_parent[lane], job.first_parent[lane + 1]):
        if is_raised(job.stop):
            return
        post(job.mail, buffer_for(job.mail, buffers, dets + k), dets + k, SELECTED)
        if job.amplitudes[k] == 0:
            continue
        clock.stream, weakest = open_stream(job.seed, job.step, SPAWNING, k), job.unit / fabs(job.amplitudes[k])
        wind(&clock, weakest)
        electrons = list_bits(dets + k, filled)
        for first in range(electrons):
            for second in range(first, electrons):
                offer_row(job, buffers, dets + k, job.amplitudes[k], weakest, filled[first], filled[second], &clock,
                          &hits)
        offer_hits(job, buffers, dets + k, job.amplitudes[k], &hits)


cdef inline void add_determinant(const Job* job, const Det* det, const Arrivals* got, double* sums) noexcept nogil:
    """The variance is the sum over the hits of the squared change that each makes, less the pairs counted twice."""
    cdef double unit = job.unit, hits = got.hits, total = got.exact + unit * got.balance
    cdef double gap = max(diagonal_element(job.h, det) - job.energy, job.smallest_gap)
    cdef double scale = 1 / (gap * multiplicity(det, job.h.spin_flip)), square = total * total - hits * unit * unit
    cdef double changes = 4 * (hits * total * total - 2 * total * unit * got.balance + hits * unit * unit)
    sums[0] -= square * scale
    sums[1] += (changes - 2 * unit * unit * hits * (hits - 1)) * (unit * scale) ** 2
    sums[2] += square * scale / gap


cdef bint sum_shard(const Job* job, const Det* like, int shard, int64_t terms, double* sums) noexcept nogil:
    """False if memory ran out."""
    cdef int lane, slot_bits = slot_bits_for(terms)
    cdef int64_t k
    cdef uint32_t tagged
    cdef const Buffer* buffer
    cdef Arrivals* got
    cdef Distinct seen = Distinct(<int32_t*>calloc(1LL << slot_bits, 4), slot_bits, job.mail.shard_bits, 0)
    cdef Det* dets = <Det*>malloc((terms + 1) * sizeof(like[0]))
    cdef Arrivals* arrivals = <Arrivals*>calloc(terms + 1, sizeof(Arrivals))
    cdef bint fits = seen.slots != NULL and dets != NULL and arrivals != NULL
    for lane in range(job.mail.lanes * fits):
        buffer = job.mail.buffers + (lane << job.mail.shard_bits) + shard
        for k in range(terms_in(buffer, dets)):
            got = arrivals + take_term(&seen, dets, buffer, k, &tagged)
            got.selected |= tagged & SELECTED
            if tagged & HIT:
                got.hits += 1
                got.balance += <int32_t>copysign(1, untag(tagged))
            else:
                got.exact += untag(tagged)
    for k in range(seen.count):
        if not arrivals[k].selected and (arrivals[k].hits > 1 or arrivals[k].exact != 0):  # a lone hit gives zero
            add_determinant(job, dets + k, arrivals + k, sums)
    free(seen.slots)
    free(dets)
    free(arrivals)
    return fits


def sample_second_order(elements, moves, office, const uint64_t[:, ::1] dets, const double[::1] amplitudes,
                        double energy, double smallest_gap, double unit, uint64_t seed, uint64_t step, int threads):
    """For each shard of this rank: the energy, its variance and the weight of the first-order vector."""
    cdef const int64_t[::1] first_parent = office.first_parent
    cdef Job job = Job(<const Integrals*>unwrap(elements), <const SortedRows*>unwrap(moves),
                       <Mail*>unwrap(office.mailbox), &amplitudes[0], &first_parent[0], energy, smallest_gap, unit,
                       seed, step, stop_flag())
    cdef int lane, shard, words = job.h.words, fitted = 0
    cdef const uint64_t* first = &dets[0, 0]
    for lane in prange(job.mail.lanes, nogil=True, schedule="dynamic", num_threads=threads):
        if words == 1:
            run_lane(&job, <const Det1*>first, lane)
        elif words == 2:
            run_lane(&job, <const Det2*>first, lane)
        elif words == 4:
            run_lane(&job, <const Det4*>first, lane)
        else:
            run_lane(&job, <const Det8*>first, lane)
    poll()
    if job.mail.out_of_memory:
        raise MemoryError
    mailbox = office.deliver()
    job.mail = <Mail*>unwrap(mailbox)
    cdef int64_t[::1] terms = mailbox.sizes().sum(axis=0) // (8 * words + 4)
    cdef double[:, ::1] sums = np.zeros((len(terms), 8))  # a cache line for each shard
    for shard in prange(1 << job.mail.shard_bits, nogil=True, schedule="dynamic", num_threads=threads):
        if is_raised(job.stop) or not terms[shard]:
            fitted += 1
        elif words == 1:
            fitted += sum_shard(&job, <const Det1*>first, shard, terms[shard], &sums[shard, 0])
        elif words == 2:
            fitted += sum_shard(&job, <const Det2*>first, shard, terms[shard], &sums[shard, 0])
        elif words == 4:
            fitted += sum_shard(&job, <const Det4*>first, shard, terms[shard], &sums[shard, 0])
        else:
            fitted += sum_shard(&job, <const Det8*>first, shard, terms[shard], &sums[shard, 0])
    poll()
    if fitted < len(terms):
        raise MemoryError
    return np.asarray(sums)[:, :3]
