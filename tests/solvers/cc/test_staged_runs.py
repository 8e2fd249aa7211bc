"""Whole runs with several references by contraction, with references that the program chooses, and corrected."""

import json
import math
from itertools import product

import numpy as np
import pytest
from built_systems import build
from cases import CASES
from fci_cases import HELD_OUT, TUNED
from scipy.linalg import block_diag
from small_runs import invoke, rows, save

import chebyqmc
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.space import ReferenceSpace, references_up_to
from chebyqmc.core.system import System
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.staged import StagedContraction
from chebyqmc.solvers.loop import solve
from chebyqmc.solvers.task import Goal, Task

EXACT = TUNED | HELD_OUT
STRETCHED_WATER, ITS_ENERGY = EXACT["H2O/6-31G, 2 Re"]
IN_STAGES = EXACT["CN/6-31G"][0]


def corrected(system, target=2e-4, name="mr-ccmc", **sections):
    return {
        "system": system,
        "method": {"name": name, "correction": True},
        "run": {"seed": 1, "target_error": target},
    } | sections


@pytest.mark.parametrize(
    "name",
    [name for name, case in CASES.items() if "references" in case.sections and not name.startswith(("c2", "be2"))],
)
def test_contraction_gives_the_energy_of_the_walkers_in_their_space(name):
    """The exact values solve the walkers' equations by brute force."""
    summary = chebyqmc.run(CASES[name].deck(method={"solver": "contraction"}, run={"target_error": 2e-6})).summary
    assert summary["reliable"] and summary["contracted"] and summary["error"] <= 2e-6
    assert abs(summary["energy"] - CASES[name].exact) < 4 * summary["error"] + 1e-7
    assert summary["truncation_error"] is None and summary["method"] == "mr-ccmc"


@pytest.mark.parametrize("name", ["H2O/6-31G, 2 Re", "N2/6-31G, 2 Å", "CN/6-31G", "O2/6-31G, 1.8 Å"])
def test_a_minimal_deck_comes_near_full_ci_and_says_how_near(name):
    system, exact = EXACT[name]
    summary = chebyqmc.run(corrected(system)).summary
    assert summary["reliable"] and summary["error"] <= 2e-4 and summary["truncation_error"] < 6e-4
    assert abs(summary["energy"] - exact) < 3 * math.hypot(summary["error"], summary["truncation_error"])
    assert summary["stages"][-1]["energy"] == summary["energy"] != summary["uncorrected_energy"]


@pytest.mark.parametrize("length", [0.92, 2.0, 4.0])
def test_the_correction_of_ccsd_stays_finite_as_a_bond_breaks(length):
    """CCSD(T) lies 55 millihartree below full CI at 4 angstrom."""
    system = {"atoms": f"F 0 0 0; H 0 0 {length}", "basis": "6-31g", "frozen_core": 1, "multiplicity": 1}
    exact = chebyqmc.run({"system": system, "method": {"name": "fci"}, "run": {"target_error": 1e-5}}).energy
    summary = chebyqmc.run(corrected(system, 1e-4, "ccmc")).summary
    assert summary["error"] <= 1e-4 and len(summary["stages"]) == 1
    assert abs(summary["energy"] - exact) < 0.5 * (summary["uncorrected_energy"] - exact)
    assert abs(summary["energy"] - exact) < 3 * math.hypot(summary["error"], summary["truncation_error"])


def test_an_open_shell_singlet_stays_above_its_triplet():
    system = {"atoms": "C 0 0 0; H 0 0.989 0.421; H 0 -0.989 0.421", "basis": "6-31g", "frozen_core": 1}
    system |= {"multiplicity": 1, "irrep": "B1"}
    exact = chebyqmc.run({"system": system, "method": {"name": "fci"}, "run": {"target_error": 1e-5}}).energy
    summary = chebyqmc.run(corrected(system)).summary
    assert summary["determinant"]["alpha"] != summary["determinant"]["beta"] and summary["reliable"]
    assert abs(summary["energy"] - exact) < 3 * math.hypot(summary["error"], summary["truncation_error"]) < 1e-3


def fragment(atoms, basis):
    """Its integrals, and the determinants of its CAS(2,2)."""
    system = build(atoms, basis)
    primary, pairs = system.hamiltonian.occupations(system.reference), len(system.reference.alpha)
    active = np.tile(np.isin(np.arange(primary.shape[1]), [pairs - 1, pairs]), (2, 1))
    return *system.hamiltonian.in_orbitals(np.eye(primary.shape[1])), references_up_to(primary, active, 2)


def solved(h1e, eri, references):
    primary = Determinant(*(tuple(np.flatnonzero(spin).tolist()) for spin in references[0]))
    options = {"method.truncation": 2, "method.correction": True, "run.target_error": 6e-6}
    task = Task(System(Hamiltonian.from_arrays(h1e, eri), primary), ReferenceSpace(references, False, True), 1, options)
    return solve(StagedContraction(task), Goal(target_error=6e-6)).analysis()


