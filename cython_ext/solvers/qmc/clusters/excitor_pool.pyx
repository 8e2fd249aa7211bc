"""Building the tables that excitor_pool.pxd describes."""
import numpy as np

from cython.parallel cimport prange
from libc.math cimport fabs
from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t

from acceptance cimport Space
from alias cimport build_alias, cut_of
from buffer cimport Buffer, free_buffers, new_buffers, reserve
from determinant cimport Det, Det1, Det2, Det4, Det8, mirrored_if, words, xor
from excitor_pool cimport LotCell, Pool, ShapeEntry, SplitCell
from intrinsics cimport unwrap
from shapes cimport shape_of
from slater_condon cimport Integrals

LOT = 4096  # excitors


cdef struct Sort:
    # A stable counting sort of the excitors by shape, each thread taking one slice of them.
    const Space* space
    const int32_t* owner  # [shape]: the shape that holds its excitors, itself or its mirror image
    const double* amplitudes
    int32_t* shape  # [excitor]
    double* share  # [sorted excitor]
    int32_t* other
    int32_t* work
    uint64_t* cells


cdef void count_slice(const Sort* sort, const Det* dets, Py_ssize_t first, Py_ssize_t end,
                      int32_t* counts) noexcept nogil:
    cdef Py_ssize_t k
    for k in range(first, end):
        sort.shape[k] = shape_of(&sort.space.shapes, dets + k)
        counts[sort.owner[sort.shape[k]]] += 1


cdef void place_slice(const Sort* sort, const Det* dets, Py_ssize_t first, Py_ssize_t end,
                      int32_t* next) noexcept nogil:
    cdef Py_ssize_t k, place
    cdef int32_t owner
    cdef Det flips
    cdef uint64_t* cell
    for k in range(first, end):
        owner = sort.owner[sort.shape[k]]
        place = next[owner]
        next[owner] += 1
        cell = sort.cells + place * (1 + 2 * words(dets))
        flips = xor(dets + k, sort.space.shapes.reference)
        (<Det*>(cell + 1))[0] = mirrored_if(&flips, owner != sort.shape[k])
        cell[0], sort.share[place] = sort.amplitudes[k] < 0, fabs(sort.amplitudes[k])


cdef double link_lot(const Sort* sort, const Det* width, Py_ssize_t first, int32_t count) noexcept nogil:
    """Make the alias table of these excitors, and return their summed |amplitude|."""
    cdef Py_ssize_t k, stride = 1 + 2 * words(width)
    cdef double total = build_alias(sort.share + first, sort.other + first, sort.work + first, count)
    cdef uint64_t* cell
    cdef const uint64_t* alias
    for k in range(first, first + count):
        cell, alias = sort.cells + k * stride, sort.cells + (first + sort.other[k]) * stride
        cell[0] |= <uint64_t>cut_of(sort.share[k]) << 32 | (alias[0] & 1) << 1
        (<Det*>(cell + 1))[1] = (<const Det*>(alias + 1))[0]
    return total


