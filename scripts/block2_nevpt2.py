"""What NEVPT2 with block2 must do before it begins: PySCF's SCF and CASSCF, and the three-particle density matrix.

Run it with a Python that has block2 and PySCF: XYZ BASIS LABEL. It prints the CPU seconds after each of those. The
active orbitals are localised and set in a row along x, which suits a polyene.
"""

import sys
import time

import numpy as np
from pyblock2.driver.core import DMRGDriver, SymmetryTypes
from pyscf import ao2mo, gto, lib, lo, mcscf, scf
from pyscf.mcscf import avas

STATES = 50


class Block2(lib.StreamObject):
    """Each solution starts from the last one."""

    def __init__(self, size: int, electrons: int) -> None:
        self.driver = DMRGDriver(scratch="block2", symm_type=SymmetryTypes.SU2, n_threads=1, stack_mem=6 << 30)
        self.driver.initialize_system(n_sites=size, n_elec=electrons, spin=0)
        self.state, self.sweeps, self.two = self.driver.get_random_mps(tag="KET", bond_dim=STATES), 6, None

    def kernel(self, h1e, eri, size, electrons, ecore=0, **_):
        operator = self.driver.get_qc_mpo(h1e=h1e, g2e=ao2mo.restore(1, eri, size), ecore=ecore, iprint=0)
        noises = [1e-5] * (self.sweeps - 2) + [0]
        energy = self.driver.dmrg(operator, self.state, self.sweeps, bond_dims=[STATES], noises=noises, thrds=[1e-8])
        self.sweeps, self.two = 2, self.driver.get_2pdm(self.state).transpose(0, 3, 1, 2)
        return energy, True

    def approx_kernel(self, *_, **__):
        return 0, True

    def make_rdm12(self, _, size, electrons, **__):
        return np.einsum("pqrr", self.two) / (sum(electrons) - 1), self.two

    def make_rdm1(self, *arguments, **__):
        return self.make_rdm12(*arguments)[0]


def main(xyz: str, basis: str, label: str) -> None:
    mol = gto.M(atom=xyz, basis=basis, verbose=0, max_memory=12000)
    mean_field = scf.RHF(mol).run()  # with the integrals in memory, its CASSCF is faster than with density fitting
    print("SCF", time.process_time(), flush=True)
    size, electrons, orbitals = avas.avas(mean_field, [label])
    casscf = mcscf.CASSCF(mean_field, size, electrons).set(fcisolver=Block2(size, electrons), canonicalization=False)
    active = slice(casscf.ncore, casscf.ncore + size)
    local = lo.Boys(mol, orbitals[:, active]).kernel()
    orbitals[:, active] = local[:, np.argsort(np.einsum("mp,mn,np->p", local, mol.intor("int1e_r")[0], local))]
    casscf.run(orbitals, conv_tol=1e-5)
    print("CASSCF", time.process_time(), casscf.e_tot, flush=True)
    casscf.fcisolver.driver.get_3pdm(casscf.fcisolver.state)
    print("three-particle matrix", time.process_time(), flush=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