def test_two_molecules_far_apart_give_the_sum_of_their_energies():
    one = fragment("H 0 0 0; H 1.3 0 0; H 0 1.4 0; H 1.3 1.4 0", "6-31g")
    other = fragment("H 0 0 0; H 1.5 0 0; H 0 1.7 0; H 1.5 1.7 0", "6-31g")
    eri, first = np.zeros((len(one[0]) + len(other[0]),) * 4), len(one[0])
    eri[:first, :first, :first, :first], eri[first:, first:, first:, first:] = one[1], other[1]
    both = solved(block_diag(one[0], other[0]), eri, np.array([np.hstack(pair) for pair in product(one[2], other[2])]))
    apart = [solved(*own) for own in (one, other)]
    assert all(abs(own.energy - own.uncorrected_energy) > 5e-5 for own in apart)
    assert both.uncorrected_energy == pytest.approx(sum(own.uncorrected_energy for own in apart), abs=1.5e-5)
    assert (
        abs(both.energy - sum(own.energy for own in apart))
        < 4 * math.hypot(both.error, *(own.error for own in apart))
        < 4.2e-5
    )


@pytest.fixture(scope="module")
def finished(tmp_path_factory):
    folder = tmp_path_factory.mktemp("finished")
    outcome = invoke("run", save(corrected(IN_STAGES), folder), "-o", folder, "--threads", 1)
    assert outcome.exit_code == 0
    return folder, json.loads((folder / "deck.json").read_text()), outcome.stdout


def test_the_chosen_references_are_printed_and_can_be_read_back(finished):
    folder, summary, printed = finished
    assert len(summary["stages"]) > 1 and "among orbitals [" in printed and "Truncation error" in printed
    deck = corrected(IN_STAGES | {"orbitals": "natural"}, references={"file": str(folder / "deck.references.txt")})
    again = chebyqmc.run(deck).summary
    assert again["stages"][-1]["references"] == summary["stages"][-1]["references"]
    assert again["uncorrected_energy"] == pytest.approx(summary["uncorrected_energy"], abs=1.5e-4)


def test_analyse_repeats_the_summary_and_draws_the_stages(finished):
    folder, summary, _ = finished
    analysed = json.loads(invoke("analyse", folder / "deck.csv", "--json").stdout)
    assert all(
        analysed[key] == summary[key] for key in ("energy", "error", "truncation_error", "uncorrected_energy", "stages")
    )
    assert (
        invoke("analyse", folder / "deck.csv", "--plot", folder / "deck.png").exit_code == 0
        and (folder / "deck.png").stat().st_size > 10_000
    )


def test_one_seed_gives_one_result_on_any_threads_and_restarts(finished, tmp_path):
    run = ["run", save(corrected(IN_STAGES), tmp_path), "-o", tmp_path, "--resume", "--threads", 2]
    for iterations in range(3, finished[1]["iterations"], 4):
        assert invoke(*run, f"--set=run.iterations={iterations}").exit_code == 0
    assert invoke(*run).exit_code == 0
    assert (tmp_path / "deck.references.txt").read_text() == (finished[0] / "deck.references.txt").read_text()
    assert rows(tmp_path) == rows(finished[0])
    assert invoke(*run, "--set=run.target_error=6e-5").exit_code == 0
    assert json.loads((tmp_path / "deck.json").read_text())["error"] <= 6e-5


def test_another_file_of_that_name_is_left_alone(tmp_path):
    (tmp_path / "deck.references.txt").write_text("2200\n")
    outcome = invoke("run", save(corrected({"atoms": "H 0 0 0; H 0 0 2", "basis": "6-31g"}), tmp_path), "-o", tmp_path)
    assert outcome.exit_code == 0 and "was not written by chebyqmc" in outcome.stderr
    assert (tmp_path / "deck.references.txt").read_text() == "2200\n"


@pytest.mark.parametrize(
    "system",
    [
        {"atoms": "H 0 0 0", "basis": "cc-pvdz", "spin": 1},
        {"atoms": "He 0 0 0", "basis": "sto-3g"},
        {"atoms": "H 0 0 0; H 0 0 3", "basis": "6-31g"},
        {"atoms": "Li 0 0 0", "basis": "6-31g", "spin": 1},
    ],
)
def test_a_space_that_is_complete_has_no_correction(system):
    exact = chebyqmc.run({"system": system, "method": {"name": "fci"}}).energy
    summary = chebyqmc.run(corrected(system, 1e-5)).summary
    assert summary["reliable"] and summary["energy"] == pytest.approx(exact, abs=2e-5)


def test_without_the_correction_the_truncation_error_holds_it():
    deck = corrected(STRETCHED_WATER, 1e-3) | {"method": {"name": "mr-ccmc"}}
    summary = chebyqmc.run(deck).summary
    assert summary["reliable"] and summary["energy"] == summary["uncorrected_energy"]
    assert 1e-4 < summary["energy"] - ITS_ENERGY < 2 * math.hypot(summary["truncation_error"], summary["error"]) < 4e-3


