# Spawning attempts, made in batches. Each stage is a short loop without random branches: it writes every result
# and advances only past those that survive, and it prefetches what the next stage will read.
from libc.math cimport copysign, fabs
from libc.stdint cimport int32_t, int64_t, uint32_t, uint64_t

from acceptance cimport SHAPES, Space, is_within
from buffer cimport Buffer
from determinant cimport (MAX_WORDS, Det, count_bits, double_is_odd, empty_in, has, inside, random_member,
                          representative, toggle)
from excitations cimport MAX_LZ, MOVE_BITS, Channel, Moves, RouteCell, Routes, Row
from intrinsics cimport prefetch, unwrap
from mailbox cimport FLAGS, Mail, post, tag, untag
from random_stream cimport random_bits, random_fraction, take_below
from slater_condon cimport Integrals, double_element, single_element, single_row

cdef enum:
    BATCH = 256
    DOUBLES = 0
    SINGLES = 1


ctypedef struct Context:
    const Integrals* h
    const Space* space
    const Moves* moves
    const Routes* routes
    Mail* mail
    uint64_t seed, step
    double weight


ctypedef struct Attempt:
    uint32_t tagged  # amplitude and flags of the spawn, before its matrix element's sign
    uint32_t channel
    uint32_t cell
    uint32_t cut
    int32_t i, j, a, b


ctypedef struct Spawner:
    Context context
    Buffer* lane
    uint64_t stream
    double comb  # systematic sampling: the fraction of an attempt carried from one parent to the next
    int count[2]
    Attempt attempts[2][BATCH]
    uint64_t parents[2][BATCH * MAX_WORDS]


cdef inline Context make_context(object sampler, object mailbox, uint64_t step, double weight):
    return Context(<const Integrals*>unwrap(sampler.elements), <const Space*>unwrap(sampler.acceptance),
                   <const Moves*>unwrap(sampler.excitations), <const Routes*>unwrap(sampler.routes),
                   <Mail*>unwrap(mailbox), sampler.seed, step, weight)


cdef inline void begin_task(Spawner* spawner, const Context* context, int lane, uint64_t stream) noexcept nogil:
    spawner.context = context[0]
    spawner.lane = context.mail.buffers + (<size_t>lane << context.mail.shard_bits)
    spawner.stream = stream
    spawner.comb = random_fraction(&spawner.stream)
    spawner.count[DOUBLES] = spawner.count[SINGLES] = 0


cdef inline void send(Spawner* spawner, const Det* child, uint32_t tagged) noexcept nogil:
    cdef Det stored = representative(child, spawner.context.h.spin_flip)
    if is_within(spawner.context.space, child, spawner.context.space.truncation):
        post(spawner.context.mail, spawner.lane, &stored, tagged)


cdef inline void send_scaled(Spawner* spawner, const Det* child, uint32_t tagged, double factor) noexcept nogil:
    """Send `factor` times a spawn. A small one is sent whole now and then, since merging costs more than drawing."""
    if random_fraction(&spawner.stream) < fabs(factor):
        send(spawner, child, tag(<float>(untag(tagged) * copysign(max(fabs(factor), 1.0), factor)), tagged & FLAGS))


cdef inline int choose_electrons(Spawner* spawner, Det* parents, Attempt* attempts, int count, bint pair) noexcept nogil:
    """Draw each attempt's electrons and a cell of their row, and return how many attempts are kept."""
    cdef const Moves* moves = spawner.context.moves
    cdef const Space* space = spawner.context.space
    cdef const Channel* channel
    cdef Row row
    cdef Det parent, movable
    cdef uint64_t bits, cell_bits, stream = spawner.stream
    cdef uint32_t cell
    cdef int k, i, j = 0, column = 0, kept = 0
    for k in range(count):
        parent, channel = parents[k], moves.channels + attempts[k].channel
        bits, cell_bits = random_bits(&stream), random_bits(&stream)
        movable = inside(&parent, space.shapes.group[channel.source[0]])
        i = random_member(&movable, &bits)
        if pair:
            movable = parent
            toggle(&movable, i)
            movable = inside(&movable, space.shapes.group[channel.source[1]])
            j = random_member(&movable, &bits)
            column = moves.place[j]
        row = moves.rows[channel.first_row + moves.place[i] * channel.row_width + column]
        cell = row.first_cell + <uint32_t>take_below(&cell_bits, row.cells >> 1)
        prefetch(moves.cells + cell)
        parents[kept] = parent
        attempts[kept] = Attempt(attempts[k].tagged ^ row.cells << 31, attempts[k].channel, cell,
                                 <uint32_t>(cell_bits >> 34), i, j, channel.first_base, channel.second_base)
        kept += (bits >> 32) < row.keep
    spawner.stream = stream
    return kept


cdef inline int choose_targets(const Moves* moves, Det* parents, Attempt* attempts, int count, bint pair) noexcept nogil:
    """Read each attempt's move from its cell, and return how many find their targets empty."""
    cdef uint64_t cell
    cdef uint32_t move
    cdef Det parent
    cdef int k, a, b, kept = 0
    for k in range(count):
        parent, cell = parents[k], moves.cells[attempts[k].cell]
        move = <uint32_t>(cell >> MOVE_BITS * (attempts[k].cut >= cell >> 2 * MOVE_BITS))
        a, b = attempts[k].a + (move & 255), attempts[k].b + (move >> 8 & 255)
        parents[kept] = parent
        attempts[kept].tagged = attempts[k].tagged ^ move >> 16 << 31
        attempts[kept].i, attempts[kept].j, attempts[kept].a, attempts[kept].b = attempts[k].i, attempts[k].j, a, b
        kept += not (has(&parent, a) | (pair & has(&parent, b)))
    return kept


