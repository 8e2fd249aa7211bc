"""Which states of one side of a bond are kept: the leading eigenvectors of its density matrix."""

import numpy as np

from chebyqmc.dmrg.basis import Matrices
from chebyqmc.dmrg.operators import Operators

_EMPTY = 1e-14  # a weight


def leading_states(wavefunction: Matrices, count: int, side: Operators, stirring: float) -> Matrices:
    """At most `count`, as columns. The rows of the wavefunction are the states of `side`.

    As White proposed, the density matrix is mixed with those after each operator has acted, which together weigh
    `stirring`. That keeps states which only a far orbital will need, and so helps out of local minima.
    """
    stirred = side.stirred_density(wavefunction)
    scale = stirring / (sum(map(np.trace, stirred.values())) or 1)
    spectra = {
        sector: np.linalg.eigh(matrix @ matrix.T + scale * stirred[sector]) for sector, matrix in wavefunction.items()
    }
    weights = np.sort(np.concatenate([spectrum[0] for spectrum in spectra.values()]))
    least = max(weights[-count:][0], _EMPTY)
    return {
        sector: states[:, weights >= least] for sector, (weights, states) in spectra.items() if weights[-1] >= least
    }