def test_walkers_take_the_chosen_references_too():
    deck = {
        "system": STRETCHED_WATER,
        "method": {"name": "mr-ccmc", "solver": "walkers"},
        "run": {"seed": 1, "target_error": 2e-4},
    }
    summary = chebyqmc.run(deck).summary
    assert summary["solver"] == "walkers" and summary["reliable"] and abs(summary["energy"] - ITS_ENERGY) < 1.5e-3


def test_a_large_cas_is_taken_only_as_far_as_the_target_needs(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.cc.growth._SMALL_SECONDS", 0)
    case = CASES["c2 mr-ccsd"]
    summary = chebyqmc.run(case.deck(method={"solver": "contraction"}, run={"seed": 1, "target_error": 1e-4})).summary
    assert summary["reliable"] and summary["stages"][-1]["references"] < 4900
    assert summary["stages"][-1]["truncation_error"] is None  # nothing has measured the distance from full CI
    assert abs(summary["energy"] - case.exact) < 4 * summary["error"] <= 4e-4


def test_the_projector_takes_over_where_diis_makes_no_headway(monkeypatch):
    """Without its mixing, DIIS is a Jacobi iteration, whose steps are too long for this molecule."""
    system, method = EXACT["H2O/6-31G, 2.5 Re"][0], {"name": "mr-ccmc", "solver": "contraction"}
    deck = {"system": system, "method": method, "references": {"cas": {"electrons": 4, "orbitals": 4}}}
    expected = chebyqmc.run(deck).energy
    monkeypatch.setattr("chebyqmc.solvers.cc.diis.Diis.extrapolate", lambda diis: diis.points[-1].copy())
    monkeypatch.setattr("chebyqmc.solvers.cc.iteration._WARMING_UP", 0)
    with monkeypatch.context() as patch:
        patch.setattr("chebyqmc.solvers.cc.iteration.Iteration._choose_steps", lambda _: None)
        assert "do not converge" in chebyqmc.run(deck).warnings[-1]
    result = chebyqmc.run(deck)
    assert result.reliable and abs(result.energy - expected) < 4 * result.error <= 4e-4


def test_a_cas_is_reduced_on_request(tmp_path):
    cas = {"cas": {"electrons": 8, "orbitals": 6}, "reduce": True}
    deck = corrected(STRETCHED_WATER | {"frozen_core": 1}, 5e-4, references=cas)
    assert invoke("run", save(deck, tmp_path), "-o", tmp_path).exit_code == 0
    lines = [line for line in (tmp_path / "deck.references.txt").read_text().split("\n")[:-1] if line[0] != "#"]
    assert 1 < len(lines) < 225 and len(lines[0]) <= 6
    assert json.loads((tmp_path / "deck.json").read_text())["energy"] == pytest.approx(ITS_ENERGY, abs=2e-3)


def test_a_scan_stays_smooth_as_the_references_change(tmp_path):
    system = {"atoms": "F 0 0 0; H 0 0 1", "basis": "6-31g", "frozen_core": 1, "multiplicity": 1}
    assert invoke("scan", save(corrected(system), tmp_path), "-o", tmp_path, "--vary", "bond=1,1.5,2.5").exit_code == 0
    points = {length: json.loads(next(tmp_path.rglob(f"{length}.json")).read_text()) for length in (1, 1.5, 2.5)}
    exact = [
        chebyqmc.run({"system": system | {"atoms": f"F 0 0 0; H 0 0 {length}"}, "method": {"name": "fci"}})
        for length in points
    ]
    assert len({point["stages"][0]["references"] for point in points.values()}) > 1
    assert np.ptp([point["energy"] - own.energy for point, own in zip(points.values(), exact, strict=True)]) < 5e-4


def test_chosen_references_are_closed_and_complete_in_spin():
    primary = np.tile(np.arange(7) < 3, (2, 1))
    references = references_up_to(primary, np.tile(np.isin(np.arange(7), [1, 2, 3, 4, 5]), (2, 1)), 3)
    assert (
        len(references) == 1 + 12 + 42 + 36
        and (references[0] == primary).all()
        and ClusterSpace(references, 2).is_closed
    )
    assert {one.tobytes() for one in references[:, ::-1]} == {one.tobytes() for one in references}


@pytest.mark.parametrize(
    ("sections", "words"),
    [
        ({"method": {"name": "fciqmc", "correction": True}}, "method.correction: fciqmc is not truncated"),
        ({"projector": {"order": 3}}, "projector.order: asks for walkers"),
        ({"method": {"name": "ccmc", "correction": True, "solver": "walkers"}}, "method.solver: asks for walkers"),
        ({"references": {"cas": {"electrons": 2, "orbitals": 2}, "reduce": True, "screen": True}}, "references.reduce"),
        ({"references": {"determinants": [{"alpha": [1], "beta": [1]}], "reduce": True}}, "applies to a CAS only"),
    ],
)
def test_keys_that_cannot_be_followed_are_refused(sections, words):
    with pytest.raises(chebyqmc.InputError, match=words):
        chebyqmc.run(corrected(STRETCHED_WATER) | sections)
