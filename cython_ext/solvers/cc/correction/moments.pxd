# Single elements of the nodes of a program of tensor products: see cc/diagrams.py and cc/tensors/product.py.
# The small nodes are stored whole. Any other is worked out when it is needed, for one part of an excitation, by a sum
# over the ways to split that part between the node's source and a cluster operator.
from libc.math cimport fabs, sqrt
from libc.stdint cimport int16_t, int32_t, int64_t, uint32_t, uint64_t
from libc.stdlib cimport abs
from libc.string cimport memset

from excitation_tensors cimport (HIGHEST_LEVEL, HOLES, PARTICLES, Excitation, Lines, Part, Side, Tensor, View, all_of,
                                 element, members_of, minus, passings, place_of, plus, value_at, view_of)
from intrinsics cimport lowest_bit, popcount
from part_memory cimport Known, Memory, forget, key_of, make_room, recall, remember
from strings cimport Strings, count_up_to, inactive_members, number_of_product

cdef enum:
    ROWS_AT_ONCE = 64
    WORK_OF_A_SPLIT = 3
    MOST_KEPT = 1 << 26  # bytes of matrices, from one excitation to the next


ctypedef struct Term:
    int32_t source, cluster, lines  # a node, and a tensor and its lines that are joined; -1 adds the source itself
    float factor


ctypedef struct Node:
    int32_t tensor, lines, first_term, end_term  # a tensor of -1 is not stored


ctypedef struct Program:
    Side sides[2]
    Lines lines[9]
    const Tensor* tensors
    const Node* nodes
    const Term* terms
    Py_ssize_t node_count


ctypedef struct Joined:  # an element of a cluster operator, by its strings that meet open lines
    int32_t particles, holes
    float value


ctypedef struct Evaluation:
    const Program* program
    Excitation whole
    Memory memory
    Memory matrices  # that serve many excitations
    uint32_t inactive[2]  # the masks of those members
    int64_t* charges[2]  # [mask]
    uint32_t* parts[2]  # room for the masks that are being gone through
    double work  # in elements
    bint is_marking  # the elements that it would read, as in correction/stretches.py


cdef inline double importance(double value) noexcept nogil:
    """|value|^1.5, as in correction/parents.py."""
    return fabs(value) * sqrt(fabs(value))


cdef inline void turn_to(Evaluation* job, const Excitation* whole) noexcept nogil:
    cdef int side
    cdef uint32_t mask
    job.whole = whole[0]
    forget(&job.memory)
    if job.matrices.store.size > MOST_KEPT:
        forget(&job.matrices)
    for side in range(2):
        job.charges[side][0] = 0
        job.inactive[side] = ~0U << whole.level - inactive_members(job.program.sides[side].opened[0],
                                                                   whole.members[side], whole.level)
        for mask in range(1, 1 << whole.level):
            job.charges[side][mask] = plus(job.charges[side][mask & (mask - 1)],
                                           job.program.sides[side].charges[whole.members[side][lowest_bit(mask)]])


cdef inline Py_ssize_t excess_of(const Evaluation* job, const Lines* lines, Part part, bint is_missing) noexcept nogil:
    """The place of the part's own, or of that which it lacks to be an excitation."""
    cdef int64_t excess = minus(job.charges[PARTICLES][part.masks[PARTICLES]], job.charges[HOLES][part.masks[HOLES]])
    return place_of(lines.excess, lines.excesses, minus(0, excess) if is_missing else excess)


cdef inline Known cluster_elements(Evaluation* job, const Term* term, Part part) noexcept nogil:
    """The list of T[S1 C] that are not zero, where C is the part."""
    cdef uint64_t key = key_of(job.program.node_count + 9 * term.cluster + term.lines, part)
    cdef const Lines* lines = job.program.lines + term.lines
    cdef const Tensor* tensor = job.program.tensors + term.cluster
    cdef Known known
    cdef Py_ssize_t excess = excess_of(job, lines, part, True)
    if excess < 0:
        return Known(0, 0, 0, 0)
    if recall(&job.memory, key, &known):
        return known
    if not make_room(&job.memory, lines.sizes[excess] * sizeof(Joined)):
        return remember(&job.memory, key, 0, 0)
    cdef int64_t start = job.memory.store.size
    cdef uint32_t count = _gather(job, tensor, lines, excess, part, <Joined*>(job.memory.store.data + start))
    job.memory.store.size += count * sizeof(Joined)
    return remember(&job.memory, key, start, count)


