"""What `check` expects of a run's population and memory."""

import json
import subprocess
import sys

import numpy as np
import pytest
from cases import CASES, planned_walkers
from small_runs import COMMAND, HYDROGEN, invoke, save

import chebyqmc
from chebyqmc.io.deck import load_deck
from chebyqmc.solvers.qmc.forecast.flows import measure_flows
from chebyqmc.solvers.qmc.forecast.population import forecast_population
from chebyqmc.workflows.preview import preview_deck

WATER = "O 0 0 0; H 0 0.757 0.587; H 0 -0.757 0.587"
AMMONIA = "N 0 0 0.1162; H 0 0.9397 -0.2711; H 0.8138 -0.46985 -0.2711; H -0.8138 -0.46985 -0.2711"
OZONE = {"atoms": "O 0 0 0; O 0 1.0885 0.6697; O 0 -1.0885 0.6697", "basis": "cc-pvdz", "frozen_core": 3}


def planned(mapping):
    deck = load_deck(mapping)
    plan = planned_walkers(deck)
    problem = plan.problem
    return problem, plan.settings, measure_flows(problem, plan.trial, plan.settings.step_options.gaps)


def test_the_flows_from_the_reference_are_the_sums_over_its_row():
    problem, _, flows = planned(CASES["h2o ccsdt"].deck())
    dets, elements = problem.neighbours(problem.reference)
    described = problem.elements.describe(dets)
    coupling = described["multiplicity"] * abs(elements)
    assert flows.coupling[0].sum() == pytest.approx(coupling.sum(), rel=0.01)
    assert flows.gain[0].sum() == pytest.approx((coupling / np.maximum(described["gap"], 1)).sum(), rel=0.01)
    assert not np.triu(flows.gain, 3).any()
    assert 0 < flows.products[2, 2, 4] == flows.products[2, 2].sum() < 0.5  # most pairs of doubles collide


@pytest.mark.parametrize(
    "changes",
    [
        {"method": {"name": "ccmc", "truncation": 4}, "population": {"reference": 500}},  # nearly all of it noise
        {"method": {"name": "ccmc", "truncation": 3}, "projector": {"order": 5}},
        {"method": {"name": "i-fciqmc"}, "population": {"reference": 2000}},
        {"method": {"name": "i-fciqmc"}, "population": {"target": 5e4}},
        {"references": {"cas": {"electrons": 6, "orbitals": 6}}},
    ],
    ids=str,
)
def test_the_forecast_is_near_the_run(changes):
    system = {"atoms": AMMONIA, "basis": "6-31g*", "frozen_core": 1}
    deck = {"system": system, "run": {"iterations": 30, "seed": 1}} | changes
    expected, table = forecast_population(*planned(deck), 30), chebyqmc.run(deck, threads=1).table
    assert 1 / 1.5 < expected.states / table["states"].max() < 1.5  # memory follows the determinants
    walkers = expected.population / table["population"].max()
    assert 1 / 1.5 < walkers < 1.5


def test_a_short_run_is_not_expected_to_reach_its_plateau():
    plan = planned({"system": OZONE, "method": {"name": "ccmc", "truncation": 4}})
    assert 10 * forecast_population(*plan, 1).population < forecast_population(*plan).population


@pytest.mark.parametrize(
    "deck",
    [
        {"system": HYDROGEN, "method": {"name": "fciqmc"}},
        {"system": HYDROGEN | {"spin": 2}, "method": {"name": "i-fciqmc"}},  # one determinant
        {"system": {"atoms": "H 0 0 0", "basis": "cc-pvdz", "spin": 1}, "population": {"target": 1e3}},
        CASES["h4 ccsd"].deck(projector={"time_step": 1e-5}, run={"iterations": 1}),
    ],
)
@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_the_smallest_systems_take_next_to_nothing(deck):
    found = preview_deck(load_deck(deck))
    assert 0 < found["population"] < 1e5
    assert found["sampling_memory_bytes"] < 2e8


def test_only_a_free_population_with_a_target_error_can_be_raised():
    free, counted, fixed = (
        preview_deck(load_deck(CASES["h2o ccsd"].deck(**changes)))
        for changes in (
            {"run": {"target_error": 1e-6}, "method": {"solver": "walkers"}},
            {"run": {"iterations": 100}},
            {"run": {"target_error": 1e-6}, "population": {"reference": 5000}},
        )
    )
    assert free["raised_memory_bytes"] > 1.5 * free["sampling_memory_bytes"]
    assert counted["raised_memory_bytes"] == counted["sampling_memory_bytes"]
    assert fixed["raised_memory_bytes"] == fixed["sampling_memory_bytes"]


def test_a_plateau_out_of_reach_is_named_and_not_submitted(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    deck = save({"system": OZONE | {"basis": "6-31g"}, "method": {"name": "fciqmc"}}, tmp_path)
    assert "walkers. Use i-fciqmc" in invoke("check", deck).output
    refused = invoke("submit", deck, "--dry-run", "--scheduler", "slurm")
    assert refused.exit_code == 2
    assert "TB on each node" in refused.output


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
def test_a_set_up_that_takes_more_than_the_run_is_counted(tmp_path):
    """The integrals of all 115 orbitals are made (180 MB), and then 100 of them are frozen."""
    deck = save({"system": {"atoms": WATER, "basis": "cc-pvqz", "frozen_virtual": 100}}, tmp_path)
    found = json.loads(subprocess.run([*COMMAND, "check", deck, "--json"], capture_output=True, check=True).stdout)
    assert found["memory_bytes"] == found["set_up_memory_bytes"] > 1.5 * found["sampling_memory_bytes"]
