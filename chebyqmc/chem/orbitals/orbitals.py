"""Real molecular orbitals with their symmetry: labelled, paired for Lz, ordered and phased.

A linear molecule's orbitals with |Lz| = m > 0 come in pairs x = R cos(m phi) and y = R sin(m phi). Then
(x + iy) / sqrt(2) takes x's place with Lz = +m, and (x - iy) / sqrt(2) takes y's with Lz = -m.
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.symm.basis import linearmole_irrep2momentum

from chebyqmc.core.hamiltonian import number_shells
from chebyqmc.core.system import ActiveOrbitals

CORE, ACTIVE, VIRTUAL = range(3)  # the classes of orbital around an active space
CLOSED, EMPTY, OPEN, HELD = range(4)  # the kinds of orbital. Only those before OPEN may mix, each among its own
_IMPURITY = 1e-3  # the most that symmetrising may move an orbital; a stationary energy then errs by its square
_SAME_LEVEL = 1e-7  # hartree: orbitals this close are ordered by label, not by rounding noise
_momentum = cache(linearmole_irrep2momentum)


@dataclass(frozen=True)
class Orbitals:
    """Restricted orbitals, or one spin's unrestricted ones."""

    coefficients: NDArray[np.float64]  # (AO, p)
    energies: NDArray[np.float64]
    electrons: NDArray[np.int64]  # in the reference determinant
    labels: NDArray[np.int64]  # PySCF's irrep ids
    partners: NDArray[np.int64] | None = None  # the other orbital of each pair, else itself; None without Lz

    @cached_property
    def lz(self) -> NDArray[np.int64]:
        if self.partners is None:
            return np.zeros_like(self.labels)
        return np.array([_momentum(label) for label in self.labels.tolist()])

    @property
    def mates(self) -> NDArray[np.int64]:
        """The partners, or without Lz the orbitals themselves."""
        return np.arange(len(self.labels)) if self.partners is None else self.partners

    def lz_filling(self, electrons: NDArray[np.int64] | None = None) -> NDArray[np.int64]:
        """The electrons, or rows of others, with the fuller of each pair at +m. By Hund's rule that is lowest."""
        electrons = self.electrons if electrons is None else electrons
        theirs = electrons[..., self.mates]
        return np.where(self.lz < 0, np.minimum(electrons, theirs), np.maximum(electrons, theirs))

    def filled(self, electrons: NDArray[np.int64] | None = None) -> NDArray[np.float64]:
        """The occupations of `lz_filling`, as (..., spin, p)."""
        return (self.lz_filling(electrons)[..., None, :] > np.array([[0], [1]])).astype(float)

    def imbalance(self) -> int:
        """The most electrons that +m has over -m, for any m: 0 for whole pairs, 1 for OH and 2 for singlet O2."""
        return int(np.bincount(abs(self.lz), self.lz_filling() * np.sign(self.lz)).max())

    def shells(self) -> NDArray[np.int64]:
        """A number for each orbital, shared by degenerate ones and by the two of a pair."""
        return number_shells(
            self.energies if self.partners is None else (self.energies + self.energies[self.partners]) / 2
        )

    def lz_rotation(self) -> NDArray[np.complex128]:
        """The Lz orbitals as columns, in terms of these."""
        rotation = np.eye(len(self.labels), dtype=complex)
        if self.partners is not None:
            x = np.flatnonzero(self.lz > 0)
            y = self.partners[x]
            rotation[x, x], rotation[y, x], rotation[x, y], rotation[y, y] = np.sqrt(0.5) * np.array([1, 1j, 1, -1j])
        return rotation

    def select(self, order: NDArray[np.int64]) -> "Orbitals":
        """These orbitals in this order. Pairs must stay whole."""
        position = np.zeros_like(self.labels)
        position[order] = np.arange(len(order))
        partners = None if self.partners is None else position[self.partners[order]]
        return Orbitals(
            self.coefficients[:, order], self.energies[order], self.electrons[order], self.labels[order], partners
        )

    def order(self, classes: NDArray) -> NDArray[np.int64]:
        """The order by class, then doubly occupied, singly occupied and empty, then by energy; +m before -m."""
        lz = self.lz
        levels = number_shells(self.energies, _SAME_LEVEL)
        return np.lexsort((self.labels, lz < 0, abs(lz), levels, -self.electrons, classes))

    def symmetrised(self, matrix: NDArray[np.float64]) -> NDArray[np.float64]:
        """The part of a matrix over these orbitals that keeps irreps apart and treats x and y alike."""
        matrix = matrix * (self.labels[:, None] == self.labels)
        return matrix if self.partners is None else (matrix + matrix[np.ix_(self.partners, self.partners)]) / 2

    def eigenvectors(self, matrix: NDArray[np.float64], classes: NDArray) -> tuple[NDArray, NDArray]:
        """Eigenvalues and the rotation that diagonalise a matrix within each class and irrep, ascending in each."""
        matrix, lz = self.symmetrised(matrix), self.lz
        values, rotation = np.zeros(len(matrix)), np.zeros_like(matrix)
        for group, label in sorted(set(zip(classes[lz >= 0].tolist(), self.labels[lz >= 0].tolist(), strict=True))):
            block = np.flatnonzero((classes == group) & (self.labels == label))
            solution = np.linalg.eigh(matrix[np.ix_(block, block)])
            for copy in (block, block if self.partners is None else self.partners[block]):
                values[copy], rotation[np.ix_(copy, copy)] = solution
        return values, rotation

    def diagonalising(self, matrix: NDArray[np.float64], kinds: NDArray) -> tuple["Orbitals", NDArray[np.float64]]:
        """Mixed within each of the kinds that may, and the matrix's diagonal in them. `energies` goes stale."""
        values, rotation = self.eigenvectors(matrix, kinds)
        coefficients = np.where(kinds < OPEN, self.coefficients @ rotation, self.coefficients)
        return replace(self, coefficients=coefficients), np.where(kinds < OPEN, values, np.diag(matrix))

    def phased(self) -> "Orbitals":
        """With the first of each orbital's largest coefficients positive. A y orbital follows its x."""
        sizes = abs(self.coefficients)
        leading = np.argmax(sizes > (1 - 1e-4) * sizes.max(axis=0), axis=0)
        signs = np.sign(self.coefficients[leading, np.arange(len(leading))])
        if self.partners is not None:
            signs = np.where(self.lz < 0, signs[self.partners], signs)
        return replace(self, coefficients=self.coefficients * signs)


