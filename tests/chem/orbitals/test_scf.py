"""The search for the lowest Hartree-Fock solution, and following one along a curve."""

import itertools
from dataclasses import replace

import numpy as np
import pytest
import yaml
from built_systems import WATER, build, fci_energy, reference_energy
from pyscf import gto, scf

from chebyqmc.app.cli.describe import format_plan
from chebyqmc.chem.molecule import with_symmetry
from chebyqmc.chem.orbitals import Orbitals, solve_orbitals
from chebyqmc.chem.orbitals.scf import descent, diis, hartree_fock
from chebyqmc.chem.orbitals.scf.fields import Supermatrices
from chebyqmc.chem.system import build_system
from chebyqmc.errors import CalculationError
from chebyqmc.io.deck import load_deck
from chebyqmc.workflows.preview import preview_deck

NICKEL_HYDRIDE = "Ni 0 0 0; H 0 0 1.475"
C2 = "C 0 0 0; C 0 0 1.24253"

pytestmark = pytest.mark.usefixtures("one_thread")


def deck_of(atoms, method="fciqmc", basis="sto-3g", **keys):
    return load_deck({"system": {"atoms": atoms, "basis": basis, **keys}, "method": {"name": method}})


@pytest.mark.parametrize(
    ("atoms", "basis", "spin", "symmetry", "energy"),
    [
        ("V 0 0 0", "def2-svp", 3, "auto", -942.7480887),
        ("Mn 0 0 0", "def2-svp", 5, "auto", -1149.6951967),
        (NICKEL_HYDRIDE, "6-31g", 1, "none", -1507.0603124),
    ],
)
def test_transition_metals_reach_pyscfs_lowest_rohf(atoms, basis, spin, symmetry, energy):
    system = build(atoms, basis, spin=spin, symmetry=symmetry, frozen_core=9)
    assert (system.scf_energy, reference_energy(system)) == pytest.approx((energy, energy), abs=1e-7)


@pytest.mark.parametrize(
    ("atoms", "basis", "keys", "real_energy"),
    [("V 0 0 0", "def2-svp", {"spin": 3, "lz": 2}, -942.7480887), (NICKEL_HYDRIDE, "6-31g", {}, -1507.0603124)],
)
def test_lz_orbitals_reach_the_same_state_a_little_higher(atoms, basis, keys, real_energy):
    system = build(atoms, basis, **keys)
    assert system.reference_irrep.startswith("Delta")
    assert 0 < system.scf_energy - real_energy < 1e-3


def test_the_search_matches_a_trial_of_every_occupation():
    """Triplet ScH, whose two unpaired electrons PySCF is told to put in every two of the 3d and 4s orbitals."""
    mol = gto.M(atom="Sc 0 0 0; H 0 0 1.8", basis="6-31g", spin=2, symmetry="C2v", verbose=0)
    energies = []
    for unpaired in itertools.combinations_with_replacement(("A1", "A2", "B1", "B2"), 2):
        full = {"A1": 6, "A2": 0, "B1": 2, "B2": 2}
        counts = {name: (pairs + unpaired.count(name), pairs) for name, pairs in full.items()}
        if unpaired[0] != unpaired[1] or unpaired[0] == "A1":
            energies.append(scf.ROHF(mol).run(irrep_nelec=counts, conv_tol=1e-9).e_tot)
    found = build("Sc 0 0 0; H 0 0 1.8", "6-31g", spin=2, symmetry="abelian")
    assert found.scf_energy == pytest.approx(min(energies), abs=1e-6)


@pytest.mark.parametrize("distance", [4, 5, 6, 8])
def test_a_broken_bond_is_not_left_as_an_ion_pair(distance):
    system = build(f"F 0 0 0; H 0 0 {distance}")
    assert system.scf_energy < -98  # the ion pair is at -97.68 or above
    assert system.occupation == {"A1": 6, "E1x": 2, "E1y": 2}
    assert fci_energy(system) == pytest.approx(-98.4530868, abs=2e-6)


@pytest.mark.parametrize("atoms", ["Li 0 0 0; H 0 0 20", "Li 0 0 0; F 0 0 10", "N 0 0 0; N 0 0 3"])
def test_stretched_molecules_reach_a_stationary_sigma_state(atoms):
    system = build(atoms, symmetry="abelian")
    assert build(atoms).reference_irrep.startswith("Sigma")
    mean_field = scf.RHF(gto.M(atom=atoms, verbose=0))
    electrons = 2.0 * (np.arange(system.hamiltonian.orbitals) < len(system.reference.alpha))
    assert np.linalg.norm(mean_field.get_grad(system.coefficients, electrons)) < 1e-6
    density = mean_field.make_rdm1(system.coefficients, electrons)
    assert mean_field.energy_tot(density) == pytest.approx(system.scf_energy, abs=1e-9)


