"""What the search for the lowest SCF must leave as it is: the deck's occupation, and the usual solution's symmetry.

A determinant can often lower its energy by breaking a symmetry, as C2's does by emptying half of its pi shell. That
imitates correlation, and gives a mixture of states. The labels of the orbitals already keep D2h and its subgroups.
"""

from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, symm

from chebyqmc.chem.molecule import Occupation, by_label, d_or_f_metals, is_linear
from chebyqmc.chem.orbitals.orbitals import Orbitals
from chebyqmc.chem.orbitals.scf.descent import ScfPoint, Surface
from chebyqmc.core.hamiltonian import number_shells

_UNEVEN = 1e-3  # electrons: a roughly converged symmetric density fills degenerate orbitals alike to within this
_CORRELATION = 0.1  # hartree: about the most by which two valence states differ in their correlation energy


class Constraints:
    """`pins` is the deck's occupation, in the irreps of `labelled`."""

    def __init__(self, surface: Surface, usual: ScfPoint, labelled: gto.Mole, pins: Occupation) -> None:
        self._surface, self._labelled, self._pins = surface, labelled, pins
        self._mol, self._usual, self._usual_energy = surface.mean_field.mol, usual.orbitals, usual.energy

    def may_fill(self, orbitals: Orbitals) -> bool:
        """One odd electron or hole in a pair makes a true Pi or Delta state. More than one mixes states."""
        if not keeps(self._pins, self._labelled, orbitals, self._surface.overlap):
            return False
        return not is_linear(self._mol) or self._imbalance(orbitals) <= max(1, self._usual.imbalance())

    def may_keep(self, point: ScfPoint) -> bool:
        """An open shell with another occupation is another state, which may rightly be a degenerate one."""
        orbitals = point.orbitals
        if not self.may_fill(orbitals) or self._leaves_sigma_lightly(point):
            return False
        if not self._degenerate_sets or self.splits_degenerate_set:
            return True
        other_state = self._mol.spin and self._occupation(orbitals) != self._occupation(self._usual)
        return bool(other_state) or self._is_even(orbitals)

    @property
    def splits_degenerate_set(self) -> bool:
        """Whether the usual solution fills only a part of one."""
        return bool(self._degenerate_sets) and not self._is_even(self._usual)

    def _leaves_sigma_lightly(self, point: ScfPoint) -> bool:
        """Whether a main-group Sigma state would give way to a Pi state that is only a little lower.

        Hartree-Fock puts those in the wrong order for B2, N2+ and stretched O2, where the usual solution is right.
        In a d shell the usual filling is an accident of the guess, and deserves no such favour.
        """
        if not is_linear(self._mol) or d_or_f_metals(self._mol) or point.energy < self._usual_energy - _CORRELATION:
            return False
        return self._imbalance(point.orbitals) > self._usual.imbalance()

    def _occupation(self, orbitals: Orbitals) -> Occupation:
        return occupation_in(self._mol, orbitals, self._surface.overlap)

    def _imbalance(self, orbitals: Orbitals) -> int:
        """As Orbitals.imbalance, for real orbitals too."""
        if orbitals.partners is not None:
            return orbitals.imbalance()
        occupation = self._occupation(orbitals)
        lz = [symm.basis.linearmole_irrep2momentum(label) for label in occupation]
        excess = [abs(np.subtract(pair, occupation.get(label ^ 1, 0))).sum() for label, pair in occupation.items()]
        return int(np.bincount(np.abs(lz), np.multiply(excess, np.greater(lz, 0))).max())

    @cached_property
    def _degenerate_sets(self) -> list[NDArray[np.float64]]:
        """Sets of orbitals that an atom's or a non-abelian molecule's symmetry turns into each other, times S.

        The core Hamiltonian has the whole symmetry, so they are its degenerate eigenvectors.
        """
        mol, coefficients = self._mol, self._usual.coefficients
        if not mol.symmetry or (mol.topgroup == mol.groupname and mol.natm > 1):
            return []
        energies, vectors = np.linalg.eigh(coefficients.T @ self._surface.hcore @ coefficients)
        shells, duals = number_shells(energies), self._surface.overlap @ coefficients @ vectors
        return [duals[:, shells == shell] for shell in np.flatnonzero(np.bincount(shells) > 1)]

    def _is_even(self, orbitals: Orbitals) -> bool:
        """Whether the density has the whole symmetry. By Schur's lemma it then fills each set's orbitals alike."""
        weighted = orbitals.coefficients * np.sqrt(orbitals.electrons)
        parts = (duals.T @ weighted for duals in self._degenerate_sets)
        return all(np.ptp(np.linalg.eigvalsh(part @ part.T)) < _UNEVEN for part in parts)


def occupation_in(mol: gto.Mole, orbitals: Orbitals, overlap: NDArray[np.float64]) -> Occupation:
    """The electrons in the irreps of `mol`. A linear molecule's real orbital counts where most of it lies."""
    if not is_linear(mol) or orbitals.partners is not None:
        return by_label(orbitals.labels if is_linear(mol) else orbitals.labels % 10, orbitals.electrons)
    coefficients, projected = orbitals.coefficients, overlap @ orbitals.coefficients
    weights = [((block.T @ coefficients) * (block.T @ projected)).sum(axis=0) for block in mol.symm_orb]
    return by_label(np.array(mol.irrep_id)[np.argmax(weights, axis=0)], orbitals.electrons)


def keeps(pins: Occupation, labelled: gto.Mole, orbitals: Orbitals, overlap: NDArray[np.float64]) -> bool:
    return not pins or pins.items() <= occupation_in(labelled, orbitals, overlap).items()
