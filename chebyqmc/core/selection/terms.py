"""How many terms H_ai c_i of a selected vector to take, and where to collect them."""

import math
from collections.abc import Callable

import numpy as np

from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc.core.machine import require_memory
from chebyqmc.core.parallel import Ranks, balanced_bounds
from chebyqmc.core.space import Bits, Floats

_COEFFICIENTS_SAMPLED = 2000
_TERMS_PER_SHARD, _MOST_TERMS_EACH = 16384, 1e5
_TERMS_TO_BEGIN = 8  # cost as much as a determinant that has none


def threshold_for(row: Floats, amplitudes: Floats, terms: float, sampled: bool = False) -> float:
    """The one that about this many terms pass, if every determinant's elements are like the sorted `row`.

    If weaker terms are `sampled`, each counts by its size over the threshold. Zero means that all terms are taken.
    """
    sizes = np.sort(abs(amplitudes[amplitudes != 0]))[::-1]
    if len(row) * len(sizes) <= terms:
        return 0.0
    ends = np.unique(np.geomspace(1, len(sizes), _COEFFICIENTS_SAMPLED).round().astype(int))
    typical, counts, sums = sizes[ends - 1], np.diff(ends, prepend=0), np.append(0, np.cumsum(row))
    low, high = 1e-14, float(row[-1] * sizes[0])
    for _ in range(12):
        middle = math.sqrt(low * high)
        passing = counts @ _passing(row, sums, typical, middle, sampled)
        low, high = (middle, high) if passing > terms else (low, middle)
    return low


def terms_of_each(row: Floats, amplitudes: Floats, threshold: float, sampled: bool = False) -> Floats:
    """Roughly, by the same rule."""
    if not threshold:
        return np.full(len(amplitudes), float(len(row)))
    return _passing(row, np.append(0, np.cumsum(row)), abs(amplitudes) + 1e-100, threshold, sampled)


def _passing(row: Floats, sums: Floats, sizes: Floats, threshold: float, sampled: bool) -> Floats:
    weaker = np.searchsorted(row, threshold / sizes)
    return len(row) - weaker + sampled * sums[weaker] * sizes / threshold


class PostOffice:
    """Each rank posts the terms of some consecutive `parents`, and gets all that fall into some of the shards."""

    def __init__(self, dets: Bits, terms: float, threads: int, ranks: Ranks, work: Callable[[], Floats]) -> None:
        """`work` foresees the terms of each determinant."""
        terms, lanes = min(terms, len(dets) * _MOST_TERMS_EACH), 8 * threads - 7
        expected = terms * (dets[0].nbytes + 4) / ranks.size
        require_memory(expected, "the terms that lead out of the selected CI")
        self._ranks, self._shard_bits = ranks, int(np.clip(np.log2(terms / _TERMS_PER_SHARD + 1), 1, 12))
        self.mailbox, self.parents = Mailbox(lanes, self._shard_bits, int(expected)), slice(0, len(dets))
        self.first_parent = np.array([0, len(dets)])  # of each lane, and the end of the last
        if lanes * ranks.size > 1:
            weights = work() + _TERMS_TO_BEGIN
            self.parents = slice(*balanced_bounds(weights, ranks.size)[ranks.rank : ranks.rank + 2])
            self.first_parent = self.parents.start + balanced_bounds(weights[self.parents], lanes)

    def deliver(self) -> Mailbox:
        if self._ranks.size == 1:
            return self.mailbox
        return self._ranks.deliver(self.mailbox, Mailbox(self._ranks.size, self._shard_bits), is_last=True)
