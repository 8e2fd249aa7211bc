"""The total spin of a vector in restricted orbitals."""

import numpy as np

from chebyqmc.space import Bits, Floats, join_strings, keys, mirror_images, set_bits, single_bits, spin_strings


def s_squared(dets: Bits, coefficients: Floats) -> float:
    """<S^2> = Ms (Ms + 1) + |S+ psi|^2, with S+ = sum_p a+(p, alpha) a(p, beta). Every determinant is listed."""
    alpha, beta = spin_strings(dets)
    ms = (int(np.bitwise_count(alpha[0]).sum()) - int(np.bitwise_count(beta[0]).sum())) / 2
    if ms < 0:
        alpha, beta, ms = beta, alpha, -ms
    orbitals = set_bits(beta)
    moved = single_bits(orbitals, alpha.shape[1])
    rows, electron = np.nonzero(~(moved & alpha[:, None]).any(axis=2))
    passed = electron + (set_bits(alpha)[rows] < orbitals[rows, electron, None]).sum(axis=1)
    raised = join_strings(alpha[rows] | moved[rows, electron], beta[rows] ^ moved[rows, electron], dets.shape[1])
    image = np.bincount(np.unique(keys(raised), return_inverse=True)[1], (-1.0) ** passed * coefficients[rows])
    return float(ms * (ms + 1) + image @ image / (coefficients @ coefficients))


def with_mirror_images(dets: Bits, coefficients: Floats, spin_flip: bool) -> tuple[Bits, Floats]:
    """Every determinant of a stored vector."""
    paired = spin_flip & (mirror_images(dets) != dets).any(axis=1)
    return np.vstack([dets, mirror_images(dets[paired])]), np.append(coefficients, coefficients[paired])
