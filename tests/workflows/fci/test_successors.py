"""`fci` where selected CI gives way to walkers or to coupled cluster."""

import json
import math

import pandas as pd
import pytest
from fci_cases import TUNED
from small_runs import invoke, same, save

import chebyqmc
from chebyqmc.io.table import read_table
from chebyqmc.solvers.history import split_into_parts
from chebyqmc.workflows.analysis import analyse

CARBON, CARBON_ENERGY = TUNED["C2/cc-pVDZ"]
NITROGEN = TUNED["N2/6-31G, 2 Å"][0]
WATER, WATER_ENERGY = TUNED["H2O/cc-pVDZ, published"]


def fci(system, solver=None, **rules):
    return {"system": system, "method": {"name": "fci", "solver": solver}, "run": {"seed": 1, **rules}}


def check_whole(result, exact, largest_error, estimator, folder):
    """The result holds the exact energy, its budget adds up, and its files say the same."""
    assert result.reliable and result.summary["estimator"] == estimator and result.summary["method"] == "fci"
    assert result.error <= largest_error and abs(result.energy - exact) < 3 * result.error
    assert math.hypot(*result.summary["error_budget"].values()) == pytest.approx(result.error)
    again = json.loads(invoke("analyse", folder / "chebyqmc.csv", "--json").output)
    assert (again["energy"], again["error"]) == pytest.approx((result.energy, result.error), rel=1e-12)
    assert len(result.plot().axes[0].containers) >= 2  # an error bar for the selected CI, and for each later estimate
    assert invoke("check", save(result.summary["deck"], folder)).exit_code == 0


@pytest.fixture(scope="module")
def with_walkers(tmp_path_factory):
    folder = tmp_path_factory.mktemp("walkers")
    return chebyqmc.run(fci(CARBON, "walkers", target_error=2.5e-4), output=folder, threads=1), folder


def test_populations_rise_until_the_whole_error_meets_the_target(with_walkers):
    result, folder = with_walkers
    check_whole(result, CARBON_ENERGY, 2.5e-4, "walkers", folder)
    populations = result.table.query("stage > 0").groupby("stage")["population"].median()
    assert len(populations) >= 2 and populations.iloc[-1] > 2.5 * populations.iloc[0]
    assert result.summary["stopped_by"] == "target_error"


def test_the_rows_of_selected_ci_are_kept(with_walkers):
    result, folder = with_walkers
    table = read_table(folder / "chebyqmc.csv")
    pd.testing.assert_frame_equal(table.frame, result.table, check_dtype=False)
    first, last = split_into_parts(table.frame, table.metadata)
    assert first.frame["states"].is_monotonic_increasing and "second_order" not in last.frame
    assert analyse(*first).energy == float(last.comments["selected_energy"])


def test_the_selected_result_stands_until_walkers_are_better(with_walkers):
    table = read_table(with_walkers[1] / "chebyqmc.csv")
    early = analyse(table.frame[:50], table.metadata)
    assert early.reliable and early.estimator == "extrapolated"
    assert early.error > 2.5e-4 and abs(early.energy - CARBON_ENERGY) < 3 * early.error


def test_walkers_that_contradict_the_selected_ci_are_not_reliable(with_walkers):
    table = read_table(with_walkers[1] / "chebyqmc.csv")
    analysis = analyse(table.frame, table.metadata | {"selected_energy": str(CARBON_ENERGY - 0.05)})
    assert not analysis.reliable and "differ by more than their errors" in analysis.warnings[0]


def test_a_table_without_its_bias_is_refused(with_walkers):
    table = read_table(with_walkers[1] / "chebyqmc.csv")
    with pytest.raises(chebyqmc.InputError, match="'initiator_bias' is missing"):
        analyse(table.frame.drop(columns="initiator_bias"), table.metadata)