cdef inline uint32_t _gather(Evaluation* job, const Tensor* tensor, const Lines* lines, Py_ssize_t excess, Part part,
                             Joined* found) noexcept nogil:
    cdef int16_t members[2][HIGHEST_LEVEL]
    cdef Py_ssize_t allowed[2]  # the open strings before these keep the limits
    cdef const Strings* opened[2]
    cdef const int32_t* run
    cdef int64_t rows[ROWS_AT_ONCE]
    cdef Joined holes[ROWS_AT_ONCE]
    cdef Py_ssize_t side, k, i, j, held, column
    cdef int32_t string, product
    cdef uint32_t count = 0
    for side in range(2):
        opened[side], k = job.program.sides[side].opened[lines.lengths[side]], members_of(
            &job.whole, side, part.masks[side], members[side])
        allowed[side] = count_up_to(
            opened[side], tensor.created[side].most_inactive - inactive_members(opened[side], members[side], k))
    for k in range(lines.first_run[excess], lines.first_run[excess + 1] if allowed[0] and allowed[1] else 0):
        run = lines.runs + 4 * k
        i = run[2] if lines.strings[PARTICLES][run[0]] < allowed[PARTICLES] else run[3]
        while i < run[3] and lines.strings[HOLES][i] < allowed[HOLES]:
            held = 0
            while i < run[3] and held < ROWS_AT_ONCE and lines.strings[HOLES][i] < allowed[HOLES]:
                string, i = lines.strings[HOLES][i], i + 1
                product = _joined(tensor.created[HOLES], opened[HOLES], string, members[HOLES])
                if product:
                    rows[held], holes[held] = tensor.row_start[abs(product) - 1], Joined(0, string, _sign(product))
                    held += 1
            for j in range(run[0], run[1] if held else 0):
                string = lines.strings[PARTICLES][j]
                if string >= allowed[PARTICLES]:
                    break
                product = _joined(tensor.created[PARTICLES], opened[PARTICLES], string, members[PARTICLES])
                column = abs(product) - 1
                column += tensor.origin[tensor.charge_class[column]] if product else 0
                for side in range(held if product else 0):
                    found[count] = Joined(string, holes[side].holes,
                                          _sign(product) * holes[side].value
                                          * value_at(tensor, rows[side] + column, job.is_marking))
                    count += found[count].value != 0
                job.work += 4 + held
    return count


cdef inline int32_t _joined(const Strings* whole, const Strings* opened, int32_t string,
                            const int16_t* members) noexcept nogil:
    return number_of_product(whole, opened.members + string * opened.length, opened.length, members)


cdef inline float _sign(int32_t product) noexcept nogil:
    return 1 if product > 0 else -1


cdef inline bint node_view(Evaluation* job, int32_t number, Part part, View* view) noexcept nogil:
    """False if the vector is zero. It stays valid until the store grows."""
    cdef const Node* node = job.program.nodes + number
    cdef const Lines* lines = job.program.lines + node.lines
    cdef Py_ssize_t excess = excess_of(job, lines, part, False)
    cdef Known known
    if excess < 0:
        return False
    if node.tensor >= 0:
        return view_of(job.program.tensors + node.tensor, &job.whole, part, view)
    if not recall(&job.memory, key_of(number, part), &known):
        known = _sum_terms(job, number, part, excess)
    view[0] = View(<float*>(job.memory.store.data + known.start), lines.rows + excess * lines.hole_strings,
                   lines.columns, 1, 1)
    return known.count > 0


