"""Hamiltonians of molecules, against PySCF and against their definitions."""

import os
import subprocess
import sys

import numpy as np
import pytest
from built_systems import PI_FILLED, WATER, build, fci_energy, full_eri, reference_energy
from pyscf import cc, gto, lib, mcscf, scf
from threadpoolctl import threadpool_info, threadpool_limits

from chebyqmc.chem.orbitals import transformation
from chebyqmc.chem.orbitals.scf import hartree_fock
from chebyqmc.errors import InputError

OH = "O 0 0 0; H 0 0 0.97"
O2 = "O 0 0 0; O 0 0 1.2"

pytestmark = pytest.mark.usefixtures("one_thread")


@pytest.mark.parametrize(
    ("keys", "symmetry", "orbitals", "energy"),
    [
        ({"atoms": "H 0 0 0; H 1.2 0 0; H 0 1.4 0; H 1.2 1.4 0"}, "D2h", 8, -2.00338758),
        ({"atoms": WATER, "frozen_core": 1}, "C2v", 12, -75.9839485),
        ({"atoms": "C 0 0 0; H 0 .989 .421; H 0 -.989 .421", "frozen_core": 1, "spin": 2}, "C2v", 12, -38.90692162),
        ({"atoms": "C 0 0 0; C 0 0 1.8", "frozen_core": 2, "occupation": PI_FILLED}, "Dooh with Lz", 16, -75.20323907),
        ({"atoms": "C 0 0 0; C 0 0 1.8", "occupation": PI_FILLED, "symmetry": "abelian"}, "D2h", 18, -75.20323907),
        ({"atoms": "C 0 0 0; C 0 0 1.8", "occupation": PI_FILLED, "symmetry": "none"}, "C1", 18, -75.20323907),
        (
            {"atoms": "C 0 0 0; C 1.8 0 0", "occupation": {"ag": 4, "b1u": 4, "B2u": 2, "B3u": 2}},
            "Dooh with Lz",
            18,
            -75.20323907,
        ),
    ],
)
def test_hartree_fock_energies(keys, symmetry, orbitals, energy):
    system = build(basis="6-31g", **keys)
    assert (system.symmetry, system.hamiltonian.orbitals) == (symmetry, orbitals)
    assert reference_energy(system) == pytest.approx(energy, abs=1e-8)
    assert system.scf_energy == pytest.approx(energy, abs=1e-8)


def test_ccsd_in_the_frozen_core_hamiltonian():
    system = build(WATER, "6-31g", frozen_core=1)
    hamiltonian, mol = system.hamiltonian, gto.M(verbose=0)
    mol.nelectron, mol.incore_anyway = 8, True
    model = scf.RHF(mol).set(_eri=hamiltonian.eri.packed()[0], mo_coeff=np.eye(12), mo_occ=2.0 * (np.arange(12) < 4))
    model.get_hcore, model.get_ovlp = lambda *_: hamiltonian.h1e[0], lambda *_: np.eye(12)
    correlation = cc.CCSD(model).run(conv_tol=1e-10).e_corr
    assert reference_energy(system) + correlation == pytest.approx(-76.1184382, abs=1e-7)


@pytest.mark.parametrize(
    ("atoms", "keys", "irrep"),
    [
        (OH, {}, "Pi (Lz = 1)"),
        (OH, {"lz": -1}, "Pi (Lz = -1)"),
        (OH, {"spin": -1}, "Pi (Lz = 1)"),
        ("Li 1 2 3; H 2 1 3.8", {}, "Sigma (Lz = 0)"),
        ("C 0 1 0", {"spin": 2}, "Sigma_g (Lz = 0)"),
        ("H 0 0 0", {}, "Sigma_g (Lz = 0)"),
    ],
)
def test_lz_and_real_orbitals_give_the_fci_energy(atoms, keys, irrep):
    system = build(atoms, **keys)
    assert system.reference_irrep == irrep
    assert reference_energy(system) == pytest.approx(system.scf_energy, abs=1e-10)
    alpha, beta = map(len, system.reference)
    assert alpha - beta == keys.get("spin", alpha - beta)
    mol = gto.M(atom=atoms, spin=abs(alpha - beta), verbose=0)
    exact = mcscf.CASCI(scf.RHF(mol).run(), mol.nao, mol.nelectron).run().e_tot
    assert fci_energy(system) == pytest.approx(exact, abs=1e-8)
    for symmetry in ("abelian", "none"):
        assert fci_energy(build(atoms, spin=alpha - beta, symmetry=symmetry)) == pytest.approx(exact, abs=1e-8)


