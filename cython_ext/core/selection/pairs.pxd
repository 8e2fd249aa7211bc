# The pairs among selected determinants that differ by one or two electrons, at a cost that follows the pairs found.
#
# A determinant is an alpha string and a beta string. Those that share a string are compared directly. For the doubles
# of opposite spins, the rows with one alpha string A are taken together: every determinant whose alpha string is a
# single of A is filed under its beta string, and a row then reads the files of its own beta string's singles.
#
# Members are the stored determinants, which are the rows, and then their mirror images. A row's partners are the
# members of its own and earlier rows, itself among them twice.
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.stdlib cimport free, malloc
from libc.string cimport memset

from buffer cimport Buffer, reserve
from determinant cimport Det, excitation_level


ctypedef struct Strings:
    # One spin's part of selection/strings.py, which says what each array holds.
    const int32_t* of_member
    const int32_t* first_member
    const int32_t* members
    const int32_t* states
    const uint64_t* dets
    const int32_t* families
    const int32_t* first_relative
    const int32_t* relatives
    int32_t count, electrons


ctypedef struct Pairs:
    Strings alpha, beta
    const int32_t* state  # [member]: its row
    const int32_t* rows  # grouped by alpha string, and ascending within a group
    const int32_t* first_row  # [block]: where it begins in `rows`


ctypedef struct Filed:
    int32_t member, next  # in the same file, or -1


ctypedef struct Finder:
    int32_t* first  # [beta string]: a place in `filed`, or -1. NULL if memory ran out
    int32_t string  # the alpha string whose singles are filed
    Buffer filed
    Buffer partners  # of the last row, as int32_t


cdef inline const int32_t* address_of(const int32_t[::1] array):
    return &array[0]


cdef inline Strings strings_of(table):
    cdef const uint64_t[:, ::1] dets = table.dets
    return Strings(address_of(table.of_member), address_of(table.first_member), address_of(table.members),
                   address_of(table.states), &dets[0, 0], address_of(table.families.ravel()),
                   address_of(table.first_relative), address_of(table.relatives), len(table.families),
                   table.families.shape[1])


cdef inline Pairs pairs_of(index):
    return Pairs(strings_of(index.alpha), strings_of(index.beta), address_of(index.state), address_of(index.rows),
                 address_of(index.first_row))


cdef inline Finder open_finder(const Pairs* pairs) noexcept nogil:
    cdef Finder finder = Finder(<int32_t*>malloc(4 * pairs.beta.count), -1, Buffer(NULL, 0, 0), Buffer(NULL, 0, 0))
    if finder.first != NULL:
        memset(finder.first, -1, 4 * pairs.beta.count)
    return finder


cdef inline void close_finder(Finder* finder) noexcept nogil:
    free(finder.first)
    free(finder.filed.data)
    free(finder.partners.data)


cdef inline bint file_singles(const Pairs* pairs, Finder* finder, int32_t place, int32_t end) noexcept nogil:
    """For the rows from `place` on that have its alpha string."""
    cdef const Strings* alpha = &pairs.alpha
    cdef int32_t electron, family, relative, single, k, member, count = 0, string = alpha.of_member[pairs.rows[place]]
    for k in range(<int32_t>(finder.filed.size // sizeof(Filed))):
        finder.first[pairs.beta.of_member[(<Filed*>finder.filed.data)[k].member]] = -1
    while place + 1 < end and alpha.of_member[pairs.rows[place + 1]] == string:
        place += 1
    for electron in range(alpha.electrons):
        family = alpha.families[<int64_t>string * alpha.electrons + electron]
        for relative in range(alpha.first_relative[family], alpha.first_relative[family + 1]):
            single = alpha.relatives[relative]
            if single == string:
                continue
            k = alpha.first_member[single + 1] - alpha.first_member[single]
            if not reserve(&finder.filed, (count + k) * sizeof(Filed)):
                return False
            for k in range(alpha.first_member[single], alpha.first_member[single + 1]):
                if alpha.states[k] > pairs.rows[place]:
                    break
                member = alpha.members[k]
                (<Filed*>finder.filed.data)[count] = Filed(member, finder.first[pairs.beta.of_member[member]])
                finder.first[pairs.beta.of_member[member]] = count
                count += 1
    finder.string, finder.filed.size = string, count * sizeof(Filed)
    return True


cdef inline int32_t list_sharing(const Strings* strings, const Det* dets, int32_t row, int level,
                                 int32_t* partners) noexcept nogil:
    """The members of a string are in the order of their rows."""
    cdef int32_t k, count = 0, string = strings.of_member[row]
    cdef const Det* others = <const Det*>strings.dets
    cdef Det own = dets[row]
    for k in range(strings.first_member[string], strings.first_member[string + 1]):
        if strings.states[k] > row:
            break
        partners[count] = strings.members[k]
        count += excitation_level(others + k, own.word) <= level
    return count


cdef inline int32_t list_filed(const Pairs* pairs, const Finder* finder, int32_t row, int32_t* partners) noexcept nogil:
    cdef const Strings* beta = &pairs.beta
    cdef const Filed* filed = <const Filed*>finder.filed.data
    cdef int32_t electron, family, place, k, count = 0, files = 0, string = beta.of_member[row]
    cdef int32_t* opened = partners + finder.filed.size // sizeof(Filed) + 1
    for electron in range(beta.electrons):  # most files are empty, so the others are listed first, without a branch
        family = beta.families[<int64_t>string * beta.electrons + electron]
        for place in range(beta.first_relative[family], beta.first_relative[family + 1]):
            opened[files] = finder.first[beta.relatives[place]]
            files += (opened[files] >= 0) & (beta.relatives[place] != string)
    while files:  # one entry of each file in turn
        place = 0
        for k in range(files):
            partners[count] = filed[opened[k]].member
            count += pairs.state[partners[count]] <= row
            opened[place] = filed[opened[k]].next
            place += opened[place] >= 0
        files = place
    return count


cdef inline int32_t sharing(const Strings* strings, int32_t member) noexcept nogil:
    return strings.first_member[strings.of_member[member] + 1] - strings.first_member[strings.of_member[member]]


cdef inline int32_t find_partners(const Pairs* pairs, Finder* finder, const Det* dets, int32_t place, int32_t end,
                                  int level) noexcept nogil:
    """Of the row at `place`, in a block that runs to `end`, up to this excitation level. -1 if memory ran out."""
    cdef int32_t count, row = pairs.rows[place]
    if finder.first == NULL:
        return -1
    if level > 1 and finder.string != pairs.alpha.of_member[row] and not file_singles(pairs, finder, place, end):
        return -1
    count = sharing(&pairs.alpha, row) + sharing(&pairs.beta, row) + 2
    if not reserve(&finder.partners, finder.filed.size + 4 * count):
        return -1
    cdef int32_t* partners = <int32_t*>finder.partners.data
    count = list_sharing(&pairs.alpha, dets, row, level, partners)
    count += list_sharing(&pairs.beta, dets, row, level, partners + count)
    return count + list_filed(pairs, finder, row, partners + count) if level > 1 else count
