"""How many terms H_ai c_i of a selected vector to take, and where to collect them."""

import math

import numpy as np

from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc.core.machine import require_memory
from chebyqmc.core.space import Bits, Floats

_COEFFICIENTS_SAMPLED = 2000
_TERMS_PER_SHARD, _MOST_TERMS_EACH = 16384, 1e5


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
        weaker = np.searchsorted(row, middle / typical)
        passing = counts @ (len(row) - weaker + sampled * sums[weaker] * typical / middle)
        low, high = (middle, high) if passing > terms else (low, middle)
    return low


def mailbox_for(dets: Bits, terms: float, threads: int) -> Mailbox:
    terms = min(terms, len(dets) * _MOST_TERMS_EACH)
    require_memory(expected := terms * (dets[0].nbytes + 4), "the terms that lead out of the selected CI")
    return Mailbox(8 * threads - 7, int(np.clip(np.log2(terms / _TERMS_PER_SHARD + 1), 1, 12)), int(expected))
