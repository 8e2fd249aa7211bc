"""One whole run of a rival of MR-CCMC, for multireference.py to time. It prints the energy last.

Its arguments are the method, a deck's `system` as JSON, and the atomic orbitals of an active space as JSON.
Thresholds are those that give 0.1 millihartree.
"""

import importlib.util
import json
import sys

from pyscf import cc, gto, mcscf, mp, mrpt, scf
from pyscf.mcscf import avas


def ccsd_t(field: scf.hf.SCF, frozen: int, _: list[str]) -> float:
    solver = cc.CCSD(field, frozen=frozen).run(conv_tol=1e-5, conv_tol_normt=1e-3)
    return solver.e_tot + solver.ccsd_t()


def ccsdt_q(field: scf.hf.SCF, frozen: int, _: list[str]) -> float:
    from pyscf.cc import rccsdt

    solver = rccsdt.RCCSDT(field, frozen=frozen)
    if importlib.util.find_spec("pytblis"):
        solver.set_einsum_backend("pytblis")
    return solver.run(conv_tol=1e-5, conv_tol_normt=1e-3).e_tot + solver.ccsdt_q()[-1]


def nevpt2(field: scf.hf.SCF, frozen: int, active: list[str]) -> float:
    """PySCF cannot freeze a core here, so what the core adds to MP2 is taken away."""
    orbitals, electrons, coefficients = avas.avas(field, active, openshell_option=3)
    spin = field.mol.spin / 2
    casscf = mcscf.CASSCF(field, orbitals, electrons).fix_spin_(ss=spin * (spin + 1)).run(coefficients, conv_tol=1e-6)
    of_core = mp.MP2(field).run().e_corr - mp.MP2(field, frozen=frozen).run().e_corr if frozen else 0.0
    return casscf.e_tot + mrpt.NEVPT(casscf).kernel() - of_core


def adaptive_cc_pq(field: scf.hf.SCF, frozen: int, _: list[str]) -> float:
    """CCpy's adaptive CC(P;Q), with one per cent of the triples."""
    from ccpy import AdaptDriver, Driver

    driver = Driver.from_pyscf(field, nfrozen=frozen)
    driver.options |= {"RHF_symmetry": not field.mol.spin, "energy_convergence": 1e-5, "amp_convergence": 1e-3}
    adaptive = AdaptDriver(driver, percentage=[0.0, 1.0])
    adaptive.options["two_body_approx"] = True
    adaptive.run()
    return adaptive.ccpq_energy[-1]


if __name__ == "__main__":
    method = {"CCSD(T)": ccsd_t, "CCSDT(Q)": ccsdt_q, "NEVPT2": nevpt2, "CC(P;Q)": adaptive_cc_pq}[sys.argv[1]]
    system = json.loads(sys.argv[2])
    molecule = gto.M(
        atom=system["atoms"],
        basis=system["basis"],
        ecp=system.get("ecp", {}),
        spin=system["multiplicity"] - 1,
        unit=system["unit"],
        symmetry=system.get("symmetry", True),
        verbose=0,
        max_memory=12_000,
    )
    molecule.build(symmetry=molecule.groupname)  # CCpy reads its name
    field = scf.RHF(molecule).run(irrep_nelec=system.get("occupation", {}))
    print(method(field, system["frozen_core"], json.loads(sys.argv[3])))
