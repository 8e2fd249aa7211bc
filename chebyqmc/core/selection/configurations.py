"""Configurations: the determinants that fill the same spatial orbitals. A space of whole ones is closed under S^2."""

import itertools
import math

import numpy as np
from numpy.typing import NDArray
from scipy.special import comb

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection.shares import configuration_lots
from chebyqmc.core.space import Bits, Floats, distinct_numbers, join_strings, keys, set_bits, single_bits, spin_strings

_MOST_MEMBERS = 1000  # a configuration with more is taken a determinant at a time


def configuration_numbers(dets: Bits) -> NDArray[np.intp]:
    """One for each determinant, which it shares with the others of its configuration."""
    alpha, beta = spin_strings(dets)
    return distinct_numbers(join_strings(alpha | beta, alpha & beta, dets.shape[1]))[1]


def choose_configurations(
    dets: Bits, weights: Floats, size: int, spin_flip: bool, ranks: Ranks
) -> tuple[Bits, NDArray[np.intp]]:
    """The whole configurations with the most weight for each member, up to about `size` stored determinants.

    Those of an infinite weight are all taken. Each rank gets some, and the places of the `dets` that might be in those.
    """
    given = np.arange(len(dets))
    own = given[configuration_lots(dets, ranks.size) == ranks.rank] if ranks.size > 1 else given
    dets, weights = (dets[own], weights[own]) if ranks.size > 1 else (dets, weights)
    words, (alpha, beta) = dets.shape[1], spin_strings(dets)
    unpaired, ups = (np.bitwise_count(part).sum(axis=1, dtype=int) for part in (alpha ^ beta, alpha & ~beta))
    members = np.ceil(comb(unpaired, ups) / (1 + spin_flip))
    is_whole = members <= _MOST_MEMBERS
    labels = np.where(is_whole[:, None], join_strings(alpha | beta, alpha & beta, words), dets)
    _, first, owner = np.unique(keys(labels), return_index=True, return_inverse=True)
    members = np.where(is_whole, members, 1)[first]
    each, counts = np.zeros(len(given)), np.zeros(len(given), np.int32)  # at the first place of each configuration
    each[own[first]], counts[own[first]] = np.bincount(owner, weights) / members, members
    chosen = np.flatnonzero(_are_taken(ranks.merge(each), ranks.merge(counts), size)[own])
    parts = [dets[chosen[~is_whole[chosen]]]]
    for count in np.unique(unpaired[chosen[is_whole[chosen]]]):
        alike = chosen[unpaired[chosen] == count]
        parts.append(join_strings(*_arrangements(alpha[alike], beta[alike], ups[alike[0]]), words))
    return np.vstack(parts), own


def _are_taken(each: Floats, members: NDArray[np.int32], size: int) -> NDArray[np.bool_]:
    """Of equal weights, the first is taken."""
    listed = np.flatnonzero(members)
    order, fewest = listed[np.argsort(-each[listed])], max(1, np.isinf(each).sum())
    least = each[order[max(fewest, int(np.searchsorted(np.cumsum(members[order]), size, side="right"))) - 1]]
    is_taken, equal = each > least, listed[each[listed] == least]
    room = math.inf if np.isinf(least) else size - members[is_taken].sum()
    is_taken[equal[np.cumsum(members[equal]) <= room]] = True
    is_taken[equal[0]] |= not is_taken.any()
    return is_taken


def _arrangements(alpha: Bits, beta: Bits, ups: int) -> tuple[Bits, Bits]:
    """Every way to give `ups` of each determinant's open shells to alpha electrons."""
    shells = single_bits(set_bits(alpha ^ beta), alpha.shape[1])
    choices = np.array(list(itertools.combinations(range(shells.shape[1]), ups)), dtype=np.intp)
    given = shells[:, choices].sum(axis=2, dtype=np.uint64)
    paired, unpaired = (alpha & beta)[:, None], (alpha ^ beta)[:, None]
    return (paired | given).reshape(-1, alpha.shape[1]), (paired | unpaired ^ given).reshape(-1, alpha.shape[1])