@pytest.mark.parametrize(("spin", "irrep"), [(2, "Sigma_g (Lz = 0)"), (0, "Delta_g (Lz = 2)")])
def test_oxygen(spin, irrep):
    system = build(O2, spin=spin, frozen_core=4)
    assert system.reference_irrep == irrep
    assert any("half of a degenerate pair" in warning for warning in system.warnings) == (spin == 0)
    real = build(O2, spin=spin, frozen_core=4, symmetry="abelian")
    assert fci_energy(system) == pytest.approx(fci_energy(real), abs=1e-5 if spin == 0 else 1e-9)


@pytest.mark.parametrize(
    ("atoms", "basis"), [("N 0 0 0; O 0.6 -0.7 0.7", "cc-pvdz@2s1p1d"), ("Ne 1 0 0", "cc-pvtz@2s1p1d1f")]
)
def test_lz_integrals_are_those_of_the_complex_orbitals(atoms, basis):
    system, mol = build(atoms, basis), gto.M(atom=atoms, basis=basis, spin=None, verbose=0)
    hamiltonian, orbitals = system.hamiltonian, system.coefficients
    bra = orbitals.conj()
    eri = np.einsum("abcd,ap,bq,cr,ds->pqrs", mol.intor("int2e"), bra, orbitals, bra, orbitals, optimize=True)
    assert abs(full_eri(hamiltonian) - eri).max() < 1e-10
    assert abs(hamiltonian.h1e[0] - bra.T @ scf.hf.get_hcore(mol) @ orbitals).max() < 1e-10
    axis = np.diff(mol.atom_coords(), axis=0)[0] if mol.natm == 2 else np.array([0.0, 0, 1])
    with mol.with_common_origin(mol.atom_coord(0)):
        lz = -1j * bra.T @ np.tensordot(axis / np.linalg.norm(axis), mol.intor("int1e_cg_irxp"), 1) @ orbitals
    assert min(abs(lz - sense * np.diag(hamiltonian.lz[0])).max() for sense in (1, -1)) < 1e-10


def test_cylindrical_orbitals_are_optimal():
    system = build(OH, "6-31g")
    hamiltonian, filled = system.hamiltonian, system.hamiltonian.occupations(system.reference).astype(float)
    eri, lz = full_eri(hamiltonian), hamiltonian.lz[0]
    focks = hamiltonian.h1e + np.einsum("pqkk,k->pq", eri, filled.sum(axis=0)) - np.einsum("pkkq,sk->spq", eri, filled)
    gradient = ((filled[:, :, None] - filled[:, None]) * focks).sum(axis=0)
    plus, minus, sigma = (gradient[np.ix_(lz == m, lz == m)] for m in (1, -1, 0))
    assert abs(plus).max() > 1e-3  # +1 and -1 would each like another shape
    assert max(abs(plus + minus).max(), abs(sigma).max()) < 1e-6


@pytest.mark.parametrize("symmetry", ["auto", "abelian"])
def test_forbidden_integrals_are_exactly_zero(symmetry):
    hamiltonian = build("N 0 0 0; N 0.8 0.8 0", "6-31g*", symmetry=symmetry, frozen_core=2).hamiltonian
    irreps, m = hamiltonian.irreps[0], hamiltonian.lz[0]
    assert set(irreps) == ({0, 1} if symmetry == "auto" else set(range(8)))
    p, q = np.tril_indices(hamiltonian.orbitals)
    kinds = 8 * abs(m[p] - m[q]) + (irreps[p] ^ irreps[q])
    left, right = np.tril_indices(len(p))
    assert not hamiltonian.eri.packed()[0][kinds[left] != kinds[right]].any()
    assert not hamiltonian.h1e[0][(irreps[:, None] != irreps) | (m[:, None] != m)].any()


