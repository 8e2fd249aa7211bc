"""Corrected runs on broken bonds, where states crowd together and second order is poor."""

import math

import pytest
from fci_cases import HELD_OUT

import chebyqmc

OXYGEN_TRIPLET = -149.678886  # this and the next are by fci, to 0.1 millihartree or better
BORON_TRIPLET = -49.161850


def corrected(system, target):
    deck = {"system": system, "method": {"name": "mr-ccmc", "correction": True}}
    return chebyqmc.run(deck | {"run": {"seed": 1, "target_error": target}}).summary


def triplet(element, length):
    return {"atoms": f"{element} 0 0 0; {element} 0 0 {length}", "basis": "6-31g", "frozen_core": 2, "multiplicity": 3}


def whole_error(result):
    return math.hypot(result["error"], result["truncation_error"])


def test_the_lowest_of_several_close_symmetries_is_taken():
    """A Delta state lies 1.3 millihartree higher, and looks the lower in a small selection."""
    summary = corrected(triplet("O", 2.4), 3e-4)
    assert summary["reliable"] and "The lowest state is Sigma_g" in summary["warnings"][0]
    assert abs(summary["energy"] - OXYGEN_TRIPLET) < 2 * whole_error(summary) < 1e-3


def test_states_that_the_search_cannot_part_widen_the_truncation_error(monkeypatch):
    monkeypatch.setattr("chebyqmc.core.states.contest.SIZES", (100, 200, 400))
    monkeypatch.setattr("chebyqmc.core.states.contest._FURTHER_SIZES", ())
    summary = corrected(triplet("O", 2.4), 5e-4)
    assert any("may be as low" in warning for warning in summary["warnings"])
    assert summary["truncation_error"] > 2 * summary["stages"][-1]["truncation_error"]
    assert abs(summary["energy"] - OXYGEN_TRIPLET) < 2 * whole_error(summary) < 0.02


def test_a_run_ends_on_its_last_stage_although_that_has_few_terms():
    """The first stage is 3 millihartree too high."""
    summary = corrected(triplet("B", 2.5), 3e-4)
    assert summary["reliable"] and len(summary["stages"]) > 1
    assert abs(summary["energy"] - BORON_TRIPLET) < 2 * whole_error(summary) < 8e-4


def test_terms_that_raise_the_energy_count_for_more_in_the_truncation_error():
    system, exact = HELD_OUT["CO/6-31G, 1.8 Å"]
    first = corrected(system, 3e-3)["stages"][0]
    assert first["energy"] - first["uncorrected_energy"] == pytest.approx(7e-3, abs=3e-3)
    assert first["energy"] - exact < 2 * whole_error(first) < 0.014
