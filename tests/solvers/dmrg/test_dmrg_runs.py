"""`fci` where selected CI gives way to DMRG."""

import json
import math

import numpy as np
import pandas as pd
import pytest
from fci_cases import FOR_DMRG, HELD_OUT, MANY_OPEN_SHELLS, TUNED, system_section
from lattices import hubbard
from small_runs import invoke, same, save

import chebyqmc
from chebyqmc.io.table import read_table
from chebyqmc.solvers.history import split_into_parts
from chebyqmc.workflows.analysis import analyse

CHAIN, CHAIN_ENERGY = TUNED["H12 chain, 2.8 bohr"]
SHORT_CHAIN = TUNED["H10 chain, 1 Å"][0]


def fci(system, solver="dmrg", **rules):
    return {"system": system, "method": {"name": "fci", "solver": solver}, "run": {"seed": 1, **rules}}


def check_holds(result, exact, largest_error):
    assert result.reliable and result.summary["estimator"] == "dmrg" and result.summary["stopped_by"] == "target_error"
    assert result.error <= largest_error and abs(result.energy - exact) < 3 * result.error


@pytest.fixture(scope="module")
def chain(tmp_path_factory):
    folder = tmp_path_factory.mktemp("chain")
    outcome = invoke("run", save(fci(CHAIN, None, target_error=1e-5), folder), "-o", folder, "--threads", 1)
    (table,) = folder.glob("*.csv")
    return outcome, table, json.loads(table.with_suffix(".json").read_text())


def test_a_minimal_deck_of_a_stretched_chain_goes_on_by_dmrg(chain):
    outcome, _, summary = chain
    assert outcome.exit_code == 0 and "by DMRG" in outcome.output and "sweep" in outcome.output
    assert summary["reliable"] and summary["estimator"] == "dmrg" and summary["s_squared"] == 0
    assert summary["error"] <= 1e-5 and abs(summary["energy"] - CHAIN_ENERGY) < 3 * summary["error"]
    assert math.hypot(*summary["error_budget"].values()) == pytest.approx(summary["error"])


