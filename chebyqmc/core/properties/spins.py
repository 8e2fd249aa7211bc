"""Where the spin sits, from the density matrices that are summed over spin.

The spin density is that of Luzanov, as in Gidofalvi and Shepard, Int. J. Quantum Chem. 109, 3552 (2009). The spin of a
centre is that of Clark and Davidson, J. Chem. Phys. 115, 7382 (2001): S_A = sum_pq P_A,pq s_pq.
"""

import numpy as np

from chebyqmc.core.space import Floats


def spin_density(one: Floats, two: Floats, twice_ms: int) -> Floats:
    """Alpha less beta, for a state of pure spin. It lies along S, so it is Ms <s_pq . S> / <S^2>."""
    along_spin = (2 - np.trace(one) / 2) * one - np.einsum("pkkq->pq", two)  # its trace is 2 <S^2>
    return twice_ms * along_spin / np.trace(along_spin) if twice_ms else np.zeros_like(one)


def spin_correlations(one: Floats, two: Floats, projectors: Floats) -> Floats:
    """<S_A . S_B>, from each centre's projector as (A, p, q). They add up to <S^2> if the projectors add up to 1."""
    flat = projectors.reshape(len(projectors), -1)
    between = -(two.transpose(0, 3, 2, 1) + two / 2).reshape(flat.shape[1], -1) / 2
    return flat @ between @ flat.T + 0.75 * np.einsum("apq,bqr,pr->ab", projectors, projectors, one, optimize=True)
