"""The ground state of CrO is a quintet Pi. In some bases the lowest SCF is a Sigma state, 45 millihartree above."""

from dataclasses import replace

import pytest

from chebyqmc.chem.system import build
from chebyqmc.core.states import rivals
from chebyqmc.io.deck import load_deck

CRO = {"atoms": "Cr 0 0 0; O 0 0 1.621", "multiplicity": 5, "basis": "6-31g", "frozen_core": 6}
SIGMA = {"A1": 16, "E1x": [4, 3], "E1y": [4, 3], "E2x": [1, 0], "E2y": [1, 0]}


@pytest.fixture
def from_sigma(monkeypatch):
    """In this small basis the SCF needs an occupation to find that state, which must not then pin the run."""
    load = build._load
    monkeypatch.setattr(build, "_load", lambda *arguments: replace(load(*arguments), pinned=False))
    return lambda method, **keys: build.build_system(
        load_deck({"system": CRO | {"occupation": SIGMA} | keys, "method": method})
    )


def test_chosen_references_leave_the_state_of_the_scf_for_a_lower_one(from_sigma):
    system = from_sigma({"name": "mr-ccmc", "correction": True})
    assert system.reference_irrep.startswith("Pi") and system.doubt is None
    assert system.state.estimate == pytest.approx(-1118.32, abs=0.01)


@pytest.mark.parametrize("orbitals", ["hf", "natural"])
def test_coupled_cluster_on_the_orbitals_of_the_higher_state_is_not_reliable(from_sigma, monkeypatch, orbitals):
    monkeypatch.setattr(rivals, "CLEAR", 0.25)  # as in a large basis, the first search does not see that Pi is lower
    system = from_sigma({"name": "ccmc"}, orbitals=orbitals)
    assert system.reference_irrep.startswith("Sigma") and "another symmetry" in system.doubt
    assert any("irrep Pi" in warning for warning in system.warnings)
