"""Frozen orbitals. Filled ones k fold into the one-electron integrals and the core energy:

h_pq <- h_pq + sum_k <pk||qk>,    core <- the energy of the determinant that fills just the k
"""

import numpy as np
from numpy.typing import NDArray

from chebyqmc.hamiltonian.integrals import ALPHA, BETA, Determinant, Hamiltonian, pair_index


def freeze(hamiltonian: Hamiltonian, core: NDArray[np.int64], kept: NDArray[np.int64]) -> Hamiltonian:
    """The Hamiltonian in the `kept` orbitals, with `core` filled and the rest empty. Both ascend, as (spin, k)."""
    h1e = np.empty((2, kept.shape[1], kept.shape[1]))
    for spin in (ALPHA, BETA):
        p, q = np.ix_(kept[spin], kept[spin])
        h1e[spin] = hamiltonian.h1e[spin, p, q]
        for k, opposite in zip(core[spin], core[1 - spin], strict=True):
            h1e[spin] += hamiltonian.coulomb(p, q, k, k, (spin, spin)) - hamiltonian.coulomb(p, k, k, q, (spin, spin))
            h1e[spin] += hamiltonian.coulomb(p, q, opposite, opposite, (spin, 1 - spin))
    rows, columns = np.tril_indices(kept.shape[1])
    pairs = pair_index(kept[:, rows], kept[:, columns])
    eri = [_select_eightfold(packed, pairs[spin]) for spin, packed in enumerate(hamiltonian.eri[:2])]
    if not hamiltonian.restricted:
        eri.append(hamiltonian.eri[2][np.ix_(*pairs)])
    return Hamiltonian(
        core_energy=hamiltonian.energy(Determinant(*(tuple(filled) for filled in core.tolist()))),
        h1e=h1e,
        eri=tuple(eri),
        irreps=np.take_along_axis(hamiltonian.irreps, kept, axis=1),
        lz=np.take_along_axis(hamiltonian.lz, kept, axis=1),
    )


def _select_eightfold(packed: NDArray[np.float64], pairs: NDArray[np.int64]) -> NDArray[np.float64]:
    selected = np.empty(len(pairs) * (len(pairs) + 1) // 2)
    for row, pair in enumerate(pairs.tolist()):
        start = row * (row + 1) // 2
        selected[start : start + row + 1] = packed[pair * (pair + 1) // 2 + pairs[: row + 1]]
    return selected
