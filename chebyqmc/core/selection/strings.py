"""A list of determinants, indexed by their alpha and beta strings so that connected pairs can be read off."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.machine import require_32_bits
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection.shares import distinct_in_order, order_of
from chebyqmc.core.space import Bits, mirror_images, set_bits, single_bits, spin_strings

Indices = NDArray[np.int32]

_ROWS_PER_BLOCK, _MOST_BLOCKS = 256, 1024


class StringIndex(NamedTuple):
    """Strings that become equal when each loses an electron form a family. They differ by a single excitation."""

    of_member: Indices  # [determinant]: the number of its string
    first_member: Indices  # [string]: where its determinants begin in `members`
    members: Indices
    states: Indices  # of `members`. This and the next lie side by side, which spares the cache
    dets: Bits
    families: Indices  # [string, electron]: the family that it joins by losing this electron
    first_relative: Indices  # [family]: where its strings begin in `relatives`
    relatives: Indices


class PairIndex(NamedTuple):
    """What cython_ext/core/selection/pairs.pxd reads."""

    members: Bits  # the stored determinants, and then their mirror images
    state: Indices  # [member]: its stored determinant
    alpha: StringIndex
    beta: StringIndex
    rows: Indices  # the stored determinants, by alpha string
    first_row: Indices  # [block of work]: where it begins in `rows`


def index_pairs(dets: Bits, multiplicity: NDArray[np.int64], ranks: Ranks | None = None) -> PairIndex:
    count, paired = len(dets), np.flatnonzero(multiplicity == 2)
    require_32_bits(count + len(paired), "determinants")
    members = np.vstack([dets, mirror_images(dets[paired])])
    state = np.concatenate([np.arange(count), paired]).astype(np.int32)
    alpha, beta = (_index_strings(strings, members, state, ranks or Ranks()) for strings in spin_strings(members))
    first_row = np.linspace(0, count, min(count // _ROWS_PER_BLOCK + 1, _MOST_BLOCKS) + 1).astype(np.int32)
    return PairIndex(members, state, alpha, beta, alpha.members[alpha.members < count], first_row)


def _index_strings(strings: Bits, dets: Bits, place: Indices, ranks: Ranks) -> StringIndex:
    """The determinants of each string are listed by rising `place`."""
    first, of_member = distinct_in_order(strings, ranks)
    distinct = strings[first]
    less_one = distinct[:, None] ^ single_bits(set_bits(distinct), strings.shape[1])
    families = distinct_in_order(less_one.reshape(-1, strings.shape[1]), ranks)[1]
    members = order_of(of_member.astype(np.int64) * len(place) + place, ranks)
    relatives = np.argsort(families, kind="stable") // max(less_one.shape[1], 1)
    of_dets = (part.astype(np.int32, copy=False) for part in (of_member, _starts(of_member), members))
    parts = families.reshape(less_one.shape[:2]), _starts(families), relatives
    return StringIndex._make((*of_dets, place[members], dets[members], *(part.astype(np.int32) for part in parts)))


def _starts(groups: Indices) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(np.bincount(groups))])