cdef inline Known _sum_terms(Evaluation* job, int32_t number, Part part, Py_ssize_t excess) noexcept nogil:
    cdef const Node* node = job.program.nodes + number
    cdef const Lines* lines = job.program.lines + node.lines
    cdef const Term* term
    cdef Part kept
    cdef Splits splits
    cdef Known cluster
    cdef View source
    cdef Joined one = Joined(0, 0, 1)
    cdef int64_t start = job.memory.store.size, size = lines.sizes[excess] * sizeof(float)
    cdef bint is_used = False
    cdef int k
    if not make_room(&job.memory, size):
        return Known(0, 0, 0, 0)
    memset(job.memory.store.data + start, 0, size)
    job.memory.store.size += size
    for k in range(node.first_term, node.end_term):
        term = job.program.terms + k
        if term.cluster < 0:
            if node_view(job, term.source, part, &source):
                _contract(job, lines, excess, job.program.lines, &one, 1, &source, term.factor,
                          <float*>(job.memory.store.data + start))
                is_used = True
            continue
        begin_splits(job, term, part, &splits)
        while next_split(job, term, &splits, &kept, &cluster):
            if not node_view(job, term.source, kept, &source):
                continue
            is_used = True
            if job.is_marking:
                continue
            if popcount(kept.masks[0]) + popcount(kept.masks[1]) < 2 and job.program.nodes[term.source].tensor >= 0:
                _multiply(job, term, lines, excess, cluster, part, kept, &source, start)
            else:
                _contract(job, lines, excess, job.program.lines + term.lines,
                          <Joined*>(job.memory.store.data + cluster.start), cluster.count, &source,
                          split_sign(part, kept) * term.factor, <float*>(job.memory.store.data + start))
    return remember(&job.memory, key_of(number, part), start, is_used)


ctypedef struct Splits:  # of a part, into that of a source and that of a cluster operator
    Part whole
    const uint32_t* gained[2]
    Py_ssize_t count[2]
    Py_ssize_t next[2]


cdef inline void begin_splits(Evaluation* job, const Term* term, Part part, Splits* splits) noexcept nogil:
    """The lists are on a stack, which `next_split` pops at its end."""
    cdef const Tensor* cluster = job.program.tensors + term.cluster
    cdef int side, size
    cdef uint32_t mask
    splits.whole = part
    for side in range(2):
        size = cluster.created[side].length - job.program.lines[term.lines].lengths[side]
        splits.gained[side], splits.count[side], splits.next[side], mask = job.parts[side], 0, 0, part.masks[side]
        while cluster.values != NULL:
            job.parts[side][splits.count[side]] = mask
            splits.count[side] += (popcount(mask) == size
                                   and popcount(mask & job.inactive[side]) <= cluster.created[side].most_inactive)
            if mask == 0:
                break
            mask = (mask - 1) & part.masks[side]
        job.parts[side] += splits.count[side]


cdef inline bint next_split(Evaluation* job, const Term* term, Splits* splits, Part* kept,
                            Known* cluster) noexcept nogil:
    """The next whose cluster operator has any element."""
    cdef Part gained
    cdef int side
    while splits.next[0] < splits.count[0]:
        while splits.next[1] < splits.count[1]:
            for side in range(2):
                gained.masks[side] = splits.gained[side][splits.next[side]]
                kept.masks[side] = splits.whole.masks[side] ^ gained.masks[side]
            splits.next[1] += 1
            job.work += WORK_OF_A_SPLIT
            cluster[0] = cluster_elements(job, term, gained)
            if cluster.count:
                return True
        splits.next[0], splits.next[1] = splits.next[0] + 1, 0
    for side in range(2):
        job.parts[side] -= splits.count[side]
    return False


cdef inline float split_sign(Part whole, Part kept) noexcept nogil:
    return 1 - 2 * (passings(kept.masks[0], whole.masks[0] ^ kept.masks[0])
                    + passings(kept.masks[1], whole.masks[1] ^ kept.masks[1]) & 1)


cdef inline void _contract(Evaluation* job, const Lines* left, Py_ssize_t excess, const Lines* joined,
                           const Joined* cluster, Py_ssize_t count, const View* source, float factor,
                           float* result) noexcept nogil:
    """Z[S2] += factor x the sum over S1 of W[S2 S1] T[S1]"""
    cdef const int32_t* run
    cdef Py_ssize_t k, i, j, m
    cdef int32_t holes, particles, hole_product, product
    cdef float total
    job.work += 10 + count * left.sizes[excess]
    if left.lengths[PARTICLES] + left.lengths[HOLES] == 0:
        total = 0
        for m in range(count):
            total += cluster[m].value * element(source, cluster[m].particles, cluster[m].holes)
        result[0] += factor * total
        return
    for k in range(left.first_run[excess], left.first_run[excess + 1]):
        run = left.runs + 4 * k
        for i in range(run[2], run[3]):
            holes = left.strings[HOLES][i]
            for j in range(run[0], run[1]):
                particles, total = left.strings[PARTICLES][j], 0
                for m in range(count):
                    hole_product = _open_product(job, HOLES, left, joined, holes, cluster[m].holes)
                    product = _open_product(job, PARTICLES, left, joined, particles, cluster[m].particles)
                    if product and hole_product:
                        total += _sign(product * hole_product) * cluster[m].value * element(
                            source, abs(product) - 1, abs(hole_product) - 1)
                result[0] += factor * total
                result += 1


