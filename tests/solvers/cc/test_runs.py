"""Whole runs of ccmc by contraction: their energies, their files, and when walkers are used instead."""

import json

import pytest
from cases import CASES, SYSTEMS
from pyscf import cc, gto, scf
from small_runs import HYDROGEN, WATER, invoke, rows, same, save

import chebyqmc
from chebyqmc.errors import InputError
from chebyqmc.solvers.cc.cost import Memory

TRIPLES = {"system": WATER, "method": {"name": "ccmc", "truncation": 3}, "run": {"target_error": 1e-6, "seed": 1}}


def run(deck, **options):
    return chebyqmc.run(deck, **{"threads": 1} | options)


@pytest.mark.parametrize("name", ["h6 ccsdtq", "h2o_stretched ccsdt", "n2 ccsdtq", "ch2 ccsdt", "c2 ccsd", "be2 ccsdt"])
def test_every_row_holds_the_exact_energy(name):
    result = run(CASES[name].deck(run={"target_error": 3e-7}))
    assert result.summary["contracted"] and result.reliable and result.error <= 3e-7
    trusted = result.table.query("stage == 1 and residual < 0.02")
    assert len(trusted) > 3
    assert (abs(trusted["trial_energy"] - CASES[name].exact) < 2 * trusted["unconverged"]).all()


def test_unrestricted_orbitals_give_the_ccsd_of_pyscf():
    field = scf.UHF(gto.M(atom="O 0 0 0; H 0 0 1.0", basis="6-31g", spin=1, verbose=0)).run(conv_tol=1e-11)
    result = run({"run": {"target_error": 3e-7}}, scf=field)
    assert result.energy == pytest.approx(cc.UCCSD(field).run(conv_tol=1e-9).e_tot, abs=5e-7)


@pytest.mark.parametrize(
    "system",
    [
        {"atoms": "H 0 0 0", "basis": "cc-pvdz", "spin": 1},
        {"atoms": "He 0 0 0", "basis": "6-31g"},
        HYDROGEN,
        {"atoms": "H 0 0 0; H 0 0 0.74", "basis": "sto-3g", "spin": 2},
    ],
)
def test_a_truncation_beyond_a_tiny_space_gives_full_ci(system):
    exact = run({"system": system, "method": {"name": "fci"}}).energy
    result = run({"system": system, "method": {"truncation": 4}, "run": {"target_error": 1e-6}})
    assert result.summary["contracted"] and result.reliable
    assert result.energy == pytest.approx(exact, abs=1e-6)


def test_the_amplitudes_are_those_of_walkers():
    deck = {"system": SYSTEMS["h4"], "run": {"target_error": 1e-4, "seed": 2}}
    ours, theirs = (run(deck | {"method": {"solver": solver}}).summary for solver in ("contraction", "walkers"))
    assert not theirs["contracted"] and set(theirs) == set(ours)
    assert ours["level_weights"] == pytest.approx(theirs["level_weights"], abs=2e-3)
    for one, other in zip(ours["amplitudes"][:3], theirs["amplitudes"], strict=False):
        assert one == other | {"value": pytest.approx(other["value"], abs=3e-3)}


def test_threads_and_seeds_change_nothing(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.cc.tensors.sharing._WORTH_THREADS", 0)
    assert same(run(TRIPLES), run(TRIPLES | {"run": {"target_error": 1e-6, "seed": 2}}, threads=2))


def test_a_resumed_run_repeats_a_whole_one_and_is_analysed_alike(tmp_path):
    deck = save(TRIPLES | {"method": {"truncation": 4}}, tmp_path)
    command = ["run", deck, "--threads", 1, "-o"]
    assert invoke(*command, tmp_path / "whole").exit_code == 0
    for iterations in (2, 6):
        invoke(*command, tmp_path / "parts", "--resume", "--set", f"run.iterations={iterations}")
        summary = json.loads((tmp_path / "parts/deck.json").read_text())
        assert (summary["iterations"], summary["stopped_by"]) == (iterations, "iterations")
        assert iterations > 2 or ("lower" in summary["warnings"][0] and not summary["reliable"])
    invoke(*command, tmp_path / "parts", "--resume")
    assert rows(tmp_path / "parts") == rows(tmp_path / "whole")
    summary = json.loads((tmp_path / "parts/deck.json").read_text())
    analysed = json.loads(invoke("analyse", tmp_path / "parts/deck.csv", "--json").stdout)
    assert summary["stopped_by"] == "target_error"
    assert all(analysed[key] == summary[key] for key in ("energy", "error", "reliable", "estimators"))
    assert run(summary["deck"]).energy == summary["energy"]
    refused = invoke(*command, tmp_path / "parts", "--resume", "--set", "population.target=1000")
    assert refused.exit_code == 2 and "applies to walkers" in refused.stderr


def test_seeds_do_not_shrink_the_error(tmp_path):
    deck = save(TRIPLES, tmp_path)
    for seed in (1, 2):
        invoke("run", deck, "--seed", seed, "-o", tmp_path / str(seed), "--threads", 1)
    printed = json.loads(invoke("analyse", tmp_path / "1/deck.csv", tmp_path / "2/deck.csv", "--json").stdout)
    assert printed[0]["combined"]["error"] == pytest.approx(json.loads((tmp_path / "1/deck.json").read_text())["error"])


@pytest.mark.parametrize(
    "sections",
    [
        {"population": {"reference": 200}},
        {"projector": {"order": 2}},
        {"method": {"start": "mp1"}},
        {"method": {"solver": "walkers"}},
        {"run": {"iterations": 5}},
    ],
)
def test_a_setting_of_the_walkers_keeps_them(sections):
    result = run({"system": HYDROGEN, "run": {"iterations": 5, "target_error": 1e-4}} | sections)
    assert not result.summary["contracted"] and len(result.table) == 5


def test_a_reference_that_does_not_lead_the_state_is_left_to_walkers():
    deck = {"system": SYSTEMS["c2_stretched"], "run": {"iterations": 3, "target_error": 1e-4, "seed": 1}}
    assert not run(deck).summary["contracted"]
    named = run(deck | {"method": {"solver": "contraction"}})
    assert named.summary["contracted"] and any("root of another state" in warning for warning in named.warnings)


def test_too_little_memory_is_one_message(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.cc.solver.contraction_memory", lambda _: Memory(0, 1e15))
    with pytest.raises(chebyqmc.CalculationError, match="solver: walkers"):
        run(TRIPLES)


def test_equations_that_do_not_converge_are_not_reliable(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.cc.diis.Diis.extrapolate", lambda diis: 0.5 * diis.points[-1])
    result = run(TRIPLES | {"method": {"solver": "contraction"}})
    assert result.summary["stopped_by"] == "wrong_state" and not result.reliable


@pytest.mark.parametrize(
    ("sections", "key"),
    [
        ({"method": {"name": "fciqmc", "solver": "walkers"}}, "method.solver"),
        ({"method": {"solver": "contraction"}, "population": {"target": 1000}}, "population.target"),
    ],
)
def test_conflicting_keys(sections, key):
    with pytest.raises(InputError, match=key):
        run({"system": HYDROGEN} | sections)
