"""PySCF's full CI in the orbitals of a result's density matrices."""

import numpy as np
from pyscf import ao2mo, fci, gto, scf

DEBYE = 2.541746473


class ExactStates:
    """The lowest states with the deck's Ms and multiplicity, of any symmetry."""

    def __init__(self, system, orbitals, count):
        spin = system.get("multiplicity", 1 + system.get("spin", 0)) - 1
        mol = gto.M(atom=system["atoms"], basis=system["basis"], spin=spin, charge=system.get("charge", 0), verbose=0)
        mean_field, frozen = scf.RHF(mol).run(conv_tol=1e-12), system.get("frozen_core", 0)
        core = 2 * mean_field.mo_coeff[:, :frozen] @ mean_field.mo_coeff[:, :frozen].T
        coulomb, exchange = mean_field.get_jk(mol, core)
        hcore, field, positions = mean_field.get_hcore(), coulomb - exchange / 2, mol.intor("int1e_r")
        self.h1e, self.eri = (
            orbitals.T @ (hcore + field) @ orbitals,
            ao2mo.restore(1, ao2mo.full(mol, orbitals), orbitals.shape[1]),
        )
        self.core_energy = mol.energy_nuc() + np.sum(core * (hcore + field / 2))
        self._space = len(self.h1e), tuple(electrons - frozen for electrons in mol.nelec)
        self._solver = fci.direct_spin1.FCI().set(conv_tol=1e-11, max_cycle=300)
        if "multiplicity" in system:
            fci.addons.fix_spin_(self._solver, shift=0.3, ss=spin * (spin + 2) / 4)
        energies, vectors = self._solver.kernel(self.h1e, self.eri, *self._space, ecore=self.core_energy, nroots=count)
        self.energies, self.vectors = np.atleast_1d(energies), vectors if count > 1 else [vectors]
        self._constant = mol.atom_charges() @ mol.atom_coords() - np.tensordot(positions, core)
        self._positions = orbitals.T @ positions @ orbitals

    def rdm12(self, state):
        return self._solver.make_rdm12(self.vectors[state], *self._space)

    def s_squared(self, state):
        return fci.spin_op.spin_square0(self.vectors[state], *self._space)[0]

    def dipole(self, bra, ket):
        """In debye."""
        density = self._solver.trans_rdm1(self.vectors[bra], self.vectors[ket], *self._space)
        return DEBYE * (self._constant * (bra == ket) - np.tensordot(self._positions, density))

    def oscillator_strength(self, bra, ket):
        return 2 / 3 * (self.energies[ket] - self.energies[bra]) * ((self.dipole(bra, ket) / DEBYE) ** 2).sum()

    def energy_of(self, rdm1, rdm2):
        return self.core_energy + np.sum(self.h1e * rdm1) + np.sum(self.eri * rdm2) / 2
