"""The terms of the second-order correction, for excitations that are drawn or given. cc/correction/terms.py has the
equations, and makes the tables. Each term is worked out by itself, so any number of threads gives the same bits.
"""
from cython.parallel cimport prange, threadid
from libc.stdint cimport int32_t, int64_t, uint8_t, uint32_t, uint64_t
from libc.stdlib cimport calloc, free

from excitation_tensors cimport (HIGHEST_LEVEL, HOLES, PARTICLES, Excitation, Lines, Membership, Part, Side, Tensor,
                                 View, all_of, element, string_of)
from intrinsics cimport is_raised, lowest_bit, popcount, unwrap
from moments cimport (Evaluation, Node, Program, Term, node_view, split_sign, sum_with_importance, turn_to)
from part_memory cimport release
from slater_condon cimport Integrals, triangle
from stopping cimport poll, stop_flag
from strings cimport Strings
from weighted_moves cimport Moves, draw_move, scan_targets

import numpy as np

HIGHEST = HIGHEST_LEVEL
EXCITATION = np.dtype([("level", np.int32), ("members", np.int16, (2, HIGHEST_LEVEL))])
OUTCOME = np.dtype([(name, float) for name in ("value", "importance", "work")])

cdef enum:
    DEEPEST = 16  # joins within joins


ctypedef struct Outcome:
    double value, importance, work


ctypedef struct Correction:
    Program program
    Moves moves
    int highest_level  # of the space
    const int32_t* moments  # [level]: its node, or -1
    const int32_t* couplings  # the same, for <Psi|H|K>
    Membership memberships[HIGHEST_LEVEL + 1]  # their strings are those of the tensor of that number
    const Excitation* references
    const double* coefficients
    Py_ssize_t reference_count
    const double* energies[2]  # [orbital]: of making the particle or the hole
    const double* vacancies  # [hole]
    double smallest_gap


