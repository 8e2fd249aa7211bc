"""The basis-set limit: its formulas, its error, and the runs that it chooses."""

import json
import math

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import cc, gto, scf
from small_runs import invoke, save

import chebyqmc
from chebyqmc.workflows.composite.estimate import estimate
from chebyqmc.workflows.composite.records import CHEAP, METHOD, Record

KCAL = 1 / 627.5094740631


def record(species, level, cardinal, energy, fock, triples=0.0, error=1e-5):
    return Record(species, level, cardinal, "", energy, error, fock, triples, math.nan, True, "target_error", 1, "")


def ideal(species, size, highest=(4, 3)):
    """Runs that follow the two laws exactly, and have the limit -1.33 size."""
    runs = []
    for cardinal in range(2, highest[0] + 1):
        fock, decay = size * (-1 + 0.5 * math.exp(-1.637 * cardinal)), size * (-1 + 2 * cardinal**-3)
        runs += [record(species, CHEAP, cardinal, fock + 0.32 * decay, fock, 0.02 * decay)]
        runs += [record(species, METHOD, cardinal, fock + 0.33 * decay, fock)] * (cardinal <= highest[1])
    return runs


@settings(max_examples=25, deadline=None, derandomize=True)
@given(st.floats(0.1, 50), st.floats(0.1, 50), st.floats(-3, 3).filter(lambda weight: abs(weight) > 0.01))
def test_series_that_follow_the_laws_give_their_limit_and_each_run_its_true_share(one, other, weight):
    runs, weights = ideal("a", one) + ideal("b", other), {"a": 1.0, "b": weight}
    found = estimate(runs, weights, "fci")
    assert found.reliable and found.energy == pytest.approx(-1.33 * (one + weight * other), abs=1e-9)
    shifted = ([own._replace(energy=own.energy + (own is run)) for own in runs] for run in runs)
    slopes = [estimate(own, weights, "fci").energy - found.energy for own in shifted]
    assert slopes == pytest.approx([found.shares.get(run.key, 0) for run in runs], abs=1e-9)
    assert found.run_error == pytest.approx(1e-5 * np.linalg.norm(slopes))


def test_only_the_cancellation_that_is_seen_lowers_the_error():
    runs = ideal("a", 1.0) + ideal("b", 0.99)
    alone, less, more = (estimate(runs, {"a": 1, "b": weight}, "fci") for weight in (0, -1, 1))
    assert (less.basis_error, more.basis_error) == pytest.approx((0.01 * alone.basis_error, 1.99 * alone.basis_error))
    assert less.run_error == more.run_error == pytest.approx(2**0.5 * alone.run_error)


@pytest.mark.parametrize(
    ("highest", "method", "is_reliable"),
    [((2, 2), "fci", False), ((3, 3), "fci", False), ((4, 2), "fci", True), ((4, 2), "mr-ccmc", False)],
)
def test_too_few_bases_are_not_reliable(highest, method, is_reliable):
    found = estimate(ideal("a", 1.0, highest), {"a": 1}, method)
    assert found.reliable == is_reliable and abs(found.energy + 1.33) < 2 * found.error


def at_the_limit(species, weights, target, method="fci", basis="cc-pvdz"):
    deck = {"system": {"basis": basis, "basis_limit": True, "frozen_core": "auto"}, "species": species}
    return deck | {"difference": weights, "method": {"name": method}, "run": {"target_error": target, "seed": 1}}


HYDROGEN = {"h2": {"atoms": "H 0 0 0; H 0 0 1.4", "unit": "bohr"}, "h": {"atoms": "H 0 0 0"}}
FLUORIDE = {"HF": {"atoms": "H 0 0 0; F 0 0 0.9168"}, "F": {"atoms": "F 0 0 0"}, "H": {"atoms": "H 0 0 0"}}


def bases_reached(summary):
    return [term["bases"][-1]["cardinal"] for term in summary["terms"]]


def test_a_tighter_target_goes_on_to_a_larger_basis_and_both_hold_the_exact_bond(tmp_path):
    for target, reached in ((0.4 * KCAL, 4), (0.06 * KCAL, 5)):
        result = chebyqmc.run(at_the_limit(HYDROGEN, {"h": 2, "h2": -1}, target), output=tmp_path, resume=True)
        assert result.reliable and abs(result.difference - 0.174476) < 2 * result.error <= 2 * target
        assert bases_reached(result.summary) == [reached, reached, 2]
    done = invoke("analyse", tmp_path / "chebyqmc.csv", "--plot", tmp_path / "limit.png")
    assert "cc-pv5z" in done.output and (tmp_path / "limit.png").exists() and len(result.plot().axes) == 3
    analysed = json.loads(invoke("analyse", tmp_path / "chebyqmc.csv", "--json").output)
    assert (analysed["difference"], analysed["terms"]) == (result.difference, result.summary["terms"])


