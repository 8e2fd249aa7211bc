"""Frozen orbitals. Filled ones k fold into the one-electron integrals and the core energy:

h_pq <- h_pq + sum_k <pk||qk>,    core <- the energy of the determinant that fills just the k
"""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chebyqmc.system.hamiltonian import ALPHA, BETA, Determinant, Hamiltonian, pair_index
from chebyqmc.system.source import Source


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


def without_frozen(source: Source) -> Source:
    """The source in its correlated orbitals, which keep their order."""
    frozen = np.concatenate([source.core, source.virtual], axis=1)
    if not frozen.size:
        return source
    kept = np.array([np.setdiff1d(np.arange(source.hamiltonian.orbitals), of_spin) for of_spin in frozen])

    def renumbered(orbitals: tuple[int, ...], spin: int) -> tuple[int, ...]:
        return tuple(np.flatnonzero(np.isin(kept[spin], orbitals)).tolist())

    coefficients, active = source.coefficients, source.active_orbitals
    return replace(
        source,
        hamiltonian=freeze(source.hamiltonian, np.sort(source.core), kept),
        determinant=Determinant(renumbered(source.determinant.alpha, ALPHA), renumbered(source.determinant.beta, BETA)),
        shells=np.take_along_axis(source.shells, kept, axis=1),
        core=frozen[:, :0],
        virtual=frozen[:, :0],
        coefficients=None if coefficients is None else np.take_along_axis(coefficients, kept[:, None], axis=2),
        active_orbitals=None if active is None else renumbered(active, ALPHA),
    )