def test_a_saddle_point_has_ways_down_and_a_minimum_has_none():
    mol = gto.M(atom="F 0 0 0; H 0 0 8", verbose=0)
    surface = descent.Surface(scf.RHF(mol))
    values, vectors = np.linalg.eigh(surface.overlap)
    atomic = (vectors / np.sqrt(values)) @ vectors.T
    ions = Orbitals(atomic, np.zeros(6), np.array([2, 2, 2, 2, 2, 0]), np.zeros(6, dtype=int))
    saddle = surface.descend(ions)
    assert saddle.converged
    assert saddle.energy == pytest.approx(-97.6794618, abs=1e-6)
    assert surface.descend(surface.ways_down(saddle)[0]).energy < saddle.energy - 0.3
    (water,) = solve_orbitals(deck_of(WATER, symmetry="none")).orbitals
    surface = descent.Surface(scf.RHF(gto.M(atom=WATER, verbose=0)))
    assert surface.ways_down(surface.at(water)) == []


@pytest.mark.parametrize("symmetry", ["auto", "abelian", "none"])
@pytest.mark.parametrize(
    ("atoms", "spin"),
    [(C2, 0), ("N 0 0 0; N 0 0 2", 0), ("B 0 0 0; B 0 0 1.59", 2), ("O 0 0 0; O 0 0 2", 2), ("Be 0 0 0", 0)],
)
def test_no_symmetry_is_broken_for_a_lower_energy(atoms, spin, symmetry):
    usual = scf.RHF(gto.M(atom=atoms, basis="6-31g", spin=spin, symmetry=True, verbose=0)).run(conv_tol=1e-11)
    assert build(atoms, "6-31g", spin=spin, symmetry=symmetry).scf_energy == pytest.approx(usual.e_tot, abs=1e-8)


def test_a_ring_keeps_its_equal_bonds():
    """Within D2h, the RHF of a stretched ring of ten atoms can fall further by making its bonds alternate."""
    turns = np.arange(10) * np.pi / 5
    atoms = "; ".join(f"H {4.5 * np.cos(turn):.12f} {4.5 * np.sin(turn):.12f} 0" for turn in turns)
    usual = scf.RHF(gto.M(atom=atoms, symmetry=True, verbose=0)).run(conv_tol=1e-11)
    assert build(atoms).scf_energy == pytest.approx(usual.e_tot, abs=1e-8)


@pytest.mark.parametrize(
    ("atoms", "keys"),
    [
        ("N 0 0 0; O 0 0 2", {}),
        ("O 0 0 0; H 0 0 0.97", {"spin": -1, "symmetry": "abelian"}),
        ("O 0 0 0; H 0 0.8 0.6; H 0 -0.7 0.6", {"charge": 1}),
        (C2, {}),
    ],
)
def test_the_printed_occupation_gives_the_same_solution(atoms, keys):
    found = preview_deck(deck_of(atoms, **keys))
    (line,) = (line for line in format_plan(found).splitlines() if line.startswith("Occupation"))
    occupation = yaml.safe_load(line.removeprefix("Occupation"))
    assert occupation == found["occupation"]
    assert build(atoms, occupation=occupation, **keys).scf_energy == pytest.approx(found["scf_energy"], abs=1e-7)


def test_there_is_no_occupation_without_symmetry():
    found = preview_deck(deck_of(WATER, symmetry="none"))
    assert found["occupation"] is None
    assert "Occupation" not in format_plan(found)


def test_an_occupation_confines_the_search():
    sigma = {"A1": [7, 6], "E1x": 6, "E1y": 6, "E2x": 2, "E2y": 2}
    system = build(NICKEL_HYDRIDE, "6-31g", occupation=sigma)
    assert (system.occupation, system.reference_irrep) == (sigma, "Sigma (Lz = 0)")
    assert build("F 0 0 0; H 0 0 8", occupation={"A1": 6}).scf_energy < -98  # not the ion pair, which has it too


def test_a_wide_gap_needs_no_search(monkeypatch):
    monkeypatch.setattr(hartree_fock, "ScfSearch", None)
    build(WATER, "6-31g")
    build("Zn 0 0 0; F 0 0 1.74; F 0 0 -1.74", "3-21g")
    build(C2, "6-31g", occupation={"A1g": 4, "A1u": 4, "E1ux": 2, "E1uy": 2})
    with pytest.raises(TypeError):
        build(C2, "6-31g")


