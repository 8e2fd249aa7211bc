"""`fci` by corrected MR-CCMC, for a state in a real basis that no one determinant leads."""

import json

import pytest
from fci_cases import TUNED
from small_runs import invoke, same

import chebyqmc

WATER, WATER_ENERGY = TUNED["H2O/6-31G, 1.5 Re"]
METHYLENE = {"atoms": "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", "basis": "6-31g", "multiplicity": 1, "irrep": "B1"}


def fci(system, **rules):
    return {"system": system, "method": {"name": "fci"}, "run": {"seed": 1, **rules}}


def pretend_to_be_large(monkeypatch):
    module = "chebyqmc.workflows.fci.workflow"
    for name, value in {"FAR": 1.0, "_NEAR": 1e30, "STAGES_TO_DECIDE": 2}.items():
        monkeypatch.setattr(f"{module}.{name}", value)
    monkeypatch.setattr(f"{module}.is_worth_a_trial", lambda *_: False)
    monkeypatch.setattr(f"{module}._FOR_A_FAR_FORECAST", 0)
    monkeypatch.setattr(f"{module}._is_real_basis", lambda _: True)


def test_the_references_grow_until_the_whole_error_meets_the_target(tmp_path, monkeypatch):
    pretend_to_be_large(monkeypatch)
    result = chebyqmc.run(deck := fci(WATER, target_error=5e-5), output=tmp_path / "unbroken", threads=1)
    summary = result.summary
    assert (summary["estimator"], summary["stopped_by"], result.reliable) == ("mr-ccmc", "target_error", True)
    assert abs(result.energy - WATER_ENERGY) < 3 * result.error < 1.5e-4
    assert summary["error_budget"]["extrapolation"] > 0 and result.table["reference_stage"].max() > 1
    again = json.loads(invoke("analyse", tmp_path / "unbroken" / "chebyqmc.csv", "--json").output)
    assert (again["energy"], again["error"]) == pytest.approx((result.energy, result.error), rel=1e-9)

    rows = iter(range(10**6))
    monkeypatch.setattr("chebyqmc.solvers.loop.Loop._make_room_for", lambda *_: next(rows) != 9)
    assert chebyqmc.run(deck, output=tmp_path, threads=1).summary["stopped_by"] == "wall_time"
    assert same(chebyqmc.run(deck, output=tmp_path, resume=True, threads=2), result)


def test_an_open_shell_singlet_keeps_its_spin_and_a_hopeless_target_is_given_up(monkeypatch):
    exact = chebyqmc.run(fci(METHYLENE, target_error=1e-5), threads=1)
    pretend_to_be_large(monkeypatch)
    monkeypatch.setattr("chebyqmc.solvers.cc.growth._MOST_STAGES", 1)
    result = chebyqmc.run(fci(METHYLENE, target_error=1e-6), threads=1)
    assert result.summary["estimator"] == "mr-ccmc" and result.summary["stopped_by"] == "precision"
    assert result.reliable and abs(result.energy - exact.energy) < 3 * result.error < 1.5e-3
    assert any("no larger set of references" in text for text in result.warnings)
