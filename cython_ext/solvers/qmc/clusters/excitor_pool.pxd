# The tables from which composite clusters are drawn, made afresh from the amplitudes at every step.
#
# With L[u] the summed |t| / N0 of the excitors of shape u, the summed size W[s] of all their products of shape s
# obeys   degree(s) W[s] = sum_u degree(u) L[u] W[s - u],   W[0] = 1.
# Each term is a split of s. Drawing splits until nothing is left, and an excitor of shape u at each, gives every
# product with a probability proportional to its amplitude. The degree is any count that adds as shapes do, such as
# the level. Shapes of degree 0 are not exponentiated: W = L, and a product ends with at most one of their excitors.
#
# An excitor is drawn in two steps: a lot of consecutive ones, and then one of that lot. The ranks divide the lots.
from libc.stdint cimport int32_t, uint32_t, uint64_t


ctypedef struct SplitCell:
    uint32_t cut
    int32_t factor[2]  # its own, and its alias
    int32_t rest[2]


ctypedef struct LotCell:
    uint32_t cut
    int32_t first[2]  # the cells of its own lot, and of its alias
    int32_t count[2]


ctypedef struct ShapeEntry:
    int32_t first_split, splits  # those that leave a rest
    uint32_t stop  # cut for L[s] / W[s]: the chance that a single excitor completes the cluster
    int32_t first_lot, lots  # mirror-image shapes share their excitors
    int32_t mirror  # whether to exchange the spins of an excitor: 0 never, 1 half the time, 2 always


ctypedef struct Pool:
    ShapeEntry* shapes
    SplitCell* splits
    LotCell* lots
    uint64_t* excitors  # [cell]: a word of (cut << 32 | alias negative << 1 | own negative), own flips, alias flips
    const uint64_t* held  # NULL if all the cells are. Else for each 64: a bit for each held, and the number held before
    int32_t shape_count