def test_order_and_names_of_orbitals():
    system = build(O2, spin=2, frozen_core=2)
    assert system.irrep_names == ("A1g", "A1u", "E1u+", "E1u-", "A1g", "E1g+", "E1g-", "A1u")
    assert system.reference == (tuple(range(7)), tuple(range(5)))
    assert system.degenerate_sets == ((2, 3), (5, 6))


def test_frozen_orbitals_give_the_casci_energy():
    system = build(WATER, "6-31g", frozen_core=2, frozen_virtual=5)
    exact = mcscf.CASCI(scf.RHF(gto.M(atom=WATER, basis="6-31g", verbose=0)).run(conv_tol=1e-12), 6, 6).run().e_tot
    assert fci_energy(system) == pytest.approx(exact, abs=1e-7)
    assert system.coefficients.shape == (13, 6)


def test_batches_and_direct_integrals_change_nothing(monkeypatch):
    whole = build(OH, "6-31g").hamiltonian
    monkeypatch.setattr(transformation, "_BATCH", 1500)
    assert np.allclose(build(OH, "6-31g").hamiltonian.eri.packed()[0], whole.eri.packed()[0], rtol=0, atol=1e-13)
    monkeypatch.setattr(hartree_fock, "_MAX_STORED_FUNCTIONS", 0)
    assert np.allclose(build(OH, "6-31g").hamiltonian.eri.packed()[0], whole.eri.packed()[0], rtol=0, atol=1e-6)


@pytest.mark.parametrize(
    ("atoms", "keys", "message"),
    [
        ("Ne 0 0 0", {"frozen_core": 4, "basis": "6-31g"}, "frozen_core: 4 splits .* 2 and 5"),
        (O2, {"frozen_virtual": 2, "basis": "6-31g*", "spin": 2}, "frozen_virtual: 2 splits"),
        (OH, {"frozen_core": 4}, "frozen_core: 4 splits"),
        (WATER, {"frozen_core": 5}, "frozen_core: .* at most 4"),
        (WATER, {"frozen_virtual": 3}, "frozen_virtual: .* at most 2"),
        (WATER, {"spin": 1}, "spin: .* even"),
        (WATER, {"charge": 10}, "charge: leaves 0 electrons"),
        (WATER, {"occupation": {"A1g": 2}}, "'A1g' is not an irrep of C2v"),
        (WATER, {"occupation": {"A1": 5}}, "occupation: places 5 electrons"),
        (WATER, {"occupation": {"A1": 4, "B1": 2, "B2": 2}}, "occupation: places 8 electrons"),
        (WATER, {"occupation": {"A2": 2}}, "0 orbitals of irrep A2"),
        (O2, {"occupation": {"A1g": 6, "B3u": 2}}, "mixes"),
        (WATER, {"irrep": "Ag"}, "irrep: 'Ag' is not an irrep of C2v"),
        (WATER, {"lz": 1}, "lz: needs Lz orbitals"),
        (OH, {"lz": 5}, "lz: no determinant"),
        (OH, {"lz": 0, "irrep": "Pi"}, "cannot have Lz = 0"),
        ("H 0 0 0; H 0 0 1", {"irrep": "Sigma_g-"}, "Sigma\\+ from Sigma-"),
        (WATER, {"determinant": {"alpha": [1, 2], "beta": [1, 2]}}, "lists 4 electrons, but 10"),
        ("H 0 0 0; H 0 0 1", {"determinant": {"alpha": [3], "beta": [1]}}, "no orbital 3"),
        ("H 0 0 0; H 0 0 1", {"determinant": {"alpha": [2], "beta": [1]}, "irrep": "g"}, "has irrep Sigma_u"),
    ],
)
def test_impossible_requests(atoms, keys, message):
    with pytest.raises(InputError, match=message):
        build(atoms, **keys)