def test_the_search_repeats_to_the_last_bit():
    first, second = (build("N 0 0 0; O 0 0 2", symmetry="abelian") for _ in range(2))
    assert first.coefficients.tobytes() == second.coefficients.tobytes()


@pytest.mark.parametrize(
    ("atoms", "distances", "keys"),
    [
        ("F 0 0 0; H", (3, 4, 6, 8), {}),
        ("F 0 0 0; H", (3, 4, 6, 8), {"symmetry": "none"}),
        ("N 0 0 0; O", (2, 2.1), {"symmetry": "abelian"}),
        ("Ni 0 0 0; H", (1.475, 1.6), {"basis": "6-31g"}),
    ],
)
def test_a_curve_follows_its_state_without_searching(monkeypatch, atoms, distances, keys):
    decks = [deck_of(f"{atoms} 0 0 {distance}", **keys) for distance in distances]
    solution, searched = solve_orbitals(decks[0]), solve_orbitals(decks[-1])
    monkeypatch.setattr(hartree_fock, "ScfSearch", None)
    for deck in decks[1:]:
        solution = solve_orbitals(deck, solution)
    assert solution.scf_energy == pytest.approx(searched.scf_energy, abs=1e-7)


def test_a_descent_takes_the_place_of_diis(monkeypatch):
    plain = build(WATER, charge=1)
    monkeypatch.setattr(diis, "MAX_CYCLES", 1)
    assert np.allclose(build(WATER, charge=1).hamiltonian.h1e, plain.hamiltonian.h1e, atol=1e-5)


def test_only_coupled_cluster_needs_a_converged_scf(monkeypatch, capfd):
    atoms, casscf = "Li 0 0 0; H 0 0 1.6", {"casscf": {"electrons": 2, "orbitals": 2}}
    exact, in_casscf_orbitals = fci_energy(build(atoms)), reference_energy(build(atoms, orbitals=casscf))
    monkeypatch.setattr(diis, "MAX_CYCLES", 2)
    monkeypatch.setattr(descent, "MAX_STEPS", 2)
    system = build_system(deck_of(atoms))
    assert system.scf_energy is None
    assert "SCF did not converge" in system.warnings[0]
    assert fci_energy(system) == pytest.approx(exact, abs=1e-10)
    started = build_system(deck_of(atoms, "ccmc", orbitals=casscf))
    assert reference_energy(started) == pytest.approx(in_casscf_orbitals, abs=1e-5)
    with pytest.raises(CalculationError, match="SCF did not converge"):
        build_system(deck_of(atoms, "ccmc"))
    assert capfd.readouterr() == ("", "")


def test_the_stability_analysis_of_an_atom_makes_only_rotations():
    """An atom turns freely, so the search for its softest mode goes on for long enough to magnify any rounding."""
    solution = solve_orbitals(deck_of("Cu 0 0 0", basis="6-31g", symmetry="abelian", spin=1))
    coefficients, overlap = solution.orbitals[0].coefficients, solution.mean_field.get_ovlp()
    np.testing.assert_allclose(coefficients.T @ overlap @ coefficients, np.eye(len(overlap)), atol=1e-12)
    assert solution.scf_energy == pytest.approx(-1638.637537, abs=1e-6)


def test_orbitals_that_are_not_orthonormal_are_never_used(monkeypatch):
    found = diis._orbitals_of
    monkeypatch.setattr(
        diis, "_orbitals_of", lambda own: replace(one := found(own), coefficients=1.01 * one.coefficients)
    )
    monkeypatch.setattr(hartree_fock._Scf, "_is_beyond_doubt", lambda *_: True)
    with pytest.raises(CalculationError, match="not orthonormal"):
        solve_orbitals(deck_of(WATER))


@pytest.mark.parametrize("atoms", ["Cr 0 0 0; O 0 0 1.6", "O 0 0 0; H 0 0.8 0.6; H 0 -0.8 0.6", "Ti 0 0 0"])
def test_the_supermatrices_give_the_fields_of_any_density(atoms):
    mol = with_symmetry(gto.M(atom=atoms, basis="6-31g", verbose=0))
    eri, densities = mol.intor("int2e", aosym="s8"), np.random.default_rng(1).normal(size=(2, mol.nao, mol.nao))
    expected = scf.hf.dot_eri_dm(eri, densities, hermi=0)
    assert np.allclose(Supermatrices(mol, eri).fields(densities), expected, rtol=0, atol=1e-10)