cdef class CorrectionTerms:
    cdef Correction own
    cdef object owners

    def __init__(self, tables):
        cdef Correction* own = &self.own
        tensors = np.zeros(len(tables.tensors) * sizeof(Tensor), np.uint8)
        self.owners = tables, tensors
        for k, tensor in enumerate(tables.tensors):
            (<Tensor*>start_of(tensors))[<int>k] = as_tensor(tensor)
        for k in range(2):
            own.program.sides[k] = as_side(tables.sides[k])
            own.energies[k] = <double*>start_of(tables.energies[k])
        for k, lines in enumerate(tables.lines):
            own.program.lines[k] = as_lines(lines)
        for k, (holes, particles, is_inside) in enumerate(tables.memberships):
            own.memberships[k].kinds[HOLES] = <int32_t*>start_of(holes)
            own.memberships[k].kinds[PARTICLES] = <int32_t*>start_of(particles)
            own.memberships[k].is_inside = <uint8_t*>start_of(is_inside)
            own.memberships[k].particle_kinds = is_inside.shape[1]
        own.program.tensors, own.program.node_count = <Tensor*>start_of(tensors), len(tables.nodes)
        own.program.nodes, own.program.terms = <Node*>start_of(tables.nodes), <Term*>start_of(tables.terms)
        own.moments, own.couplings = <int32_t*>start_of(tables.moments), <int32_t*>start_of(tables.couplings)
        own.references, own.reference_count = <Excitation*>start_of(tables.references), len(tables.references)
        own.coefficients, own.vacancies = <double*>start_of(tables.coefficients), <double*>start_of(tables.vacancies)
        own.highest_level, own.smallest_gap = len(tables.memberships) - 1, tables.smallest_gap
        own.moves = as_moves(tables.moves)
        weigh_moves(&own.moves)

    def move(self, excitations, const double[:, ::1] fractions):
        """In place, each by three random numbers. Returns what `draw_move` does, or 0 for those left in the space."""
        cdef Excitation* drawn = <Excitation*>start_of(excitations)
        cdef double[::1] totals = np.empty(len(excitations))
        cdef Py_ssize_t k
        with nogil:
            for k in range(totals.shape[0]):
                totals[k] = draw_move(&self.own.moves, drawn + k, &fractions[k, 0])
                if totals[k] and is_inside(&self.own, drawn + k, all_of(drawn + k)):
                    totals[k] = 0
        return np.asarray(totals)

    def couplings(self, excitations, int threads, bint is_marking=False):
        """<Psi|H|K>, and the summed importance of the ways to reach K."""
        return self._evaluate(excitations, threads, True, is_marking)

    def coefficients(self, excitations, int threads, bint is_marking=False):
        """<K|dT|C>, which costs far more."""
        return self._evaluate(excitations, threads, False, is_marking)

    cdef _evaluate(self, excitations, int threads, bint is_coupling, bint is_marking):
        """Those in the space, or too high to be reached from it, give zeros."""
        outcomes = np.zeros(len(excitations), OUTCOME)
        cdef Outcome* found = <Outcome*>start_of(outcomes)
        cdef Excitation* drawn = <Excitation*>start_of(excitations)
        cdef Py_ssize_t k, masks = 1 << min(self.own.highest_level + 2, <int>HIGHEST_LEVEL)
        cdef int64_t[:, :, ::1] charges = np.empty((threads, 2, masks), np.int64)
        cdef uint32_t[:, :, ::1] parts = np.empty((threads, 2, DEEPEST * masks), np.uint32)
        cdef const int* flag = stop_flag()
        cdef Py_ssize_t count = len(excitations)
        cdef bint has_run_out = False
        cdef Evaluation* jobs = <Evaluation*>calloc(threads, sizeof(Evaluation))
        if jobs == NULL:
            raise MemoryError
        for k in range(2 * threads):
            jobs[k // 2].program, jobs[k // 2].matrices.round = &self.own.program, 1
            jobs[k // 2].is_marking = is_marking
            jobs[k // 2].charges[k % 2] = &charges[k // 2, k % 2, 0]
            jobs[k // 2].parts[k % 2] = &parts[k // 2, k % 2, 0]
        for k in prange(count, nogil=True, num_threads=threads, schedule="dynamic", chunksize=4):
            if not is_raised(flag):
                evaluate_term(&self.own, jobs + threadid(), drawn + k, is_coupling, found + k)
        for k in range(threads):
            has_run_out |= jobs[k].memory.has_run_out or jobs[k].matrices.has_run_out
            release(&jobs[k].memory)
            release(&jobs[k].matrices)
        free(jobs)
        poll()
        if has_run_out:
            raise MemoryError
        return outcomes


cdef void evaluate_term(const Correction* own, Evaluation* job, const Excitation* excitation, bint is_coupling,
                        Outcome* outcome) noexcept nogil:
    if excitation.level > own.highest_level + 2 or is_inside(own, excitation, all_of(excitation)):
        return
    turn_to(job, excitation)
    job.work = 0
    if is_coupling:
        sum_with_importance(job, own.couplings[excitation.level], &outcome.value, &outcome.importance)
    else:
        outcome.value = first_order_coefficient(own, job)
    outcome.work = job.work


cdef bint is_inside(const Correction* own, const Excitation* whole, Part part) noexcept nogil:
    cdef int side, level = popcount(part.masks[0])
    cdef int32_t kinds[2]
    if level > own.highest_level:
        return False
    for side in range(2):
        kinds[side] = string_of(own.program.tensors[level].created[side], whole, side, part.masks[side])
        if kinds[side] < 0:
            return False
        kinds[side] = own.memberships[level].kinds[side][kinds[side]]
    return own.memberships[level].is_inside[kinds[HOLES] * own.memberships[level].particle_kinds + kinds[PARTICLES]]


cdef double first_order_coefficient(const Correction* own, Evaluation* job) noexcept nogil:
    """<K|dT|C>: each reference within K, times the first-order amplitude of the rest."""
    cdef Py_ssize_t k
    cdef Part rest, whole = all_of(&job.whole)
    cdef View moment
    cdef int level
    cdef double total = 0
    for k in range(own.reference_count):
        if not without(&job.whole, own.references + k, &rest) or is_inside(own, &job.whole, rest):
            continue
        level = job.whole.level - own.references[k].level
        if own.moments[level] >= 0 and node_view(job, own.moments[level], rest, &moment):
            total -= ((1 - 2 * (level * own.references[k].level & 1)) * split_sign(whole, rest) * own.coefficients[k]
                      * element(&moment, 0, 0) / denominator(own, &job.whole, rest))
    return total


cdef bint without(const Excitation* whole, const Excitation* part, Part* rest) noexcept nogil:
    """False unless it lies within the whole."""
    cdef int side, k, place
    for side in range(2):
        rest.masks[side], place = (1 << whole.level) - 1, 0
        for k in range(part.level):
            while place < whole.level and whole.members[side][place] < part.members[side][k]:
                place += 1
            if place == whole.level or whole.members[side][place] != part.members[side][k]:
                return False
            rest.masks[side] ^= 1 << place
    return True


cdef double denominator(const Correction* own, const Excitation* whole, Part part) noexcept nogil:
    cdef double gap = 0, vacancy = 0
    cdef int side, orbital
    cdef uint32_t mask
    for side in range(2):
        mask = part.masks[side]
        while mask:
            orbital, mask = whole.members[side][lowest_bit(mask)], mask & (mask - 1)
            gap += own.energies[side][orbital]
            vacancy = max(vacancy, own.vacancies[orbital]) if side == HOLES else vacancy
    return max(gap, own.smallest_gap) * (1 + vacancy)


cdef int weigh_moves(Moves* moves) except -1:
    cdef int p, q, r, s
    cdef int64_t source
    for p in range(moves.orbitals):
        poll()
        with nogil:
            for q in range(p + 1):
                source = triangle(p, q)
                for r in range(moves.orbitals):
                    moves.weights[source * moves.orbitals + r] = scan_targets(moves, p, q, r, 1e300, &s)
                    moves.totals[source] += moves.weights[source * moves.orbitals + r]
    return 0


cdef void* start_of(array) except NULL:
    return <void*><size_t>array.ctypes.data


cdef Tensor as_tensor(stored) except *:
    cdef Tensor tensor
    layout, values = stored
    tensor.marks = NULL
    if hasattr(values, "marks"):
        tensor.marks = <uint64_t*>start_of(values.marks)
        tensor.marked_before, values = <int64_t*>start_of(values.marked_before), values.fetched
    tensor.values = <float*>start_of(values) if values is not None and len(values) else NULL
    tensor.created[PARTICLES] = <Strings*>unwrap(layout.particles.created.numbering)
    tensor.created[HOLES] = <Strings*>unwrap(layout.holes.created.numbering)
    tensor.row_start, tensor.origin = <int64_t*>start_of(layout.row_start), <int64_t*>start_of(layout.particles.origin)
    tensor.charge_class = <int32_t*>start_of(layout.particles.created.charge_class)
    tensor.classes = layout.particles.origin.shape[1]
    return tensor


cdef Side as_side(given) except *:
    cdef Side side
    side.charges = <int64_t*>start_of(given.charges)
    side.pairs, side.orbitals = <int32_t*>start_of(given.products(1, 1, 2)[1]), len(given)
    for length in range(3):
        side.opened[length] = <Strings*>unwrap(given.strings(length).numbering)
    return side


cdef Lines as_lines(given) except *:
    cdef Lines lines
    lines.lengths, lines.excesses, lines.hole_strings = given.lengths, len(given.excess), given.rows.shape[1]
    lines.excess, lines.first_run = <int64_t*>start_of(given.excess), <int64_t*>start_of(given.first_run)
    lines.runs, lines.sizes = <int32_t*>start_of(given.runs), <int64_t*>start_of(given.sizes)
    lines.strings[PARTICLES] = <int32_t*>start_of(given.particles)
    lines.strings[HOLES] = <int32_t*>start_of(given.holes)
    lines.rows, lines.columns = <int64_t*>start_of(given.rows), <int64_t*>start_of(given.columns)
    return lines


cdef Moves as_moves(given) except *:
    return Moves(<Integrals*>unwrap(given.elements), len(given.bits), given.particles, len(given.class_charges),
                 <int64_t*>start_of(given.bits), <int64_t*>start_of(given.charges),
                 <int64_t*>start_of(given.class_charges), <int64_t*>start_of(given.class_starts),
                 <int64_t*>start_of(given.by_charge), <double*>start_of(given.fock), <float*>start_of(given.weights),
                 <double*>start_of(given.totals))
