"""Shells: the sets of orbitals that share an energy."""

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian.hamiltonian import Determinant, Hamiltonian

DEGENERACY = 1e-5  # hartree: coordinates given to five decimals split degenerate orbitals by less than this


def number_shells(energies: NDArray[np.float64], tolerance: float = DEGENERACY) -> NDArray[np.int64]:
    """For each orbital, the rank of its energy level. Levels closer than the tolerance are one."""
    order = np.argsort(energies, kind="stable")
    shells = np.zeros(len(energies), dtype=np.int64)
    shells[order[1:]] = np.cumsum(np.diff(energies[order]) > tolerance)
    return shells


def degenerate_sets(shells: NDArray[np.int64]) -> tuple[tuple[int, ...], ...]:
    """The groups of two or more orbitals that share a shell in either spin."""
    group = np.arange(shells.shape[1])
    for of_spin in shells:
        for shell in np.unique(of_spin):
            joined = np.isin(group, group[of_spin == shell])
            group[joined] = group[joined].min()
    groups = (tuple(np.flatnonzero(group == first).tolist()) for first in np.unique(group))
    return tuple(members for members in groups if len(members) > 1)


def lz_partners(hamiltonian: Hamiltonian) -> NDArray[np.int64]:
    """For each orbital, the one of the same shape and the opposite Lz."""
    irreps, lz = hamiltonian.irreps[0], hamiltonian.lz[0]
    partners = np.empty_like(lz)
    partners[np.lexsort([lz, irreps])] = np.lexsort([-lz, irreps])
    return partners


def open_shells(hamiltonian: Hamiltonian, reference: Determinant) -> NDArray[np.bool_]:
    """The orbitals that hold one electron, and both of two partners that are not filled alike."""
    electrons = hamiltonian.occupations(reference).sum(axis=0)
    return (electrons == 1) | (electrons != electrons[lz_partners(hamiltonian)])