def lots_of(counts):
    """From the excitors of each shape: its first lot, and the first cell of each lot. Both end with a total."""
    lots = -(-np.asarray(counts, np.int64) // LOT)
    first_lot, ends = np.append(0, np.cumsum(lots)), np.cumsum(counts, dtype=np.int64)
    cells = np.repeat(ends - counts - LOT * first_lot[:len(lots)], lots) + LOT * np.arange(lots.sum())
    return first_lot, np.append(cells, np.sum(counts, dtype=np.int64))


cdef class ExcitorPool:
    """`splits` is (first split of each shape, factor shapes, rest shapes); shapes are numbered by rising level.

    `degree` is what excitor_pool.pxd describes.
    """

    cdef Pool pool
    cdef Sort sort
    cdef Buffer* buffers
    cdef int words, threads
    cdef int32_t excitors
    cdef int32_t[::1] first_split, factor, rest, level, degree, owner, split_other, split_work
    cdef int32_t[:, ::1] counts
    cdef double[::1] split_share, single_size, all_size, composite
    cdef object owners, cells, lots

    def __cinit__(self):
        self.buffers = new_buffers(5)

    def __init__(self, elements, acceptance, splits, level, degree, mirror, int threads):
        cdef const Integrals* h = <const Integrals*>unwrap(elements)
        cdef int32_t shape, count = len(level)
        self.first_split, self.factor, self.rest = (np.ascontiguousarray(part, np.int32) for part in splits)
        cdef uint8_t[::1] entries = np.zeros(count * sizeof(ShapeEntry), np.uint8)
        cdef uint8_t[::1] cells = np.zeros((len(self.factor) + 1) * sizeof(SplitCell), np.uint8)
        self.owners = (acceptance, entries, cells)
        self.words, self.threads, self.level = h.words, threads, np.array(level, np.int32)
        self.degree = np.array(degree, np.int32)
        self.owner = np.minimum(np.arange(count), mirror).astype(np.int32)
        self.counts = np.zeros((threads, count), np.int32)
        self.split_share = np.zeros(len(self.factor) + 1)
        self.split_other, self.split_work = np.zeros((2, len(self.factor) + 1), np.int32)
        self.single_size, self.all_size, self.composite = np.zeros((3, count))
        self.pool = Pool(<ShapeEntry*>&entries[0], <SplitCell*>&cells[0], NULL, NULL, NULL, count)
        self.sort.space = <const Space*>unwrap(acceptance)
        self.sort.owner = &self.owner[0]
        for shape in range(count):
            self.pool.shapes[shape].first_split = self.first_split[shape]
            self.pool.shapes[shape].mirror = h.spin_flip * (1 + np.sign(shape - mirror[shape]))

    def __dealloc__(self):
        free_buffers(self.buffers, 5)

    @property
    def address(self):
        return <size_t>&self.pool

    def shapes_of(self, const uint64_t[:, ::1] dets):
        """The shape that holds each excitor: its own, or the mirror image of that."""
        shapes = np.empty(len(dets), np.int32)
        cdef int32_t[::1] found = shapes
        cdef Py_ssize_t k
        for k in prange(dets.shape[0], nogil=True, num_threads=self.threads):
            if self.words == 1:
                found[k] = self.owner[shape_of(&self.sort.space.shapes, <const Det1*>&dets[k, 0])]
            elif self.words == 2:
                found[k] = self.owner[shape_of(&self.sort.space.shapes, <const Det2*>&dets[k, 0])]
            elif self.words == 4:
                found[k] = self.owner[shape_of(&self.sort.space.shapes, <const Det4*>&dets[k, 0])]
            else:
                found[k] = self.owner[shape_of(&self.sort.space.shapes, <const Det8*>&dets[k, 0])]
        return shapes

    def tabulate(self, const uint64_t[:, ::1] dets, const double[::1] amplitudes):
        """Sort these excitors by shape, and make each lot's alias table. Returns the cells, which last until the next
        call, the count of each shape, and the summed |amplitude| of each lot."""
        cdef size_t k, count = len(amplitudes)
        for k, size in enumerate((4, 8, 4, 4, 8 + 16 * self.words)):
            if count >> 31 or not reserve(self.buffers + k, (count + 1) * size):
                raise MemoryError
        self.sort.amplitudes, self.sort.shape = &amplitudes[0], <int32_t*>self.buffers[0].data
        self.sort.share, self.sort.other = <double*>self.buffers[1].data, <int32_t*>self.buffers[2].data
        self.sort.work, self.sort.cells = <int32_t*>self.buffers[3].data, <uint64_t*>self.buffers[4].data
        self.excitors = <int32_t>count
        if self.words == 1:
            counts, sizes = sort_excitors(self, <const Det1*>&dets[0, 0], count)
        elif self.words == 2:
            counts, sizes = sort_excitors(self, <const Det2*>&dets[0, 0], count)
        elif self.words == 4:
            counts, sizes = sort_excitors(self, <const Det4*>&dets[0, 0], count)
        else:
            counts, sizes = sort_excitors(self, <const Det8*>&dets[0, 0], count)
        cells = np.asarray(<uint64_t[:count + 1, :1 + 2 * self.words]>self.sort.cells)[:count]
        return cells, counts, sizes

    def singles(self):
        """The places of the single excitations in the arrays last tabulated, in the order of their shapes."""
        cdef int32_t k, count = 0, last_single = np.searchsorted(self.level, 2) - 1
        for k in range(self.excitors):
            self.sort.work[count] = k
            count += 0 < self.sort.shape[k] <= last_single
        places = np.array(<int32_t[:count + 1]>self.sort.work)[:count]
        return places[np.argsort([self.owner[self.sort.shape[k]] for k in places], kind="stable")]

    def hold(self, const uint64_t[:, ::1] cells, const uint64_t[:, ::1] held):
        """The cells to draw from: all, or those that `held` marks."""
        self.cells, self.pool.excitors = (cells, held), <uint64_t*>&cells[0, 0]
        self.pool.held = NULL
        if held is not None:
            self.pool.held = &held[0, 0]

    def fill(self, counts, double[::1] sizes, double reference_population):
        """From the counts of all shapes and the sizes of all lots, which are used up. Returns each shape's summed
        |amplitude| / N0: of its excitors, and of its products."""
        cdef const int64_t[::1] first_lot, first_cell
        first_lot, first_cell = lots_of(counts)
        cdef int32_t shape, first, k, side, lot
        cdef int32_t[:, ::1] links = np.zeros((2, len(sizes) + 1), np.int32)
        cdef uint8_t[::1] room = np.zeros((len(sizes) + 1) * sizeof(LotCell), np.uint8)
        self.lots, self.pool.lots = room, <LotCell*>&room[0]
        for shape in range(self.pool.shape_count):
            first = self.pool.shapes[shape].first_lot = first_lot[shape]
            self.pool.shapes[shape].lots = first_lot[shape + 1] - first
            self.single_size[shape] = build_alias(&sizes[first], &links[0, first], &links[1, first],
                                                  self.pool.shapes[shape].lots)
            for k in range(first, first_lot[shape + 1]):
                self.pool.lots[k].cut = cut_of(sizes[k])
                for side in range(2):
                    lot = first + links[0, k] if side else k
                    self.pool.lots[k].first[side] = first_cell[lot]
                    self.pool.lots[k].count[side] = first_cell[lot + 1] - first_cell[lot]
        self.share_between_mirrors(reference_population)
        self.sum_products()
        for shape in prange(self.pool.shape_count, nogil=True, schedule="dynamic", chunksize=16,
                            num_threads=self.threads):
            self.link_splits(shape)
        return np.array(self.single_size), np.array(self.composite)

    cdef void share_between_mirrors(self, double reference_population) noexcept:
        cdef int32_t shape, owner
        cdef ShapeEntry* entries = self.pool.shapes
        for shape in range(self.pool.shape_count):
            owner = self.owner[shape]
            self.single_size[shape] /= reference_population
            if owner != shape:
                entries[shape].first_lot, entries[shape].lots = entries[owner].first_lot, entries[owner].lots
                self.single_size[owner] /= 2
                self.single_size[shape] = self.single_size[owner]

    cdef void sum_products(self) noexcept:
        cdef int32_t shape, k, factor
        cdef double total
        for shape in range(1, self.pool.shape_count):
            total = 0
            for k in range(self.first_split[shape], self.first_split[shape + 1]):
                factor = self.factor[k]
                self.split_share[k] = self.degree[factor] * self.single_size[factor] * self.all_size[self.rest[k]]
                total += self.split_share[k]
            self.composite[shape] = total / max(self.degree[shape], 1)
            self.all_size[shape] = self.composite[shape] + self.single_size[shape]

    cdef void link_splits(self, int32_t shape) noexcept nogil:
        cdef ShapeEntry* entry = self.pool.shapes + shape
        cdef SplitCell* cells = self.pool.splits + entry.first_split
        cdef double* share = &self.split_share[entry.first_split]
        cdef int32_t* other = &self.split_other[entry.first_split]
        cdef int32_t k, count = 0
        for k in range(entry.first_split, self.first_split[shape + 1]):  # leave out the splits that cannot happen
            if self.split_share[k] > 0:
                share[count] = self.split_share[k]
                cells[count].factor[0], cells[count].rest[0] = self.factor[k], self.rest[k]
                count += 1
        build_alias(share, other, &self.split_work[entry.first_split], count)
        for k in range(count):
            cells[k].cut = cut_of(share[k])
            cells[k].factor[1], cells[k].rest[1] = cells[other[k]].factor[0], cells[other[k]].rest[0]
        entry.splits = count
        entry.stop = cut_of(self.single_size[shape] / self.all_size[shape]) if count else 0


cdef tuple sort_excitors(ExcitorPool self, const Det* dets, Py_ssize_t count):
    cdef int part, parts = self.threads
    cdef int32_t shape, size, lot, filled = 0
    self.counts[:, :] = 0
    for part in prange(parts, nogil=True, num_threads=parts):
        count_slice(&self.sort, dets, count * part // parts, count * (part + 1) // parts, &self.counts[part, 0])
    counts = np.sum(self.counts, axis=0, dtype=np.int64)
    for shape in range(self.pool.shape_count):
        for part in range(parts):
            size = self.counts[part, shape]
            self.counts[part, shape] = filled
            filled += size
    for part in prange(parts, nogil=True, num_threads=parts):
        place_slice(&self.sort, dets, count * part // parts, count * (part + 1) // parts, &self.counts[part, 0])
    cdef const int64_t[::1] first = lots_of(counts)[1]
    cdef double[::1] sizes = np.empty(len(first) - 1)
    for lot in prange(sizes.shape[0], nogil=True, schedule="dynamic", chunksize=4, num_threads=parts):
        sizes[lot] = link_lot(&self.sort, dets, first[lot], first[lot + 1] - first[lot])
    return counts, np.asarray(sizes)
