"""The spectroscopic constants of a diatomic."""

import re

import numpy as np
import pytest
from small_runs import invoke, save

from chebyqmc.workflows.scan.binding import fit_binding
from chebyqmc.workflows.scan.curve import Curve

DEPTH, RANGE, LENGTH, MASS, PER_CM = 0.2, 1.1, 2.1, 7.0, 219474.6313632  # in atomic units, and dalton
LENGTHS = np.array([1.96, 2.03, 2.1, 2.17, 2.24, 30, 40])
MORSE = DEPTH * (1 - np.exp(-RANGE * (LENGTHS - LENGTH))) ** 2
HARMONIC = RANGE * (2 * DEPTH / (MASS * 1822.888486)) ** 0.5
EXACT = {
    "omega_e": PER_CM * HARMONIC,
    "omega_e_x_e": PER_CM * HARMONIC**2 / (4 * DEPTH),
    "b_e": PER_CM / (2 * MASS * 1822.888486 * LENGTH**2),
    "d_0": DEPTH - HARMONIC / 2 + HARMONIC**2 / (16 * DEPTH),
}


def test_a_morse_curve_gives_its_own_constants_within_the_error_of_the_fit():
    constants = fit_binding(Curve(LENGTHS, MORSE, 1e-9 + 0 * MORSE, reduced_mass=MASS))[0].constants
    for name, exact in EXACT.items():
        value, _, fit_error = constants[name]
        assert abs(value - exact) < 1.5 * fit_error < (0.1 if name == "omega_e_x_e" else 5e-3) * exact, name


def test_the_errors_of_the_constants_hold_their_scatter(monkeypatch):
    monkeypatch.setattr("chebyqmc.workflows.scan.binding._DRAWS", 25)
    random, errors = np.random.default_rng(1), 2e-5 + 0 * MORSE
    fits = [fit_binding(Curve(LENGTHS, random.normal(MORSE, errors), errors, reduced_mass=MASS))[0] for _ in range(30)]
    for name, exact in EXACT.items():
        values, standard, of_fit = np.transpose([fit.constants[name] for fit in fits])
        assert 0.6 < values.std() / np.median(standard) < 1.6, name
        assert np.mean(((values - exact) / np.hypot(standard, of_fit)) ** 2) < 1.6**2, name


def scanned(deck, folder, *options):
    done = invoke("scan", save(deck, folder), "-o", folder, "--vary", "bond=0.66:0.82:0.04", "--threads", 1, *options)
    assert done.exit_code == 0, done.output
    comments = re.findall(r"(?m)^# (\w+): ([-+.\de]+|inf)$", (folder / "deck_bond.csv").read_text())
    return {key: float(value) for key, value in comments}, done.output


def test_the_masses_are_those_of_the_isotopes(tmp_path):
    def constants(atom):
        system = {"atoms": f"{atom} 0 0 0; {atom} 0 0 1", "basis": "6-31g"}
        return scanned({"system": system, "method": {"name": "fci"}}, tmp_path, "--overwrite")[0]

    light, heavy = constants("H"), constants("D")
    assert light["b_e"] / heavy["b_e"] == pytest.approx(2.014102 / 1.007825, rel=1e-5)
    assert light["omega_e"] / heavy["omega_e"] == pytest.approx((2.014102 / 1.007825) ** 0.5, rel=1e-5)


def test_at_the_limit_the_errors_of_the_basis_cancel_and_the_constants_are_those_of_hydrogen(tmp_path):
    deck = {
        "system": {"basis": "cc-pvdz", "basis_limit": True},
        "species": {"H2": {"atoms": "H 0 0 0; H 0 0 0.74"}, "H": {"atoms": "H 0 0 0"}},
        "difference": {"H2": 1, "H": -2},
        "method": {"name": "fci"},
        "run": {"target_error": 6e-4},
    }
    found, output = scanned(deck, tmp_path)
    assert "to the free atoms" in output and "omega_e x_e" in output
    # The Born-Oppenheimer curve of Kolos and Wolniewicz. Independent errors at the points would make omega_e's 100s.
    for name, exact, most in (
        ("r_e", 0.74142, 1e-3),
        ("d_e", 0.174476, 6e-4),
        ("omega_e", 4403, 15),
        ("b_e", 60.86, 0.2),
    ):
        error = np.hypot(found[f"{name}_error"], found[f"{name}_fit_error"])
        assert abs(found[name] - exact) < 2 * error < 2 * most, name