cdef inline void _multiply(Evaluation* job, const Term* term, const Lines* left, Py_ssize_t excess, Known cluster,
                           Part part, Part kept, const View* source, int64_t start) noexcept nogil:
    """The same for a source that creates one orbital at most, whose rows W[. S1] are kept as they are first needed."""
    cdef const Lines* joined = job.program.lines + term.lines
    cdef const Joined* elements = <Joined*>(job.memory.store.data + cluster.start)
    cdef float* result = <float*>(job.memory.store.data + start)
    cdef float factor = split_sign(part, kept) * term.factor
    cdef Part gained = part
    cdef uint64_t key = (<uint64_t>term.source * 9 + term.lines) << 32
    cdef Py_ssize_t m, k, size = left.sizes[excess]
    for k in range(2):
        gained.masks[k] ^= kept.masks[k]
        if kept.masks[k]:
            key |= <uint64_t>job.whole.members[k][lowest_bit(kept.masks[k])] << 16
    cdef Py_ssize_t own = excess_of(job, joined, gained, True)
    key |= own
    cdef Known matrix
    cdef Joined unit
    cdef float* row
    cdef float weight
    cdef double work = job.work
    if not recall(&job.matrices, key, &matrix):
        k = joined.sizes[own] * (1 + size) * sizeof(float)
        if not make_room(&job.matrices, k):
            return
        memset(job.matrices.store.data + job.matrices.store.size, 0, k)
        matrix = remember(&job.matrices, key, job.matrices.store.size, 1)
        job.matrices.store.size += k
    for m in range(cluster.count if matrix.count else 0):
        k = joined.rows[own * joined.hole_strings + elements[m].holes] + joined.columns[elements[m].particles]
        row, weight = <float*>(job.matrices.store.data + matrix.start) + k * (1 + size), factor * elements[m].value
        if row[size] == 0:  # this marks a row that has been filled
            unit, row[size] = Joined(elements[m].particles, elements[m].holes, 1), 1
            _contract(job, left, excess, joined, &unit, 1, source, 1, row)
        for k in range(size):
            result[k] += weight * row[k]
    job.work = work + cluster.count * (1 + size / 16.0)


cdef inline int32_t _open_product(const Evaluation* job, int side, const Lines* left, const Lines* joined, int32_t one,
                                  int32_t other) noexcept nogil:
    if left.lengths[side] and joined.lengths[side]:
        return job.program.sides[side].pairs[one * job.program.sides[side].orbitals + other]
    return 1 + one + other


cdef inline void sum_with_importance(Evaluation* job, int32_t number, double* total, double* weight) noexcept nogil:
    """A node without open lines, for the whole excitation, and the summed importance of its terms."""
    cdef const Node* node = job.program.nodes + number
    cdef const Term* term
    cdef const Joined* joined
    cdef Part kept, whole = all_of(&job.whole)
    cdef Splits splits
    cdef Known cluster
    cdef View source
    cdef double factor, product
    cdef Py_ssize_t k, m
    total[0] = weight[0] = 0
    for k in range(node.first_term, node.end_term):
        term = job.program.terms + k
        begin_splits(job, term, whole, &splits)
        while next_split(job, term, &splits, &kept, &cluster):
            if not job.is_marking and node_view(job, term.source, kept, &source):
                joined, factor = <Joined*>(job.memory.store.data + cluster.start), split_sign(whole, kept) * term.factor
                for m in range(cluster.count):
                    product = <double>joined[m].value * element(&source, joined[m].particles, joined[m].holes)
                    total[0] += factor * product
                    weight[0] += importance(product)
                job.work += 2 * cluster.count