@pytest.mark.parametrize(("copies", "message"), [(3, "273 correlated orbitals"), (400, "36400 basis functions")])
def test_too_many_orbitals_are_refused_before_any_integral(monkeypatch, copies, message):
    monkeypatch.setattr(gto.Mole, "intor", None)
    with pytest.raises(InputError, match=message):
        build("; ".join(f"C 0 0 {z}" for z in range(copies)), "cc-pv5z")


@pytest.mark.parametrize(
    ("keys", "symmetry", "irrep"),
    [
        ({"irrep": "E1u"}, "Dooh with Lz", "Pi_u (Lz = 1)"),
        ({"irrep": "pi_u", "lz": -1}, "Dooh with Lz", "Pi_u (Lz = -1)"),
        ({"irrep": "B2g", "lz": 1}, "Dooh with Lz", "Pi_g (Lz = 1)"),
        ({"irrep": "A2g"}, "Dooh with Lz", "Sigma_g (Lz = 0)"),
        ({"irrep": "b3u"}, "D2h", "B3u"),
        ({"irrep": "E1uy", "symmetry": "abelian"}, "D2h", "B2u"),
        ({"irrep": "Sigma_g-", "symmetry": "abelian"}, "D2h", "B1g"),
    ],
)
def test_requested_sector(keys, symmetry, irrep):
    system = build(O2, spin=2, frozen_core=2, **keys)
    assert (system.symmetry, system.reference_irrep) == (symmetry, irrep)
    excited = irrep not in ("B1g", "Sigma_g (Lz = 0)")
    assert any("A lower state exists" in warning for warning in system.warnings) == excited
    assert any("differs from the SCF energy" in warning for warning in system.warnings) == excited


def test_a_given_determinant_sets_the_spin_and_is_compared_with_lower_ones():
    system = build("H 0 0 0; H 0 0 0.74", "6-31g", determinant={"alpha": [1, 4], "beta": []})
    assert system.reference == ((0, 3), ())
    assert any("{alpha: [1, 2], beta: []}" in warning for warning in system.warnings)


def test_an_occupation_keeps_its_determinant_as_the_reference():
    system = build("H 0 0 0; H 0 0 0.74", occupation={"A1u": 2})
    assert (system.reference, system.irrep_names) == (((0,), (0,)), ("A1u", "A1g"))
    assert "Another determinant leads" in system.warnings[0]
    assert "{alpha: [2], beta: [2]}" in system.warnings[0]


def test_a_nearly_linear_molecule_goes_on_without_symmetry():
    atoms = "H 0 0 -1.3; Be 0.0005 0 0; H 0 0 1.3"
    exact = scf.RHF(gto.M(atom=atoms, verbose=0)).run(conv_tol=1e-12).e_tot
    system = build(atoms)
    assert reference_energy(system) == pytest.approx(exact, abs=1e-9)
    assert "Lz" not in system.symmetry


def test_results_repeat_whatever_the_threads_which_are_restored():
    first = build(OH, "cc-pvdz")
    with threadpool_limits(3):
        before = threadpool_info(), lib.num_threads()
        second = build(OH, "cc-pvdz")
        assert (threadpool_info(), lib.num_threads()) == before
    assert first.hamiltonian.eri.packed()[0].tobytes() == second.hamiltonian.eri.packed()[0].tobytes()
    assert first.coefficients.tobytes() == second.coefficients.tobytes()


@pytest.mark.skipif(not hasattr(os, "sched_getaffinity"), reason="needs CPU affinity")
def test_pyscf_loads_late_and_leaves_the_cpus_alone():
    script = """
import os, sys
from chebyqmc.io.deck import load_deck
from chebyqmc.chem.system import build_system
assert "pyscf" not in sys.modules
cpus = os.sched_getaffinity(0)
build_system(load_deck({"system": {"atoms": "He 0 0 0", "basis": "6-31g"}}))
assert os.sched_getaffinity(0) == cpus
"""
    environment = {**os.environ, "OMP_PROC_BIND": "true"}
    result = subprocess.run([sys.executable, "-c", script], env=environment, capture_output=True, text=True)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
