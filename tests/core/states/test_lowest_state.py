"""Crossings, high spins, skipped roots and hidden symmetry, against full CI by PySCF or by dense diagonalisation."""

import numpy as np
import pytest
from lattices import open_chains
from pyscf import gto, scf
from sweep import try_problem

import chebyqmc
from chebyqmc.chem.orbitals import quiet_and_serial, solve_orbitals
from chebyqmc.io.deck import load_deck

LITHIUM_FLUORIDE = {"atoms": "Li 0 0 0; F 0 0 8", "basis": {"F": "6-31+g", "Li": "sto-3g"}, "frozen_core": 2}
SINGLET, NO_SYMMETRY = {"multiplicity": 1}, {"symmetry": "none"}
H8_APART = {"atoms": "; ".join(f"H 0 0 {3 * k}" for k in range(8)), "basis": "sto-3g"} | NO_SYMMETRY
H8_LADDER = {"atoms": "; ".join(f"H 0 {2.6 * (k % 2)} {2.5 * (k // 2)}" for k in range(8)), "basis": "sto-3g"}
CASES = {
    "C2 at its crossing": (
        {"atoms": "C 0 0 0; C 0 0 1.62", "basis": "6-31g", "frozen_core": 2, "irrep": "Ag"} | SINGLET,
        {},
        [-75.5626092],
    ),
    "LiF past its crossing": (LITHIUM_FLUORIDE | {"irrep": "A1"} | SINGLET, {}, [-106.7737364]),
    "N2, with a quintet just above": (
        {"atoms": "N 0 0 0; N 0 0 2.1", "basis": "6-31g", "frozen_core": 2, "frozen_virtual": 6} | NO_SYMMETRY,
        {},
        [-108.7545322],
    ),
    "H8 apart": (H8_APART, {}, [-3.7346291]),
    "H8 apart, by DMRG": (H8_APART, {"solver": "dmrg"}, [-3.7346291]),
    "two states of N2": (
        {"atoms": "N 0 0 0; N 0 0 2.6", "basis": "sto-3g"} | NO_SYMMETRY,
        {"states": 2},
        [-107.4397853, -107.4388605],
    ),
    "three singlets of H8": (H8_LADDER | SINGLET | NO_SYMMETRY, {"states": 3}, [-3.7451865, -3.7391684, -3.7372839]),
}
DIMER = (1 - 17**0.5) / 2


def run(system, method=None, **rules):
    deck = {"system": system, "method": {"name": "fci"} | (method or {}), "run": {"seed": 1} | rules}
    return chebyqmc.run(deck, threads=1)


def assert_right(result, exact, largest_error=1e-4):
    states = result.summary.get("states") or [result.summary]
    assert result.reliable
    for state, energy in zip(states, exact, strict=True):
        assert state["error"] <= largest_error and abs(state["energy"] - energy) < 4 * state["error"] + 5e-8


@pytest.mark.parametrize(("system", "method", "exact"), CASES.values(), ids=CASES)
def test_a_molecule(system, method, exact):
    assert_right(run(system, method), exact)


@pytest.mark.parametrize(
    ("chains", "keys", "exact"),
    [((2, 6, 4), {}, -6.1851306), ((10, 2, 1), {}, 10 * DIMER), ((8, 2, 1), SINGLET, 8 * DIMER)],
)
def test_parts_that_nothing_joins(chains, keys, exact, tmp_path):
    assert_right(run({"fcidump": open_chains(tmp_path / "FCIDUMP", *chains)} | keys), [exact])


def test_several_states_of_a_file_without_symmetry_are_the_lowest_of_any(tmp_path):
    """Either dimer may be a triplet, of energy zero. The two states differ in a label that the integrals show."""
    assert_right(run({"fcidump": open_chains(tmp_path / "FCIDUMP", 2, 2, 1)}, {"states": 3}), [2 * DIMER, DIMER, DIMER])


