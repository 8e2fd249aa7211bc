# Drawing a term of the normal-ordered Hamiltonian by its importance, and applying it to an excitation.
# Spin orbitals are numbered with the particles first. A *source* is one of them, or a pair, that a term empties.
from libc.stdint cimport int16_t, int64_t
from libc.string cimport memmove

from excitation_tensors cimport HIGHEST_LEVEL, HOLES, PARTICLES, Excitation, minus, place_of, plus
from moments cimport importance
from slater_condon cimport Integrals, antisymmetrised, triangle


ctypedef struct Moves:
    const Integrals* integrals
    Py_ssize_t orbitals, particles, classes
    const int64_t* bits
    const int64_t* charges
    const int64_t* class_charges  # ascending
    const int64_t* class_starts  # in `by_charge`
    const int64_t* by_charge  # the orbitals, ascending within a class
    const double* fock  # [p, q]
    float* weights  # [source, the higher target]: p with itself is the source of one electron
    double* totals  # [source]


cdef inline double scan_targets(const Moves* moves, int p, int q, int r, double until, int* s) noexcept nogil:
    """The summed importance of the terms with a second target s below r. It stops at the s where that passes `until`.

    Diagonal terms are the largest, and are left out, since they lead nowhere.
    """
    s[0] = -1
    if p == q:
        return importance(moves.fock[p * moves.orbitals + r]) * (r != p)
    cdef int64_t charge = minus(plus(moves.charges[p], moves.charges[q]), moves.charges[r])
    cdef Py_ssize_t k, own = place_of(moves.class_charges, moves.classes, charge)
    cdef double weight, total = 0
    if own < 0:
        return 0
    for k in range(moves.class_starts[own], moves.class_starts[own + 1]):
        if moves.by_charge[k] >= r or total > until:
            break
        weight = importance(antisymmetrised(moves.integrals, moves.bits[p], moves.bits[q], moves.bits[r],
                                            moves.bits[moves.by_charge[k]]))
        if weight and (r != p or moves.by_charge[k] != q):
            total, s[0] = total + weight, moves.by_charge[k]
    return total


cdef inline int source_orbital(const Moves* moves, const Excitation* parent, int k) noexcept nogil:
    return parent.members[PARTICLES][k] if k < parent.level else moves.particles + k - parent.level


cdef inline double scan_sources(const Moves* moves, const Excitation* parent, double until, int* pair) noexcept nogil:
    """The same over the sources, which are the parent's particles and all that the reference fills."""
    cdef int i, j
    cdef double total = 0
    for i in range(parent.level + moves.orbitals - moves.particles):
        for j in range(i + 1):
            pair[0], pair[1] = source_orbital(moves, parent, i), source_orbital(moves, parent, j)
            total += moves.totals[triangle(pair[0], pair[1])]
            if total > until:
                return total
    return total


cdef inline double draw_move(const Moves* moves, Excitation* excitation, const double* fractions) noexcept nogil:
    """Returns the importance of all the terms that might have been drawn, or 0 if this one gives nothing."""
    cdef int orbitals[4]  # two that are emptied, and two that are filled
    cdef int r
    cdef double total = scan_sources(moves, excitation, 1e300, orbitals)
    scan_sources(moves, excitation, fractions[0] * total, orbitals)
    cdef int64_t source = triangle(orbitals[0], orbitals[1])
    cdef const float* weights = moves.weights + source * moves.orbitals
    cdef double left = fractions[1] * moves.totals[source]
    for r in range(moves.orbitals):
        left -= weights[r]
        if left < 0:
            orbitals[2] = r
            scan_targets(moves, orbitals[0], orbitals[1], r, fractions[2] * weights[r], orbitals + 3)
            orbitals[1] = -1 if orbitals[0] == orbitals[1] else orbitals[1]
            return total * apply_move(moves, excitation, orbitals)
    return 0


cdef inline bint apply_move(const Moves* moves, Excitation* excitation, const int* orbitals) noexcept nogil:
    """In normal order, particles and holes are removed before any is made."""
    cdef int counts[2]
    cdef int adding, k, side, place, orbital
    cdef int16_t* members
    counts[0] = counts[1] = excitation.level
    for adding in range(2):
        for k in range(4):
            side = HOLES if orbitals[k] >= moves.particles else PARTICLES
            if orbitals[k] < 0 or adding != ((k < 2) == (side == HOLES)):
                continue
            members, orbital, place = excitation.members[side], orbitals[k] - side * moves.particles, 0
            while place < counts[side] and members[place] < orbital:
                place += 1
            if adding == (place < counts[side] and members[place] == orbital) or counts[side] + adding > HIGHEST_LEVEL:
                return False
            counts[side] += 2 * adding - 1
            memmove(members + place + adding, members + place + 1 - adding, 2 * (counts[side] - place - adding))
            if adding:
                members[place] = orbital
    excitation.level = counts[0]
    return True
