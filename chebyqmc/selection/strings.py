"""The strings of one spin among a list of determinants, indexed so that the singles of each can be read off."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.space import Bits, keys, set_bits, single_bits

Indices = NDArray[np.int32]


class Strings(NamedTuple):
    """Strings that become equal when each loses an electron form a family. They differ by a single excitation."""

    of_member: Indices  # [determinant]: the number of its string
    first_member: Indices  # [string]: where its determinants begin in `members`
    members: Indices
    families: Indices  # [string, electron]: the family that it joins by losing this electron
    first_relative: Indices  # [family]: where its strings begin in `relatives`
    relatives: Indices


def index_strings(strings: Bits, rank: Indices) -> Strings:
    """The determinants of each string are listed by rising `rank`."""
    _, first, of_member = np.unique(keys(strings), return_index=True, return_inverse=True)
    distinct = strings[first]
    less_one = distinct[:, None] ^ single_bits(set_bits(distinct), strings.shape[1])
    families = np.unique(keys(less_one).ravel(), return_inverse=True)[1]
    members = np.argsort(of_member * len(rank) + rank)
    relatives = np.argsort(families, kind="stable") // max(less_one.shape[1], 1)
    parts = of_member, _starts(of_member), members, families.reshape(less_one.shape[:2]), _starts(families), relatives
    return Strings(*(part.astype(np.int32) for part in parts))


def _starts(groups: NDArray[np.intp]) -> NDArray[np.int64]:
    return np.concatenate([[0], np.cumsum(np.bincount(groups))])