cdef inline Det doubly_excited(const Det* parent, int i, int j, int a, int b) noexcept nogil:
    cdef Det child = parent[0]
    toggle(&child, i)
    toggle(&child, j)
    toggle(&child, a)
    toggle(&child, b)
    return child


cdef inline void spawn_uniform_double(Spawner* spawner, const Det* parent, const Attempt* attempt) noexcept nogil:
    """The renormalised generator: a is any empty orbital, b any empty one that conserves the symmetry."""
    cdef const Integrals* h = spawner.context.h
    cdef const Space* space = spawner.context.space
    cdef const Channel* channel = spawner.context.moves.channels + attempt.channel
    cdef uint64_t bits = random_bits(&spawner.stream)
    cdef Det choices = inside(parent, space.shapes.group[channel.source[0]])
    cdef int i = random_member(&choices, &bits)
    choices = parent[0]
    toggle(&choices, i)
    choices = inside(&choices, space.shapes.group[channel.source[1]])
    cdef int j = random_member(&choices, &bits)
    choices = empty_in(parent, space.shapes.group[channel.target[0]])
    cdef double ways = count_bits(&choices) * (0.5 if channel.target[0] == channel.target[1] else 1)
    cdef int a = random_member(&choices, &bits)
    cdef int labels = (h.irrep[i] ^ h.irrep[j] ^ h.irrep[a]) + 8 * (h.lz[i] + h.lz[j] - h.lz[a] + MAX_LZ)
    choices = parent[0]
    toggle(&choices, a)
    choices = empty_in(&choices, space.shapes.group[channel.target[1]])
    choices = inside(&choices, spawner.context.moves.with_symmetry + MAX_WORDS * labels)
    if count_bits(&choices) == 0:
        return
    ways *= count_bits(&choices)
    cdef int b = random_member(&choices, &bits)
    cdef Det child = doubly_excited(parent, i, j, a, b)
    send_scaled(spawner, &child, attempt.tagged, double_element(h, parent, i, j, a, b) * ways / channel.peak)


cdef inline void finish_doubles(Spawner* spawner, Det* parents) noexcept nogil:
    cdef Attempt* attempts = spawner.attempts[DOUBLES]
    cdef Attempt* move
    cdef Det child
    cdef int k, count = spawner.count[DOUBLES]
    spawner.count[DOUBLES] = 0
    if not spawner.context.moves.heat_bath:
        for k in range(count):
            spawn_uniform_double(spawner, parents + k, attempts + k)
        return
    count = choose_electrons(spawner, parents, attempts, count, True)
    count = choose_targets(spawner.context.moves, parents, attempts, count, True)
    for k in range(count):
        move = attempts + k
        child = doubly_excited(parents + k, move.i, move.j, move.a, move.b)
        send(spawner, &child, move.tagged ^ <uint32_t>double_is_odd(parents + k, move.i, move.j, move.a, move.b) << 31)


cdef inline void finish_singles(Spawner* spawner, Det* parents) noexcept nogil:
    cdef const Integrals* h = spawner.context.h
    cdef Attempt* attempts = spawner.attempts[SINGLES]
    cdef Det child
    cdef int k, i, a, count = spawner.count[SINGLES]
    spawner.count[SINGLES] = 0
    count = choose_electrons(spawner, parents, attempts, count, False)
    count = choose_targets(spawner.context.moves, parents, attempts, count, False)
    for k in range(count):
        i, a, child = attempts[k].i, attempts[k].a, parents[k]
        toggle(&child, i)
        toggle(&child, a)
        send_scaled(spawner, &child, attempts[k].tagged,
                    single_element(h, parents + k, i, a) / spawner.context.moves.single_bound[single_row(h, i, a)])


cdef inline void finish_batch(Spawner* spawner, const Det* width) noexcept nogil:
    finish_doubles(spawner, <Det*>spawner.parents[DOUBLES])
    finish_singles(spawner, <Det*>spawner.parents[SINGLES])


cdef inline void spawn_from(Spawner* spawner, const Det* det, int32_t shape, double amplitude,
                            uint32_t flags) noexcept nogil:
    """Queue attempts whose mean is -weight * amplitude * H|det>, off the diagonal and within the space."""
    cdef const Routes* routes = spawner.context.routes
    spawner.comb += spawner.context.weight * fabs(amplitude) * routes.rate[shape]
    cdef int64_t left = <int64_t>spawner.comb
    spawner.comb -= left
    cdef const RouteCell* cells = routes.cells + routes.first_cell[shape]
    cdef const RouteCell* cell
    cdef uint64_t bits, stream, cell_count = routes.first_cell[shape + 1] - routes.first_cell[shape]
    cdef uint32_t channel, first_single = spawner.context.moves.first_single
    cdef Det parent = det[0]
    cdef int _, side, kind, place, count, doubles, singles
    flags |= <uint32_t>(amplitude > 0) << 31
    while left:
        stream, doubles, singles = spawner.stream, spawner.count[DOUBLES], spawner.count[SINGLES]
        count = <int>min(left, BATCH - doubles - singles)
        for _ in range(count):
            bits = random_bits(&stream)
            cell = cells + take_below(&bits, cell_count)
            side = (bits >> 32) >= cell.cut
            channel = cell.channel[side]
            kind = channel >= first_single
            place = doubles + ((singles - doubles) & -kind)
            (<Det*>spawner.parents[kind])[place] = parent
            spawner.attempts[kind][place].tagged = tag(cell.size[side], flags)
            spawner.attempts[kind][place].channel = channel
            singles += kind
            doubles += 1 - kind
        spawner.stream, spawner.count[DOUBLES], spawner.count[SINGLES] = stream, doubles, singles
        left -= count
        if doubles + singles == BATCH:
            finish_batch(spawner, det)