def test_the_bond_of_hydrogen_fluoride_holds_the_published_energies_extrapolated(tmp_path):
    result = chebyqmc.run(at_the_limit(FLUORIDE, {"HF": -1, "F": 1, "H": 1}, 0.8 * KCAL), output=tmp_path)
    assert result.reliable and abs(result.difference - 141.69 * KCAL) < 2 * result.error <= 1.6 * KCAL
    assert bases_reached(result.summary) == [4, 4, 2] and not result.warnings
    cheap = result.table.query("species == 'HF' and level == @CHEAP and cardinal == 3").iloc[0]
    mean_field = scf.RHF(gto.M(atom=FLUORIDE["HF"]["atoms"], basis="cc-pvtz", verbose=0)).run()
    doubles = cc.CCSD(mean_field, frozen=1).run()
    assert (cheap.scf_energy, cheap.energy - cheap.triples) == pytest.approx(
        (mean_field.e_tot, doubles.e_tot), abs=5e-6
    )
    assert cheap.triples == pytest.approx(doubles.ccsd_t(), rel=0.15)
    assert json.loads(invoke("analyse", tmp_path / cheap.table, "--json").output)["energy"] == cheap.energy


def test_ccsd_at_the_limit_leaves_the_triples_out():
    species = {"atom": {"atoms": "B 0 0 0"}, "ion": {"atoms": "B 0 0 0", "charge": 1}}
    deck = at_the_limit(species, {"ion": 1, "atom": -1}, 2e-3, "ccmc", "def2-svp")
    result, energies = chebyqmc.run(deck), {}
    for cardinal, basis in ((3, "def2-tzvpp"), (4, "def2-qzvpp")):
        fields = [scf.RHF(gto.M(atom="B", basis=basis, charge=k, spin=1 - k, verbose=0)).run() for k in (1, 0)]
        ion, atom = (cc.CCSD(one, frozen=1).run().e_tot for one in fields)
        energies[cardinal] = ion - atom
    fock, correlation, higher = result.summary["terms"]
    found = {
        one["cardinal"]: one["energy"] + other["energy"]
        for one, other in zip(fock["bases"], correlation["bases"], strict=True)
    }
    assert {cardinal: found[cardinal] for cardinal in energies} == pytest.approx(energies, abs=1e-4)
    assert result.reliable and abs(higher["energy"]) < 3 * result.summary["error_budget"]["runs"] < 3e-3


def test_a_larger_basis_that_finds_another_state_ends_the_run_unreliable():
    # With no multiplicity, only the whole diagonalisation of the first basis finds the quartet.
    system = {"atoms": "N 0 0 0", "basis": "cc-pvdz", "basis_limit": True, "frozen_core": 1}
    result = chebyqmc.run({"system": system, "method": {"name": "fci"}, "run": {"target_error": 0.02, "seed": 1}})
    assert (result.reliable, result.summary["stopped_by"], list(result.table["cardinal"])) == (
        False,
        "wrong_state",
        [2, 3],
    )
    assert "cc-pvtz, fci is on another state" in result.warnings[0] and "system.multiplicity" in result.warnings[0]


def test_a_broken_bond_at_the_limit_is_two_atoms():
    system = {"atoms": "H 0 0 0; H 0 0 6", "basis": "cc-pvdz", "basis_limit": True}
    result = chebyqmc.run({"system": system, "method": {"name": "fci"}, "run": {"target_error": 1e-3}})
    assert result.reliable and abs(result.energy + 1) < 2 * result.error < 4e-4
    assert "the method itself goes up the bases" in result.warnings[0] and result.difference is None
    assert set(result.table["level"]) == {METHOD} and list(result.table["cardinal"]) == [2, 3, 4]


def test_a_family_that_ends_too_soon_says_so():
    system = {"atoms": "He 0 0 0", "basis": "def2-svp", "basis_limit": True}
    result = chebyqmc.run({"system": system, "method": {"name": "fci"}, "run": {"target_error": 1e-5}})
    assert result.summary["stopped_by"] == "precision" and "target error is not met" in result.warnings[-1]
    assert abs(result.energy + 2.903724) < 3 * result.error < 3e-3


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"basis": "6-31g*"}, "of no family that converges on the limit; use cc-pvdz"),
        ({"basis": "H S\n 1.0 1.0\n"}, "a basis from a file or from text"),
        ({"basis": "cc-pv5z"}, "needs a larger basis than the deck's"),
        ({"basis": {"H1": "cc-pvdz", "default": "cc-pvtz"}}, "one cardinal number"),
        ({"atoms": None, "basis": None, "fcidump": "h2.txt"}, "an FCIDUMP has one fixed basis; give atoms"),
        ({"frozen_virtual": 1}, "numbers the orbitals of one basis"),
    ],
)
def test_what_has_no_limit_is_refused_with_the_cure(tmp_path, changes, message):
    system = {"atoms": "H1 0 0 0; H 0 0 0.74", "basis": "cc-pvdz", "basis_limit": True} | changes
    done = invoke("check", save({"system": system, "method": {"name": "fci"}}, tmp_path))
    assert done.exit_code == 2 and message in done.output
