"""Which states of one side of a bond are kept.

Most are the leading eigenvectors of its density matrix. The others are those that H leads to most strongly from there,
although the wavefunction has no part in them yet. Without these, a state that only far orbitals need is never found,
and the energy settles too high while hardly any weight is discarded.
"""

from collections import ChainMap

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.space import Floats
from chebyqmc.solvers.dmrg.basis import Matrices, Sector

_LEADING_SHARE = 0.8
_OF_NEW_SECTOR = 1e-2  # times the weight that any other state needs
_EMPTY = 1e-14  # a weight


def kept_states(wavefunction: Matrices, reached: Matrices, count: int, ranks: Ranks | None = None) -> Matrices:
    """About `count`, as columns. `reached` is a density matrix of what the terms of H make of the wavefunction.

    Each of the `ranks` has some sectors of that.
    """

    def of_all(own: Matrices) -> Matrices:
        found = ChainMap(*(ranks or Ranks()).gather(own))
        return {sector: found[sector] for sector in wavefunction if sector in found}

    spectra = {
        sector: np.linalg.eigh(matrix @ matrix.T) for sector, matrix in wavefunction.items() if sector in reached
    }
    weights = of_all({sector: own.eigenvalues for sector, own in spectra.items()})
    leading = _among_largest(weights, round(_LEADING_SHARE * count))
    others = {sector: own.eigenvectors[:, ~leading[sector]] for sector, own in spectra.items()}
    further = {sector: np.linalg.eigh(states.T @ reached[sector] @ states) for sector, states in others.items()}
    room = max(count - sum(int(chosen.sum()) for chosen in leading.values()), 1)
    added = _among_largest(weights := of_all({sector: own.eigenvalues for sector, own in further.items()}), room)
    faintest = min(own[added[sector]].min(initial=np.inf) for sector, own in weights.items())
    for sector, own in weights.items():  # a sector that is missing gets the benefit of the doubt
        if not leading[sector].any():
            added[sector][-1:] |= own[-1:] > max(_OF_NEW_SECTOR * faintest, _EMPTY)
    return of_all(
        {
            sector: np.hstack(
                [own.eigenvectors[:, leading[sector]], others[sector] @ further[sector].eigenvectors[:, added[sector]]]
            )
            for sector, own in spectra.items()
            if leading[sector].any() or added[sector].any()
        }
    )


def leading_states(densities: Matrices, count: int) -> Matrices:
    """The leading eigenvectors of a density matrix of any norm, as columns."""
    spectra = {sector: np.linalg.eigh(density) for sector, density in densities.items() if density.any()}
    total = sum(own.eigenvalues.sum() for own in spectra.values())
    chosen = _among_largest({sector: own.eigenvalues / total for sector, own in spectra.items()}, count)
    return {sector: own.eigenvectors[:, chosen[sector]] for sector, own in spectra.items() if chosen[sector].any()}


def _among_largest(weights: dict[Sector, Floats], count: int) -> dict[Sector, NDArray[np.bool_]]:
    least = np.sort(np.concatenate([[0.0], *weights.values()]))[-count:][0]
    return {sector: own >= max(least, _EMPTY) for sector, own in weights.items()}