class CasscfStates(NamedTuple):
    """Those that were averaged."""

    irrep: int  # in the abelian group
    states: int
    energy: float  # their mean
    error: float
    gradient: float  # the most that is left for the orbitals
    occupations: tuple[float, ...]  # of the active orbitals


class Solution(NamedTuple):
    """The outcome of an SCF or a CASSCF, ours or a user's."""

    mean_field: Any  # PySCF's object, for the molecule, the core Hamiltonian and the AO integrals
    group: str  # whose labels the orbitals carry
    orbitals: tuple[Orbitals, ...]  # restricted, or alpha and beta
    scf_energy: float | None
    pinned: bool  # the user chose the occupation
    active: range | None = None
    spin_down: bool = False  # the unpaired electrons in restricted orbitals are beta
    warnings: tuple[str, ...] = ()
    has_own_axes: bool = False  # the group is another subgroup than the one that PySCF takes
    casscf: CasscfStates | None = None  # if it is our own

    @property
    def active_space(self) -> ActiveOrbitals | None:
        if not self.active:
            return None
        electrons, columns = self.orbitals[0].electrons[self.active], self.orbitals[0].coefficients[:, self.active]
        return ActiveOrbitals(
            int(electrons.sum()), columns, self.casscf.occupations if self.casscf else tuple(map(float, electrons))
        )


def symmetry_adapted(mol: gto.Mole, orbitals: Orbitals, paired: bool) -> Orbitals | None:
    """The orbitals labelled in the molecule's group and made exactly symmetric, or None if they lack the symmetry."""
    given, overlap = orbitals.coefficients, mol.intor("int1e_ovlp")
    parts = np.array([block @ (block.T @ given) for block in mol.symm_orb])
    largest = (parts * (overlap @ parts)).sum(axis=1).argmax(axis=0)
    pure = parts[largest, :, np.arange(len(largest))].T
    if _distance(pure, given, overlap) > _IMPURITY:
        return None
    orbitals = replace(orbitals, labels=np.array(mol.irrep_id)[largest], partners=None)
    if paired:
        partners = _pair(mol, orbitals.labels, pure, overlap)
        if partners is None:
            return None
        orbitals = replace(orbitals, partners=partners)
    values, vectors = np.linalg.eigh(pure.T @ overlap @ pure)
    return replace(orbitals, coefficients=pure @ (vectors / np.sqrt(values)) @ vectors.T)


def _pair(mol: gto.Mole, labels: NDArray[np.int64], orbitals: NDArray, overlap: NDArray) -> NDArray[np.int64] | None:
    """Each orbital's partner, through the Lz matrix. Replaces each y by Lz x / (i m), which fixes its sign too."""
    blocks = dict(zip(mol.irrep_id, mol.symm_orb, strict=True))
    partners = np.arange(len(labels))
    for label in (label for label in blocks if linearmole_irrep2momentum(label) > 0):
        x, y = np.flatnonzero(labels == label), np.flatnonzero(labels == label ^ 1)
        if len(x) != len(y):
            return None
        if len(x):
            turned = blocks[label ^ 1] @ (blocks[label].T @ orbitals[:, x])
            lz_matrix = orbitals[:, y].T @ overlap @ turned
            rows = abs(lz_matrix).argmax(axis=0)
            signs = np.sign(lz_matrix[rows, np.arange(len(x))])
            if _distance(turned, orbitals[:, y[rows]] * signs, overlap) > _IMPURITY:
                return None
            partners[x], partners[y[rows]], orbitals[:, y[rows]] = y[rows], x, turned
    return partners


def _distance(first: NDArray, second: NDArray, overlap: NDArray) -> float:
    """The largest norm of the difference between corresponding orbitals."""
    difference = first - second
    return float(np.sqrt(abs((difference * (overlap @ difference)).sum(axis=0)).max()))