def test_a_lattice_in_another_unit(tmp_path):
    result = run({"fcidump": open_chains(tmp_path / "FCIDUMP", 1, 10, 4000, 1000)}, target_error=2e-7)
    assert_right(result, [-5380.6188204], largest_error=1e-3)


def cyclobutadiene(stretch, **keys):
    corners = [(x, y) for x in (1, -1) for y in (1, -1)]
    rings = (("C", 0.7245), ("H", 1.4853))
    atoms = "; ".join(f"{name} {x * (size + stretch)} {y * size} 0" for name, size in rings for x, y in corners)
    return {"atoms": atoms, "basis": "sto-3g", "frozen_core": 4} | SINGLET | keys


@pytest.mark.parametrize("keys", [{}, NO_SYMMETRY], ids=str)
def test_the_energy_does_not_jump_when_a_rectangle_becomes_a_square(keys):
    square, rectangle = (run(cyclobutadiene(stretch, **keys), {"name": "ccmc"}) for stretch in (0, 1e-4))
    assert square.reliable and square.energy == pytest.approx(rectangle.energy, abs=3e-4)


def test_ccsdt_of_the_square():
    """The energy is our own, with the carbons moved by 1e-4 angstrom."""
    result = run(cyclobutadiene(0, basis="cc-pvdz"), {"name": "ccmc", "truncation": 3}, target_error=2e-4)
    assert result.reliable and result.energy == pytest.approx(-154.2304, abs=6e-4)


def test_an_scf_of_ones_own_that_hides_the_state_is_told_to_use_fci():
    mol = gto.M(atom=cyclobutadiene(0)["atoms"], basis="sto-3g", symmetry=True, verbose=0)
    deck = {"system": {"frozen_core": 4}, "method": {"name": "ccmc"}}
    result = chebyqmc.run(deck, scf=scf.RHF(mol).run(), threads=1)
    assert any("A lower state exists: multiplicity 1" in text and "name: fci" in text for text in result.warnings)


def test_a_scan_goes_through_the_square():
    solution, energies = None, []
    with quiet_and_serial():
        for stretch in (1e-4, 0):
            solution = solve_orbitals(
                load_deck({"system": cyclobutadiene(stretch), "method": {"name": "ccmc"}}), solution
            )
            energies.append(solution.scf_energy)
    assert np.ptp(energies) < 3e-4


def test_walkers_are_not_trusted_in_a_unit_that_they_were_not_tried_in(tmp_path):
    result = run({"fcidump": open_chains(tmp_path / "FCIDUMP", 1, 4, 4000, 1000)}, {"name": "fciqmc"}, iterations=20)
    assert not result.reliable and any("Divide the integrals" in text for text in result.warnings)


FAULTS = {
    0: (31,),
    1: (179, 183, 217),
    2: (903, 1468, 1746, 1733, 1841, 1899),
    3: (17, 141, 819, 1301, 1899),
    4: (1879,),
    5: (199, 371, 429, 493),
    6: (1509, 1845),
    7: (440,),
    8: (1624,),
    10: (234,),
    11: (770,),
    12: (379,),
    14: (7,),
    100: (47, 68, 123),
    101: (117, 171, 206),
    102: (13, 275, 599),
    19: (231,),
}


@pytest.mark.parametrize(("seed", "number"), [(seed, number) for seed, numbers in FAULTS.items() for number in numbers])
def test_a_problem_of_the_sweep_that_showed_a_fault(seed, number):
    outcome = try_problem(seed, number)
    assert outcome.is_reliable and not outcome.is_wrong


@pytest.mark.parametrize(
    ("seed", "number"), [(200, 263), (15, 604), (16, 169), (17, 385), (21, 442), (22, 589), (23, 283), (23, 779)]
)
def test_a_capped_problem_that_showed_a_fault(seed, number):
    outcome = try_problem(seed, number, has_cap=True)
    assert outcome.is_reliable and not outcome.is_wrong
