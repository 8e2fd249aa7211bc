"""The total spin of a vector in restricted orbitals."""

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chebyqmc.core.machine import poll
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection.shares import configuration_lots
from chebyqmc.core.space import (
    Bits,
    Floats,
    distinct_numbers,
    join_strings,
    mirror_images,
    multiplicities,
    set_bits,
    single_bits,
    spin_strings,
)

_LOTS, _WORTH_LOTS = 48, 50_000  # determinants


def _raising(dets: Bits) -> tuple[float, NDArray[np.intp], NDArray[np.intp], Floats]:
    """|Ms|, and the rows, columns and values of S+ = sum_p a+(p, alpha) a(p, beta). Every determinant is listed."""
    alpha, beta = spin_strings(dets)
    ms = (int(np.bitwise_count(alpha[0]).sum()) - int(np.bitwise_count(beta[0]).sum())) / 2
    if ms < 0:
        alpha, beta, ms = beta, alpha, -ms
    raised, sources, signs, open_beta = [dets[:0]], [np.empty(0, np.intp)], [np.empty(0)], beta & ~alpha
    for orbital in set_bits(np.bitwise_or.reduce(open_beta)[None])[0]:
        bit, lower = single_bits(orbital, alpha.shape[1]), single_bits(np.arange(orbital), alpha.shape[1]).sum(axis=0)
        rows = np.flatnonzero(open_beta[:, orbital // 64] & bit[orbital // 64])
        passed = np.bitwise_count((alpha[rows] ^ beta[rows]) & lower).sum(axis=1, dtype=np.int64)
        raised.append(join_strings(alpha[rows] | bit, beta[rows] ^ bit, dets.shape[1]))
        sources.append(rows)
        signs.append(1.0 - 2 * (passed & 1))
    images = distinct_numbers(np.vstack(raised))[1]
    return ms, images, np.concatenate(sources), np.concatenate(signs)


def s_squared(dets: Bits, coefficients: Floats) -> float:
    """<S^2> = Ms (Ms + 1) + |S+ psi|^2. Every determinant is listed."""
    ms, images, sources, signs = _raising(dets)
    image = np.bincount(images, signs * coefficients[sources])
    return float(ms * (ms + 1) + image @ image / (coefficients @ coefficients))


def stored_s_squared(dets: Bits, vector: Floats, spin_flip: bool, ranks: Ranks) -> float:
    """Of a vector in the normalised basis. S^2 mixes no two configurations, so a long one is taken in lots."""
    count = _LOTS if len(dets) > _WORTH_LOTS else 1
    ranks, lots, sums = ranks.if_worthwhile(count > 1), configuration_lots(dets, count), np.zeros((count, 2))
    for lot in ranks.share(count):
        poll()
        own = np.flatnonzero(lots == lot)
        if weight := vector[own] @ vector[own]:
            coefficients = vector[own] / np.sqrt(multiplicities(dets[own], spin_flip))
            sums[lot] = weight * s_squared(*with_mirror_images(dets[own], coefficients, spin_flip)), weight
    weighted, weight = ranks.merge(sums).sum(axis=0)
    return float(weighted / weight)


def s_squared_between(dets: Bits, vectors: Floats, spin_flip: bool) -> Floats:
    """The matrix of S^2 among orthonormal vectors, which are rows in the normalised basis of stored determinants."""
    listed, coefficients = with_mirror_images(dets, vectors / np.sqrt(multiplicities(dets, spin_flip)), spin_flip)
    ms, images, sources, signs = _raising(listed)
    raising = sparse.csr_array((signs, (images, sources)), shape=(images.max(initial=0) + 1, len(listed)))
    raised = raising @ coefficients.T
    return ms * (ms + 1) * np.eye(len(vectors)) + raised.T @ raised


def with_mirror_images(dets: Bits, coefficients: Floats, spin_flip: bool) -> tuple[Bits, Floats]:
    """Every determinant of a stored vector, or of several that are rows."""
    paired = multiplicities(dets, spin_flip) == 2
    return np.vstack([dets, mirror_images(dets[paired])]), np.append(coefficients, coefficients[..., paired], axis=-1)
