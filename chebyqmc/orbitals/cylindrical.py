"""Hartree-Fock in Lz orbitals when a pair is partly filled, as in OH, NO and singlet O2.

An ordinary SCF lets x and y take different shapes, and then no orbital has a definite Lz. Here the energy of the
determinant of Lz orbitals is minimised with +m and -m of one shape. With n the occupations, its gradient is

    G_pq = sum over spins of (n_p - n_q) F_pq,    averaged over +m and -m

and the effective Fock matrix has G_pq / (n_p - n_q) between shells of different mean occupation, as in Roothaan's ROHF.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import lib

from chebyqmc.orbitals.orbitals import Orbitals

GRADIENT_TOLERANCE = 1e-7


def cylindrical_scf(mean_field: Any, guess: Orbitals, max_cycles: int) -> tuple[Orbitals, float] | None:
    """The orbitals and their energy, or None if they do not converge. The fuller of each pair gets Lz = +m."""
    assert guess.partners is not None
    both = np.sort([guess.electrons, guess.electrons[guess.partners]], axis=0)
    guess = replace(guess, electrons=np.where(guess.lz < 0, both[0], both[1]))
    shell_electrons = both.mean(axis=0)
    guess = guess.select(guess.order(-shell_electrons))  # so that each irrep's lowest orbitals are its fullest
    shell_electrons = np.sort(shell_electrons)[::-1]
    one_class = np.zeros_like(guess.labels)
    for shift in (0.0, 0.5):
        diis, rotation = lib.diis.DIIS(mean_field, incore=True), np.eye(len(one_class))
        for _ in range(max_cycles):
            orbitals = replace(guess, coefficients=guess.coefficients @ rotation)
            energy, fock, gradient = _effective_fock(mean_field, orbitals, shell_electrons)
            if np.linalg.norm(gradient) < GRADIENT_TOLERANCE:
                energies, rotation = orbitals.eigenvectors(fock, shell_electrons)
                return replace(orbitals, coefficients=orbitals.coefficients @ rotation, energies=energies), energy
            fock -= shift * np.diag(shell_electrons)
            fock = diis.update(rotation @ fock @ rotation.T, rotation @ gradient @ rotation.T)
            rotation = guess.eigenvectors(fock, one_class)[1]
    return None


def _effective_fock(mean_field: Any, orbitals: Orbitals, shell_electrons: NDArray) -> tuple[float, NDArray, NDArray]:
    """The determinant's energy, the effective Fock matrix and the gradient."""
    lz_orbitals = orbitals.coefficients @ orbitals.lz_rotation()
    filled = np.array([orbitals.electrons > 0, orbitals.electrons > 1], dtype=float)
    densities = (lz_orbitals * filled[:, None]) @ lz_orbitals.conj().T
    coulomb, exchange = mean_field.get_jk(mean_field.mol, densities, hermi=0)
    hcore = mean_field.get_hcore()
    h1e, *focks = (
        (lz_orbitals.conj().T @ matrix @ lz_orbitals).real for matrix in (hcore, *(hcore + sum(coulomb) - exchange))
    )
    energy = mean_field.energy_nuc() + sum(n @ np.diag(h1e + fock) for n, fock in zip(filled, focks, strict=True)) / 2
    gradient = orbitals.symmetrised(((filled[:, :, None] - filled[:, None]) * focks).sum(axis=0))
    gaps = shell_electrons[:, None] - shell_electrons
    effective = np.divide(gradient, gaps, out=orbitals.symmetrised(np.mean(focks, axis=0)), where=gaps != 0)
    return float(energy), effective, gradient
