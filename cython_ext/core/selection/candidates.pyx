"""The determinants that H reaches from a selected vector, and the sum of the strong terms of (H psi) on each.

Terms travel through a mailbox, so their sums are the same on any number of threads and ranks.
"""
import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs, isnan, sqrt
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free, malloc
from libc.string cimport memcpy, memset

from acceptance cimport Space, is_within
from buffer cimport Buffer, free_buffers, new_buffers, reserve
from determinant cimport MAX_BITS, Det, Det1, Det2, Det4, Det8, list_bits, multiplicity, representative
from intrinsics cimport is_raised, unwrap
from mailbox cimport FROM_CORE, FloatBits, Mail, buffer_for, post, tag, untag
from shapes cimport shape_of
from slater_condon cimport Integrals, diagonal_element
from sorted_moves cimport SortedRows, move_size
from stopping cimport poll, stop_flag
from terms cimport Distinct, make_move, slot_bits_for, take_term, terms_in

cdef enum:
    BINS = 4096  # of a size: the exponent and the first four bits of a float


cdef struct Job:
    const Integrals* h
    const SortedRows* rows
    const Space* space  # NULL where every determinant is allowed
    Mail* mail
    const double* amplitudes
    double threshold
    const int64_t* first_parent  # of each lane, and the end of the last
    const int* stop
    double energy  # of the vector. With NaN the sums are wanted as they are
    int64_t quota  # of each shard's determinants, the strongest


cdef inline void offer(const Job* job, Buffer* lane, const Det* child, double term) noexcept nogil:
    cdef Det stored = representative(child, job.h.spin_flip)
    cdef int32_t shape
    if job.space != NULL:
        shape = shape_of(&job.space.shapes, child)
        if shape < 0 or job.space.shapes.distance[shape] > job.space.truncation:
            return
        if not is_within(job.space, child, job.space.truncation):
            return
    post(job.mail, buffer_for(job.mail, lane, &stored), &stored, tag(<float>term, 0))


cdef void offer_moves(const Job* job, Buffer* lane, const Det* det, double amplitude) noexcept nogil:
    cdef int filled[MAX_BITS]
    cdef int first, second, i, j, electrons = list_bits(det, filled)
    cdef double element, weakest = job.threshold / fabs(amplitude)
    cdef const uint64_t* moves
    cdef int32_t k
    cdef Det child
    for first in range(electrons):
        for second in range(first, electrons):
            i, j = filled[first], filled[second]
            moves = job.rows.moves[job.rows.bits * i + j]
            for k in range(job.rows.count[job.rows.bits * i + j]):
                if move_size(moves[k]) < weakest:
                    break
                element = make_move(job.h, det, i, j, moves[k], &child)
                if element != 0 and fabs(element) >= weakest:
                    offer(job, lane, &child, amplitude * element)


cdef void run_lane(const Job* job, const Det* dets, int lane) noexcept nogil:
    cdef Buffer* buffers = job.mail.buffers + (<size_t>lane << job.mail.shard_bits)
    cdef Py_ssize_t k
    for k in range(job.first_parent[lane], job.first_parent[lane + 1]):
        if is_raised(job.stop):
            return
        post(job.mail, buffer_for(job.mail, buffers, dets + k), dets + k, FROM_CORE)  # marks it as selected
        if job.amplitudes[k] != 0:
            offer_moves(job, buffers, dets + k, job.amplitudes[k])


cdef int64_t merge_terms(const Mail* mail, int shard, int64_t terms, Det* dets, double* sums) noexcept nogil:
    """Write the shard's distinct determinants that are not selected, with their sums. Returns how many, or -1."""
    cdef int lane, slot_bits = slot_bits_for(terms)
    cdef int64_t k, kept = 0
    cdef int32_t number
    cdef uint32_t tagged
    cdef Buffer* buffer
    cdef Distinct seen = Distinct(<int32_t*>calloc((1LL << slot_bits) + terms, 4), slot_bits, mail.shard_bits, 0)
    if seen.slots == NULL:
        return -1
    cdef int32_t* selected = seen.slots + (1LL << slot_bits)
    for lane in range(mail.lanes):
        buffer = mail.buffers + (lane << mail.shard_bits) + shard
        for k in range(terms_in(buffer, dets)):
            number = take_term(&seen, dets, buffer, k, &tagged)
            sums[number] += untag(tagged)
            selected[number] |= tagged & FROM_CORE
        free(buffer.data)
        buffer[0] = Buffer(NULL, 0, 0)
    for k in range(seen.count):
        dets[kept], sums[kept] = dets[k], sums[k]
        kept += not selected[k]
    free(seen.slots)
    return kept


cdef void to_first_order(const Job* job, const Det* dets, double* values, int64_t count, double* totals) noexcept nogil:
    """The lower root of each 2 x 2 problem stays finite where a determinant lies as low as the state."""
    cdef double coupling, half_gap
    cdef int64_t k
    for k in range(count):
        coupling = values[k] / sqrt(multiplicity(dets + k, job.h.spin_flip))
        half_gap = fabs(diagonal_element(job.h, dets + k) - job.energy) / 2
        values[k] = -coupling / (half_gap + sqrt(half_gap * half_gap + coupling * coupling) + 1e-12)
        totals[1] += values[k] * coupling
        totals[2] += values[k] * values[k]