@pytest.mark.parametrize(
    ("deck", "stops"), [(fci(NITROGEN, "walkers"), (2, 90, 330)), (fci(WATER, "contraction"), (3, 5, 8))]
)
def test_a_run_resumes_on_either_side_of_the_change(deck, stops, tmp_path):
    for stop, threads in zip(stops, (1, 2, 1), strict=True):
        piece = deck | {"run": {"seed": 1, "iterations": stop}}
        resumed = chebyqmc.run(piece, output=tmp_path, resume=True, threads=threads)
    unbroken = chebyqmc.run(piece, threads=1)
    assert "stage" in resumed.table and same(resumed, unbroken) and resumed.energy == unbroken.energy
    assert len(pd.read_csv(tmp_path / "chebyqmc.csv", comment="#")) == len(resumed.table)


def test_walkers_go_on_when_the_memory_is_full_and_stop_when_it_is_again(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.sci.solver.bytes_for", lambda _, size: (0, 1e15 * (size > 5000)))
    monkeypatch.setattr("chebyqmc.solvers.qmc.solver.memory_limit", lambda: 1e7)
    monkeypatch.setattr("chebyqmc.workflows.fci.workflow._ROOM_OF_WALKERS", 1e9)
    result = chebyqmc.run(fci(CARBON, target_error=2e-5), threads=1)  # far beyond what this memory gives
    assert result.summary["stopped_by"] == "memory" and result.table["population"].max() > 2e4
    assert "target error is not met" in result.warnings[-1]
    assert result.reliable and result.error < 1e-3 and abs(result.energy - CARBON_ENERGY) < 3 * result.error


def test_dmrg_goes_on_when_the_memory_is_full_before_the_selection_is_reliable(monkeypatch):
    system, exact = TUNED["H2O/6-31G, 2.5 Re"]
    monkeypatch.setattr("chebyqmc.solvers.sci.solver.bytes_for", lambda *_: (0, 1e15))
    result = chebyqmc.run(fci(system, target_error=1e-3), threads=1)
    assert result.summary["estimator"] == "dmrg" and result.reliable
    assert abs(result.energy - exact) < 3 * result.error <= 3e-3


def test_coupled_cluster_goes_on_for_a_well_behaved_molecule_that_is_far_off(monkeypatch, tmp_path):
    monkeypatch.setattr("chebyqmc.workflows.fci.workflow.FAR", 0)
    monkeypatch.setattr("chebyqmc.workflows.fci.workflow._FARTHEST", 1)
    result = chebyqmc.run(fci(WATER, target_error=1e-5), output=tmp_path, threads=1)
    check_whole(result, WATER_ENERGY, 5e-5, "contraction", tmp_path)
    assert result.table["truncation"].max() == 4 and result.summary["stopped_by"] == "precision"
    assert "no higher truncation" in result.warnings[0]


def test_a_state_with_large_amplitudes_is_never_left_to_coupled_cluster(monkeypatch):
    monkeypatch.setattr("chebyqmc.workflows.fci.workflow.FAR", 0)
    monkeypatch.setattr("chebyqmc.workflows.fci.workflow._FARTHEST", 1)
    assert chebyqmc.run(fci(CARBON, target_error=1e-4), threads=1).summary["solver"] == "selection"
    with pytest.raises(chebyqmc.InputError, match=r"method\.solver.*closed shell that far outweighs"):
        chebyqmc.run(fci(CARBON, "contraction", target_error=1e-5), threads=1)


@pytest.mark.parametrize(
    ("method", "cause"),
    [
        ({"name": "fci", "solver": "walkers", "states": 2}, "only by selection"),
        ({"name": "ccmc", "solver": "selection"}, "solves only fci"),
        ({"name": "fciqmc", "solver": "walkers"}, "only ccmc, mr-ccmc and fci"),
    ],
)
def test_a_solver_that_does_not_suit_is_refused(method, cause):
    with pytest.raises(chebyqmc.InputError, match=f"method.solver.*{cause}"):
        chebyqmc.run({"system": WATER, "method": method})
