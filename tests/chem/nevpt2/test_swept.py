"""`nevpt2` on a matrix product state, against the same on the whole CI vector."""

import json

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from small_runs import invoke, same

import chebyqmc
from chebyqmc.chem.nevpt2.level import Level, sampling_chances
from chebyqmc.chem.nevpt2.surroundings import Singles

METHYLENE = {"atoms": "C 0 0 0; H 0 0.99 0.42; H 0 -0.99 0.42", "basis": "6-31g"}
CHAIN = {
    "atoms": "; ".join(f"H 0 0 {1.4 * k + 0.2 * (k % 2):.1f}" for k in range(8)),
    "basis": "6-31g",
    "symmetry": "none",
}


def nevpt2(system, labels, states=1, **rules):
    system = system | {"orbitals": {"casscf": {"orbitals": labels, "states": states}}}
    return {"system": system, "method": {"name": "nevpt2", "states": states}, "run": {"seed": 1, **rules}}


@pytest.fixture
def swept(monkeypatch):
    def begin(first_states=25):
        monkeypatch.setattr("chebyqmc.chem.nevpt2.states.MAX_FOR_NEVPT2", 0)
        monkeypatch.setattr("chebyqmc.chem.nevpt2.swept._FIRST_STATES", first_states)

    return begin


@pytest.mark.parametrize(("multiplicity", "states"), [(1, 2), (3, 1)])
def test_with_all_states_kept_every_class_is_exact(swept, multiplicity, states):
    deck = nevpt2(METHYLENE | {"multiplicity": multiplicity}, ["C 2s", "C 2p", "H 1s"], states, target_error=3e-5)
    exact = chebyqmc.run(deck).summary
    swept(40)
    found = chebyqmc.run(deck).summary
    assert found["reliable"] and found["solver"] == "swept nevpt2" and found["stopped_by"] == "target_error"
    for one, known in zip(found["states"], exact["states"], strict=True):
        assert one["nevpt2_classes"] == pytest.approx(known["nevpt2_classes"], abs=3e-7)
        assert one["energy"] == pytest.approx(known["energy"], abs=1e-6)


def test_a_truncated_and_sampled_run_holds_the_exact_energy_and_resumes(swept, tmp_path, monkeypatch):
    exact = chebyqmc.run(deck := nevpt2(CHAIN, ["H 1s"], target_error=5e-5)).energy
    swept(5)
    monkeypatch.setattr("chebyqmc.chem.nevpt2.swept._FIRST_SAMPLE", 3)
    unbroken, short = chebyqmc.run(deck), chebyqmc.run(deck | {"run": deck["run"] | {"iterations": 4}}, output=tmp_path)
    assert unbroken.reliable and abs(unbroken.energy - exact) < 3 * unbroken.error <= 1.5e-4
    assert unbroken.table["level_noise"].max() > 0 and not short.reliable
    assert same(resumed := chebyqmc.run(deck, output=tmp_path, resume=True), unbroken) and resumed.plot().axes
    assert json.loads(invoke("analyse", tmp_path / "chebyqmc.csv", "--json").output)["error"] == unbroken.error


def test_a_large_casscf_and_its_nevpt2_hold_the_exact_ones(swept, monkeypatch):
    exact = chebyqmc.run(deck := nevpt2(CHAIN, ["H 1s"], target_error=2e-4)).energy
    swept(10)
    monkeypatch.setattr("chebyqmc.chem.orbitals.casscf.MAX_DETERMINANTS", 0)
    found = chebyqmc.run(deck)
    assert found.reliable and abs(found.energy - exact) < 3 * found.error <= 6e-4


@settings(max_examples=5, deadline=None, derandomize=True)
@given(st.integers(0, 99))
def test_the_sample_has_the_mean_of_the_whole_sum_and_knows_its_noise(seed):
    generator = np.random.default_rng(seed)
    first = -(generator.exponential(size=200) ** 2)
    norms, singles = -first * generator.normal(1.05, 0.02, 200), Singles(np.full(200, -1), np.ones(200), None, None)
    chances, totals, noises = sampling_chances(first, 30), [], []
    for _ in range(300):
        level = Level.begun(0, chances, generator.random(200))
        sums, noise = level._replace(norms=norms[level.sample]).sampled_sums(singles, first)
        totals, noises = [*totals, sums["r"].energy], [*noises, noise]
    assert chances.sum() == pytest.approx(30) and np.std(totals) < 0.005 * norms.sum()
    assert abs(np.mean(totals) + norms.sum()) < 4 * np.std(totals) / 300**0.5
    assert 0.8 < np.std(totals) / np.mean(np.square(noises)) ** 0.5 < 1.25


def test_an_intruder_ends_the_run_and_may_be_false(swept, monkeypatch):
    swept()
    monkeypatch.setattr("chebyqmc.chem.nevpt2.error_model._MOST_WEIGHT", 1e-4)
    result = chebyqmc.run(nevpt2(METHYLENE, ["C 2s", "C 2p", "H 1s"]))
    assert not result.reliable and result.summary["stopped_by"] == "precision" and "a false one" in result.warnings[-1]