def test_many_open_shells_get_a_trial_however_near_the_target_looks(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.dmrg_trial._WORTH_A_TRIAL", math.inf)
    system, exact = HELD_OUT["H12 ladder, 1.75 Å"]
    check_holds(chebyqmc.run(fci(system | {"multiplicity": 1}, None, target_error=3e-4), threads=1), exact, 3e-4)


def test_a_target_that_looked_near_gets_its_trial_later(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.sci.solver.SelectedCI.size_for", lambda *_: 0.0)
    monkeypatch.setattr("chebyqmc.solvers.dmrg_trial.lacks_open_shells", lambda _: False)
    monkeypatch.setattr("chebyqmc.solvers.dmrg_trial._WORTH_A_TRIAL", 20)
    result = chebyqmc.run(fci(CHAIN | {"multiplicity": 1}, None, target_error=1e-5), threads=1)
    check_holds(result, CHAIN_ENERGY, 1e-5)


def test_analyse_repeats_the_result_and_draws_it(chain):
    _, table, summary = chain
    again = json.loads(invoke("analyse", table, "--json").output)
    assert (again["energy"], again["error"]) == (summary["energy"], summary["error"])
    assert invoke("analyse", table, "--plot", table.with_suffix(".svg")).exit_code == 0
    assert "discarded weight" in table.with_suffix(".svg").read_text()


@pytest.mark.parametrize(("asked", "is_reliable"), [(None, True), (2, False)])
def test_the_guards_of_selected_ci_are_not_taken_for_states_that_dmrg_lacks(chain, asked, is_reliable):
    table = read_table(chain[1])
    frame = table.frame.assign(variational_energy_2=np.where(table.frame["part"] == 1, -1.0, np.nan))
    rows, comments = split_into_parts(frame, table.metadata | ({"states_asked": asked} if asked else {}))[-1]
    assert analyse(rows, comments).reliable == is_reliable


def test_check_foresees_dmrg(tmp_path):
    found = json.loads(invoke("check", save(fci(CHAIN, None), tmp_path), "--json").output)
    assert found["solver"] == "dmrg" and found["multiplicities"][:2] == [1, 5] and 24 <= found["population"] < 200


@pytest.mark.parametrize("column", ["multiplicity", "variational_energy", "discarded_weight"])
def test_a_table_that_has_lost_a_column_is_refused(chain, column, tmp_path):
    comments = "".join(line for line in chain[1].read_text().splitlines(keepends=True) if line.startswith("#"))
    (tmp_path / "cut.csv").write_text(comments + read_table(chain[1]).frame.drop(columns=column).to_csv(index=False))
    outcome = invoke("analyse", tmp_path / "cut.csv", "--json")
    assert outcome.exit_code == 2 and f"'{column}' is missing" in outcome.output


def test_a_ring_far_beyond_full_ci_meets_the_bethe_ansatz(tmp_path):
    lattice, exact = MANY_OPEN_SHELLS["Hubbard ring of 22, U = 4"]
    system = system_section(lattice, tmp_path) | {"multiplicity": 1}
    check_holds(chebyqmc.run(fci(system, target_error=2e-3), threads=1), exact, 2e-3)


@pytest.mark.parametrize(("name", "multiplicity"), [("CO/6-31G", 1), ("NH/6-31G*", 3)])
def test_sectors_of_lz_that_the_start_lacks_are_found(name, multiplicity):
    """Without them these settle 0.55 and 0.1 millihartree too high."""
    system, exact = FOR_DMRG["tuned"][name]
    check_holds(
        chebyqmc.run(fci(system | {"multiplicity": multiplicity}, target_error=3e-5, seed=0), threads=1), exact, 3e-5
    )


def test_an_irrep_that_the_deck_names_is_kept():
    system = SHORT_CHAIN | {"multiplicity": 1, "symmetry": "abelian", "irrep": "B1u"}
    exact = chebyqmc.run(fci(system, "selection", target_error=1e-6), threads=1)
    assert exact.summary["estimator"] == "diagonalised" and exact.energy > TUNED["H10 chain, 1 Å"][1] + 0.1
    check_holds(chebyqmc.run(fci(system, target_error=1e-4), threads=1), exact.energy, 1e-4)


def test_a_ferrimagnet_ends_on_the_spin_that_lieb_proved(tmp_path):
    """A half-filled Hubbard model with three sites on one sublattice and seven on the other has S = 2."""
    lines = ["&FCI NORB=10,NELEC=10,MS2=0,", "&END", *(f"4.0 {p} {p} {p} {p}" for p in range(1, 11))]
    lines += [f"{-0.5 - 0.01 * p * hub} {p} {hub} 0 0" for p in range(4, 11) for hub in (1 + p % 3, 1 + (p + 1) % 3)]
    (tmp_path / "magnet").write_text("\n".join([*lines, "0.0 0 0 0 0", ""]))
    system = {"fcidump": str(tmp_path / "magnet")}
    exact = chebyqmc.run(fci(system | {"multiplicity": 5}, "selection", target_error=1e-6), threads=1)
    check_holds(result := chebyqmc.run(fci(system, target_error=1e-3), threads=1), exact.energy, 1e-3)
    assert set(result.table["multiplicity"].dropna()) == {1, 5, 9}
    assert result.summary["s_squared"] == 6 and "multiplicity 5" in result.warnings[-1]


def test_a_run_resumes_on_either_side_of_the_change(tmp_path):
    for stop, threads in zip((1, 3, 7, 11), (1, 2, 1, 2), strict=True):
        resumed = chebyqmc.run(fci(SHORT_CHAIN, iterations=stop), output=tmp_path, resume=True, threads=threads)
    unbroken = chebyqmc.run(fci(SHORT_CHAIN, iterations=11), threads=1)
    assert (
        set(resumed.table["multiplicity"].dropna()) == {1, 5}
        and same(resumed, unbroken)
        and resumed.energy == unbroken.energy
    )
    assert len(pd.read_csv(tmp_path / "chebyqmc.csv", comment="#").query("part == 2")) == 11


def test_a_full_memory_ends_the_run_with_its_best_answer(monkeypatch, tmp_path):
    lattice, exact = TUNED["Hubbard 3 x 4, U = 4"]
    monkeypatch.setattr("chebyqmc.core.machine.limits.resident_bytes", lambda: (0, 0))
    result = chebyqmc.run(fci(system_section(lattice, tmp_path) | {"multiplicity": 1}, memory="70M"), threads=1)
    assert result.summary["stopped_by"] == "memory" and any("a bond dimension of" in text for text in result.warnings)
    assert result.reliable and result.error < 0.05 and abs(result.energy - exact) < 3 * result.error


def test_a_system_that_dmrg_cannot_take_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.dmrg.solver.MOST_ORBITALS", 12)
    with pytest.raises(chebyqmc.InputError, match=r"method\.solver.*12 of them at most"):
        chebyqmc.run(fci({"fcidump": hubbard(tmp_path / "ring", (1, 14), 4, 3)}), threads=1)
    with pytest.raises(chebyqmc.InputError, match=r"method\.solver.*dmrg solves only fci"):
        chebyqmc.run({"system": CHAIN, "method": {"name": "ccmc", "solver": "dmrg"}})


def sweeps(multiplicity, limit, lacking, count=9):
    """What the energy lacks halves in two sweeps, and the weight with it."""
    excess = lacking * 2.0 ** (np.arange(count)[::-1] / 2)
    return pd.DataFrame(
        {
            "multiplicity": multiplicity,
            "variational_energy": limit + excess,
            "discarded_weight": excess / 7,
            "bond_dimension": 200,
        }
    )


def analysed(*spins, highest=9, selected=(0.0, 1.0, False)):
    frame = pd.concat(spins, ignore_index=True)
    metadata = {"reference_energy": 0.1234567891, "method": "fci", "highest_multiplicity": highest}
    metadata |= dict(zip(("selected_energy", "selected_error", "selected_reliable"), selected, strict=True))
    return analyse(frame.assign(iteration=frame.index + 1), metadata)


def test_a_spin_that_may_yet_be_lower_widens_the_error():
    singlet = sweeps(1, -1.0, 1e-5)
    far, near = (analysed(singlet, sweeps(5, -1.0 + gap, 1e-3)) for gap in (0.1, 1e-3))
    assert far.reliable and far.error == analysed(singlet, highest=1).error < 2e-5
    assert near.reliable and near.energy == far.energy and near.error > 3e-4


def test_an_energy_that_stops_falling_at_once_keeps_much_of_its_error():
    falling = sweeps(1, -1.0, 1e-4)
    resting = analysed(falling, *[falling.tail(1)] * 4, highest=1)
    assert resting.error > 0.1 * analysed(falling, highest=1).error


def test_no_result_is_reliable_before_the_next_spin_has_been_tried():
    singlet = sweeps(1, -1.0, 1e-5)
    assert "higher spin may lie lower" in analysed(singlet).warnings[0]
    assert not analysed(singlet, sweeps(5, -0.99, 1e-3, count=3)).reliable
    assert analysed(singlet, sweeps(5, -0.5, 1e-3, count=3)).reliable
    assert not analysed(singlet, sweeps(5, -1.1, 1e-3)).reliable


def test_dmrg_overrules_a_selected_ci_above_it_but_not_one_below():
    singlet = sweeps(1, -1.0, 1e-4)
    above, below = (analysed(singlet, highest=1, selected=(energy, 1e-5, True)) for energy in (-0.99, -1.01))
    assert above.reliable and above.estimator == "dmrg" and above.energy == pytest.approx(-1.0, abs=1e-4)
    assert not below.reliable and "differ by more than their errors" in below.warnings[0]


def test_the_properties_hold_those_of_the_exact_state_and_find_the_local_spins():
    atoms = "O 0 0 0; H 0 1.1 0.9; H 0 -1.0 0.8"
    system, asked = (
        {"atoms": atoms, "basis": "6-31g", "frozen_core": 1, "multiplicity": 3},
        {"properties": {"density": 2}},
    )
    result = chebyqmc.run(fci(system, target_error=5e-4) | asked)
    exact = chebyqmc.run(fci(system, "selection", target_error=1e-5) | asked)
    found, known = result.summary["properties"], exact.summary["properties"]
    assert result.summary["solver"] == "dmrg" and result.reliable and abs(result.rdm2 - exact.rdm2).max() < 2e-3
    for key, largest in (("dipole", 1e-2), ("natural_occupations", 2e-3), ("energy", 2e-3)):
        assert np.all(abs(np.subtract(found[key], known[key])) < 3 * np.array(found[f"{key}_error"]))
        assert np.max(found[f"{key}_error"]) < largest
    assert (sum(found["spin_populations"]), np.sum(found["spin_correlations"])) == pytest.approx((2, 2), abs=1e-6)
    assert np.allclose(found["spin_correlations"], known["spin_correlations"], atol=2e-3)


def test_two_atoms_far_apart_couple_their_whole_spins():
    system = {"atoms": "N 0 0 0; N 0 0 5", "basis": "sto-3g", "frozen_core": 2, "multiplicity": 1}
    found = chebyqmc.run(fci(system, None) | {"properties": {"density": 2}}).summary["properties"]
    assert np.allclose(found["spin_correlations"], [[3.75, -3.75], [-3.75, 3.75]], atol=0.02)


def several(solver, count, **system):
    molecule = {"atoms": "; ".join(f"H 0 {0.03 * k * k:.2f} {1.3 * k:.1f}" for k in range(8)), "basis": "sto-3g"}
    deck = fci(molecule | system, solver, target_error=1e-5 if solver == "dmrg" else 1e-6)
    return deck | {"method": {"name": "fci", "solver": solver, "states": count}, "properties": {"density": 1}}


@pytest.mark.parametrize("system", [{"multiplicity": 1}, {}])
def test_several_states_and_their_transitions_are_those_of_full_ci(system, tmp_path, monkeypatch):
    exact = chebyqmc.run(several("selection", 4, **system)).summary
    monkeypatch.setattr("chebyqmc.solvers.sci.stages._SMALL_SECTOR", 0)
    monkeypatch.setattr("chebyqmc.solvers.sci.stages._NEARLY_WHOLE", 0)
    deck = several("dmrg", 4, **system)
    chebyqmc.run(deck | {"run": {"seed": 1, "iterations": 3}}, output=tmp_path)
    found = (result := chebyqmc.run(deck, output=tmp_path, resume=True)).summary
    assert found["solver"] == "dmrg" and found["reliable"] and result.plot().axes
    for one, known in zip(found["states"], exact["states"], strict=True):
        assert abs(one["energy"] - known["energy"]) < 3 * one["error"] <= 3e-5
        assert one["s_squared"] == pytest.approx(known["s_squared"], abs=1e-3)
    strengths, known = (
        [one["oscillator_strength"] for one in own["properties"]["transitions"]] for own in (found, exact)
    )
    assert max(known) > 1e-4 and strengths == pytest.approx(known, abs=2e-4, rel=0.02)
    again = json.loads(invoke("analyse", tmp_path / "chebyqmc.csv", "--json").output)
    assert [one["energy"] for one in again["states"]] == [one["energy"] for one in found["states"]]


def test_a_state_above_the_bound_of_selected_ci_is_not_reliable():
    rows = sweeps(1, -1.0, 1e-5).assign(variational_energy_2=lambda own: own["variational_energy"] + 0.1)
    comments = {"reference_energy": 0.1234567891, "method": "fci", "highest_multiplicity": 1}
    found, missed = (
        analyse(rows.assign(iteration=rows.index + 1), comments | {"selected_bound_2": bound})
        for bound in (-0.85, -0.95)
    )
    assert found.reliable and not missed.reliable and "State 2" in missed.warnings[0] and "missed" in missed.warnings[0]


def test_the_entropies_are_reported_and_drawn(chain):
    _, table, summary = chain
    found, picture = summary["entanglement"], table.with_suffix(".svg")
    assert found["orbitals"] in ([f"H{k} 1s" for k in order] for order in (range(1, 13), range(12, 0, -1)))
    shared = np.array(found["mutual_information"])
    assert (
        sum(found["occupations"]) == pytest.approx(12, abs=1e-4)
        and shared[0].argmax() == 1
        and shared[0, 1] > shared[1, 2]
    )
    assert invoke("analyse", table, "--plot", picture).exit_code == 0 and "mutual information" in picture.read_text()
    (alone := table.parent / "alone" / table.name).parent.mkdir()
    alone.write_bytes(table.read_bytes())
    alone.with_suffix(".json").write_text('{"entanglement": {"orbitals": 3}}')
    assert (
        invoke("analyse", alone, "--plot", picture).exit_code == 0 and "mutual information" not in picture.read_text()
    )


def test_a_large_space_of_open_shells_goes_straight_to_dmrg(tmp_path, monkeypatch):
    monkeypatch.setattr("chebyqmc.chem.system.build._FEW_ORBITALS", 10)
    monkeypatch.setattr("chebyqmc.chem.system.build.find_state", None)
    short = chebyqmc.run(fci(CHAIN, iterations=2), output=tmp_path, threads=1)
    assert not short.reliable and CHAIN_ENERGY < short.summary["variational_energy"] < CHAIN_ENERGY + 1e-2
    assert any("lies below the last variational one" in text for text in short.warnings)
    check_holds(
        chebyqmc.run(fci(CHAIN, target_error=1e-4), output=tmp_path, resume=True, threads=1), CHAIN_ENERGY, 1e-4
    )
    assert "part" not in chebyqmc.run(fci(CHAIN, None, target_error=1e-3), threads=1).table
