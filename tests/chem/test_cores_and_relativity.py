"""`frozen_core: auto`, `relativity: x2c` and the families of basis sets."""

import pytest
from pyscf import cc, gto, mcscf, scf
from small_runs import HYDROGEN

import chebyqmc
from chebyqmc.chem.molecule import build_molecule, check_cores, family_of, frozen_on_atoms, with_counted_core
from chebyqmc.chem.orbitals import solve_orbitals
from chebyqmc.io.deck import load_deck
from chebyqmc.workflows.scan.molecules import coupled_cluster

CHLORIDE = {"atoms": "Cl 0 0 0; H 0 0 1.27", "basis": "6-31g"}


@pytest.mark.parametrize(
    ("system", "frozen"),
    [
        (HYDROGEN, 0),
        (CHLORIDE, 5),
        ({"atoms": "C 0 0 0; O 0 0 1.1; ghost-O 0 0 4", "basis": "sto-3g"}, 2),
        ({"atoms": "I 0 0 0; H 0 0 1.6", "basis": "def2-svp", "ecp": "def2-svp"}, 4),
        ({"atoms": "C 0 0 0; O 0 0 1.1", "basis": "ccecp-cc-pvdz", "ecp": "ccecp"}, 0),
    ],
)
def test_the_chemical_core_leaves_out_ghosts_and_what_a_potential_replaces(system, frozen):
    deck = load_deck({"system": system | {"frozen_core": "auto"}})
    assert with_counted_core(deck, build_molecule(deck)).system.frozen_core == frozen


@pytest.mark.parametrize(
    ("atoms", "count", "frozen"), [("C 0 0 0; O 0 0 1.1", 1, [0, 1]), ("Cu 0 0 0; F 0 0 1.7", 10, [9, 1])]
)
def test_any_other_core_goes_to_the_atoms_with_the_deepest_orbitals(atoms, count, frozen):
    assert frozen_on_atoms(gto.M(atom=atoms, basis="sto-3g"), count) == frozen


@pytest.mark.parametrize("relativity", [None, "x2c"])
def test_ccsd_with_the_chemical_core_is_that_of_pyscf(relativity):
    mean_field = scf.RHF(gto.M(atom=CHLORIDE["atoms"], basis="6-31g", verbose=0))
    mean_field = (mean_field.x2c() if relativity else mean_field).run(conv_tol=1e-11)
    exact, system = cc.CCSD(mean_field, frozen=5).run(conv_tol=1e-9).e_tot, {"frozen_core": "auto"}
    deck = {"system": CHLORIDE | system | {"relativity": relativity}, "run": {"target_error": 1e-6}}
    assert chebyqmc.run(deck).energy == pytest.approx(exact, abs=3e-6)
    assert chebyqmc.run(deck | {"system": system}, mean_field).energy == pytest.approx(exact, abs=3e-6)
    compared = coupled_cluster(loaded := load_deck(deck), solve_orbitals(loaded))
    assert compared["ccsd"] == pytest.approx(exact, abs=1e-7)


def test_x2c_reaches_an_open_shell_and_a_casscf():
    system = {"atoms": "O 0 0 0; H 0 0 0.97", "basis": "6-31g", "relativity": "x2c", "symmetry": "abelian"}
    mean_field = scf.ROHF(gto.M(atom=system["atoms"], basis="6-31g", spin=1, verbose=0)).x2c().run(conv_tol=1e-11)
    assert solve_orbitals(load_deck({"system": system})).scf_energy == pytest.approx(mean_field.e_tot, abs=1e-7)
    lithium = scf.RHF(gto.M(atom="Li 0 0 0; Li 0 0 2.7", basis="6-31g", verbose=0)).x2c().run()
    system = {"atoms": "Li 0 0 0; Li 0 0 2.7", "basis": "6-31g", "relativity": "x2c", "frozen_core": 2}
    system |= {"frozen_virtual": 14, "orbitals": {"casscf": {"electrons": 2, "orbitals": 2}}}
    found = chebyqmc.run({"system": system, "method": {"name": "fci"}}).energy
    assert found == pytest.approx(mcscf.CASSCF(lithium, 2, 2).run().e_tot, abs=2e-6)


def test_a_contraction_that_does_not_suit_the_hamiltonian_is_pointed_out():
    def warnings(basis, relativity):
        return " ".join(check_cores(load_deck({"system": CHLORIDE | {"basis": basis, "relativity": relativity}})))

    assert "relativity: x2c" in warnings("cc-pvdz-dk", None) and "For Cl" in warnings("cc-pvdz", "x2c")
    assert not warnings("cc-pvdz-dk", "x2c") and not warnings("unc-cc-pvdz", "x2c")


@pytest.mark.parametrize(
    ("system", "key"),
    [
        (CHLORIDE | {"ecp": "ccecp", "relativity": "x2c"}, "relativity"),
        ({"fcidump": "a.txt", "relativity": "x2c"}, "relativity"),
        ({"fcidump": "a.txt", "frozen_core": "auto"}, "frozen_core"),
        (CHLORIDE | {"frozen_core": "yes"}, "frozen_core"),
    ],
)
def test_what_cannot_apply_is_refused(system, key):
    with pytest.raises(chebyqmc.InputError, match=rf"system\.{key}"):
        load_deck({"system": system})


@pytest.mark.parametrize(
    ("basis", "first", "larger"),
    [
        ("cc-pVDZ", 2, ["cc-pvtz", "cc-pvqz", "cc-pv5z"]),
        ("aug-cc-pwCVTZ", 3, ["aug-cc-pwcvqz", "aug-cc-pwcv5z"]),
        ("ccpvqz_dk", 4, ["ccpv5z-dk"]),
        ("cc-pvqz-pp", 4, ["cc-pv5z-pp"]),
        ("def2-SVP", 2, ["def2-tzvpp", "def2-qzvpp"]),
        ("def2tzvp", 3, ["def2-qzvp"]),
        ({"Cl": "aug-cc-pvqz", "default": "cc-pvqz"}, 4, [{"Cl": "aug-cc-pv5z", "default": "cc-pv5z"}]),
    ],
)
def test_a_family_goes_up_from_the_basis_of_the_deck(basis, first, larger):
    family = family_of(load_deck({"system": CHLORIDE | {"basis": basis}}))
    assert family == list(enumerate([basis, *larger], first))