cdef inline int bin_of(double value) noexcept nogil:
    cdef FloatBits size
    size.value = <float>fabs(value)
    return size.bits >> 19 & (BINS - 1)


cdef bint keep_strongest(const Det* dets, const double* values, int64_t count, int64_t quota,
                         Buffer* records) noexcept nogil:
    """The `quota` at least, each as its words and its value. False if memory ran out."""
    cdef int32_t in_bin[BINS]
    cdef int64_t k, kept = 0
    cdef int lowest = BINS
    memset(in_bin, 0, sizeof(in_bin))
    for k in range(count):
        in_bin[bin_of(values[k])] += 1
    while kept < min(quota, count):
        lowest -= 1
        kept += in_bin[lowest]
    if not reserve(records, (kept + 1) * (sizeof(dets[0]) + 8)):
        return False
    for k in range(count):
        memcpy(records.data + records.size, dets + k, sizeof(dets[0]))
        memcpy(records.data + records.size + sizeof(dets[0]), values + k, 8)
        records.size += (sizeof(dets[0]) + 8) * (bin_of(values[k]) >= lowest)
    return True


cdef bint finish_shard(const Job* job, const Det* like, int shard, int64_t terms, double* totals,
                       Buffer* records) noexcept nogil:
    """False if memory ran out."""
    cdef Det* dets = <Det*>malloc((terms + 1) * sizeof(like[0]))
    cdef double* values = <double*>calloc(terms + 1, 8)
    cdef int64_t count = merge_terms(job.mail, shard, terms, dets, values) if dets != NULL and values != NULL else -1
    if not isnan(job.energy):
        to_first_order(job, dets, values, count, totals)
    cdef bint fits = count >= 0 and keep_strongest(dets, values, count, job.quota, records)
    totals[0] = count
    free(dets)
    free(values)
    return fits


def find_candidates(elements, moves, acceptance, office, const uint64_t[:, ::1] dets, const double[::1] amplitudes,
                    double threshold, double energy, double most, int threads):
    """The determinants outside `dets`, from the terms with |H amplitude| >= threshold, in the shards of this rank.

    Returns those that hold the `most` strongest, with their sums, or given an `energy` their first-order amplitudes.
    Last come the count, the second-order energy and the first-order weight of each shard.
    """
    cdef const int64_t[::1] first_parent = office.first_parent
    cdef Job job = Job(<const Integrals*>unwrap(elements), <const SortedRows*>unwrap(moves), NULL,
                       <Mail*>unwrap(office.mailbox), &amplitudes[0], threshold, &first_parent[0], stop_flag(), energy,
                       0)
    cdef int lane, shard, words = job.h.words, shards = 1 << job.mail.shard_bits, fitted = 0
    cdef double share = min(most, 1e12) / shards
    job.quota = <int64_t>(share + 6 * sqrt(share) + 20)  # a hash fills the shards evenly
    if acceptance is not None:
        job.space = <const Space*>unwrap(acceptance)
    for lane in prange(job.mail.lanes, nogil=True, schedule="dynamic", num_threads=threads):
        if words == 1:
            run_lane(&job, <const Det1*>&dets[0, 0], lane)
        elif words == 2:
            run_lane(&job, <const Det2*>&dets[0, 0], lane)
        elif words == 4:
            run_lane(&job, <const Det4*>&dets[0, 0], lane)
        else:
            run_lane(&job, <const Det8*>&dets[0, 0], lane)
    poll()
    if job.mail.out_of_memory:
        raise MemoryError
    mailbox = office.deliver()
    job.mail = <Mail*>unwrap(mailbox)
    cdef int64_t[::1] terms = mailbox.sizes().sum(axis=0) // (8 * words + 4)
    cdef double[:, ::1] totals = np.zeros((shards, 8))  # a cache line for each shard
    cdef const uint64_t* like = &dets[0, 0]
    cdef Buffer* kept = new_buffers(shards)
    try:
        for shard in prange(shards, nogil=True, schedule="dynamic", num_threads=threads):
            if is_raised(job.stop) or not terms[shard]:
                fitted += 1
            elif words == 1:
                fitted += finish_shard(&job, <const Det1*>like, shard, terms[shard], &totals[shard, 0], kept + shard)
            elif words == 2:
                fitted += finish_shard(&job, <const Det2*>like, shard, terms[shard], &totals[shard, 0], kept + shard)
            elif words == 4:
                fitted += finish_shard(&job, <const Det4*>like, shard, terms[shard], &totals[shard, 0], kept + shard)
            else:
                fitted += finish_shard(&job, <const Det8*>like, shard, terms[shard], &totals[shard, 0], kept + shard)
        poll()
        if fitted < shards:
            raise MemoryError
        records = joined(kept, shards).view(np.uint64).reshape(-1, words + 1)
    finally:
        free_buffers(kept, shards)
    return records[:, :words].copy(), records[:, words].view(np.float64).copy(), np.asarray(totals)[:, :3]


cdef joined(const Buffer* buffers, int count):
    cdef size_t size = 0
    cdef int k
    for k in range(count):
        size += buffers[k].size
    cdef uint8_t[::1] whole = np.empty(size + 8, np.uint8)
    size = 0
    for k in range(count):
        memcpy(&whole[size], buffers[k].data, buffers[k].size)
        size += buffers[k].size
    return np.asarray(whole)[:size]
