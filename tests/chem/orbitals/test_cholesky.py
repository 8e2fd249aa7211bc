"""Cholesky vectors beside the exact integrals."""

import numpy as np
import pytest
from pyscf import ao2mo, gto, scf

from chebyqmc.chem.orbitals import quiet_and_serial, solve_orbitals
from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.io.deck import load_deck


@pytest.fixture(scope="module")
def nitrogen():
    return scf.RHF(gto.M(atom="N 0 0 -0.55; N 0 0 0.55", basis="cc-pvdz", symmetry=True, verbose=0)).run()


@pytest.mark.parametrize("threshold", [1e-3, 1e-6])
def test_no_integral_is_further_off_than_the_threshold(nitrogen, threshold):
    vectors, size = CholeskyVectors(nitrogen.mol, threshold), nitrogen.mol.nao
    miss = abs(vectors.packed(np.eye(size)) - nitrogen.mol.intor("int2e", aosym="s8")).max()
    assert threshold / 100 < miss <= threshold and len(vectors) < 9 * size


def test_fields_and_transformed_integrals_are_those_of_pyscf(nitrogen):
    vectors, orbitals = CholeskyVectors(nitrogen.mol, 1e-10), nitrogen.mo_coeff
    densities = np.random.default_rng(0).normal(size=(2, len(orbitals), 3)) @ orbitals[:, :3].T
    np.testing.assert_allclose(vectors.fields(densities), nitrogen.get_jk(dm=densities, hermi=0), atol=1e-7)
    assert not np.any(vectors.fields(0 * densities[0]))
    holes, particles = orbitals[:, :7], orbitals[:, 7:]
    exact = ao2mo.general(nitrogen.mol, (holes, particles) * 2)
    np.testing.assert_allclose(vectors.exchange_integrals(holes, particles), exact, atol=1e-7)


@pytest.mark.parametrize("threshold", [1e-3, 1e-4, 1e-6])
def test_the_error_holds_that_of_the_energy(nitrogen, threshold):
    vectors, density = CholeskyVectors(nitrogen.mol, threshold), nitrogen.make_rdm1()
    coulomb, exchange = np.subtract(vectors.fields(density), nitrogen.get_jk())
    miss = abs(np.vdot(coulomb - exchange / 2, density) / 2)
    assert miss < vectors.energy_error(np.array([density, density]) / 2) < 100 * threshold


def test_x_and_y_stay_alike_however_rough_the_vectors_are(nitrogen):
    coulomb, exchange = CholeskyVectors(nitrogen.mol, 1e-2).fields(nitrogen.make_rdm1())
    blocks = dict(zip(nitrogen.mol.irrep_name, nitrogen.mol.symm_orb, strict=True))
    x, y = (blocks[name].T @ (coulomb - exchange / 2) @ blocks[name] for name in ("E1ux", "E1uy"))
    np.testing.assert_allclose(x, y, atol=1e-11)


@pytest.mark.parametrize("keys", [{}, {"multiplicity": 3}, {"states": 2}])
def test_the_descent_ends_on_the_casscf_of_pyscf(monkeypatch, keys):
    casscf = {"orbitals": ["C 2s", "C 2p", "H 1s"], "states": keys.get("states", 1)}
    system = {"atoms": "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", "basis": "cc-pvdz", "orbitals": {"casscf": casscf}}
    deck = load_deck({"system": system | {"multiplicity": keys.get("multiplicity")}, "method": {"name": "nevpt2"}})
    with quiet_and_serial():
        usual = solve_orbitals(deck).casscf
        monkeypatch.setattr("chebyqmc.chem.orbitals.scf.hartree_fock._STORED_SHARE", 0)
        monkeypatch.setattr("pyscf.mcscf.mc1step.CASSCF.kernel", None)
        found = solve_orbitals(deck).casscf
    assert found.energy == pytest.approx(usual.energy, abs=5e-6) and found.gradient < 3e-5


def test_two_metal_atoms_start_from_their_high_spins():
    """Far apart, the singlet of two atoms with five unpaired electrons each has the energy of the highest spin."""
    system = {
        "atoms": "Mn 0 0 0; Mn 0 0 6",
        "basis": "sto-3g",
        "charge": 4,
        "orbitals": {"casscf": {"orbitals": ["Mn 3d"]}},
    }
    with quiet_and_serial():
        low, high = (
            solve_orbitals(load_deck({"system": system | {"multiplicity": one}, "method": {"name": "nevpt2"}}))
            for one in (9, 11)
        )
    assert low.active_space.electrons == len(low.active) == 10 and np.allclose(low.casscf.occupations, 1, atol=1e-3)
    assert low.casscf.energy == pytest.approx(high.casscf.energy, abs=1e-5)
