"""`fci` as CCSD with the increments of higher levels in fewer orbitals."""

import copy
import json
import math

import numpy as np
import pandas as pd
import pytest
from fci_cases import TUNED
from pyscf import cc, gto, scf
from small_runs import invoke, same, save

import chebyqmc
from chebyqmc.core.analysis import Subspace
from chebyqmc.io.deck import load_deck
from chebyqmc.io.table import read_table
from chebyqmc.solvers.base import Stored
from chebyqmc.solvers.cc.first_quadruples import FirstQuadruples
from chebyqmc.solvers.cc.whole_space import WholeSpace
from chebyqmc.solvers.loop import solve
from chebyqmc.solvers.sci import solver as selected_ci
from chebyqmc.solvers.task import Goal
from chebyqmc.solvers.workflow import planned
from chebyqmc.workflows.analysis import analyse
from chebyqmc.workflows.fci.increments.error_model import Gap, Limit, _limit_of, _other_quadruples
from chebyqmc.workflows.fci.increments.pieces import Level
from chebyqmc.workflows.fci.increments.subspaces import Subspaces
from chebyqmc.workflows.job import Job
from chebyqmc.workflows.preview import preview_deck

NITROGEN = {"atoms": "N 0 0 -1.03708; N 0 0 1.03708", "unit": "bohr", "frozen_core": 2}  # with the SHCI of Yao et al.
SMALL, SMALL_ENERGY = NITROGEN | {"basis": "cc-pvdz"}, -109.276966
HYDROXYL = {"atoms": "O 0 0 0; H 0 0 0.97", "basis": "6-31g", "multiplicity": 2}


def fci(system, solver="increments", **rules):
    return {"system": system, "method": {"name": "fci", "solver": solver}, "run": {"seed": 1, **rules}}


@pytest.fixture(scope="module")
def nitrogen(tmp_path_factory):
    folder, deck = (
        tmp_path_factory.mktemp("increments"),
        fci(NITROGEN | {"basis": "cc-pvtz"}, target_error=2.5e-4),
    )
    return chebyqmc.run(deck, output=folder, threads=1), folder


@pytest.mark.parametrize(("target", "solver"), [(1e-4, "increments"), (2e-3, "selection")])
def test_a_real_basis_goes_to_increments_if_selected_ci_is_far_from_the_target(target, solver):
    assert preview_deck(load_deck(fci(NITROGEN | {"basis": "cc-pvtz"}, None, target_error=target)))["solver"] == solver


def test_a_real_basis_meets_its_target(nitrogen):
    result, summary = nitrogen[0], nitrogen[0].summary
    assert (summary["solver"], summary["estimator"], summary["stopped_by"]) == (
        "increments",
        "increments",
        "target_error",
    )
    assert result.reliable and result.error <= 2.5e-4 and abs(result.energy + 109.375299) < 3 * result.error
    energies, errors = zip(*((one["energy"], one["error"]) for one in summary["increments"]), strict=True)
    assert summary["reference_energy"] + sum(energies) == pytest.approx(result.energy, abs=1e-9)
    assert math.hypot(*errors) == pytest.approx(result.error) == math.hypot(*summary["error_budget"].values())
    assert (
        summary["determinant"]["alpha"] == [1, 2, 3, 4, 5]
        and summary["increments"][-1]["subspaces"][-1]["orbitals"] < 30
    )


def test_its_files_give_the_same_result_and_a_picture(nitrogen):
    result, folder = nitrogen
    again = json.loads(invoke("analyse", folder / "chebyqmc.csv", "--json").output)
    assert (again["energy"], again["error"]) == pytest.approx((result.energy, result.error), rel=1e-9)
    assert "quadruples" in invoke("analyse", folder / "chebyqmc.csv").output
    assert [panel.get_title().partition(",")[0] for panel in result.plot().axes] == [
        one["name"] for one in result.summary["increments"][1:]
    ]


def test_every_result_on_the_way_holds_the_exact_energy(nitrogen):
    table, estimators = read_table(nitrogen[1] / "chebyqmc.csv"), set()
    for part in range(2, table.frame["part"].max(), 2):
        own = {key.removeprefix(f"part{part}_"): text for key, text in table.metadata.items() if key.startswith("part")}
        early = analyse(
            table.frame[table.frame["part"] <= part], own | {"method": "fci"} | _earlier(table.metadata, part)
        )
        assert early.reliable and abs(early.energy + 109.375299) < 3 * early.error
        estimators.add(early.estimator)
    assert estimators == {"extrapolated", "increments"}


def _earlier(comments, part):
    return {key: text for key, text in comments.items() if key.startswith(tuple(f"part{k}_" for k in range(part)))}


@pytest.mark.parametrize("key", ["part3_kept_orbitals", "part2_all_orbitals"])
def test_a_table_without_its_comments_is_refused(nitrogen, key):
    table = read_table(nitrogen[1] / "chebyqmc.csv")
    with pytest.raises(chebyqmc.InputError, match="lost"):
        analyse(table.frame, {name: text for name, text in table.metadata.items() if name != key})


def test_more_work_ends_on_the_exact_energy_of_a_radical(monkeypatch):
    exact = chebyqmc.run(fci(HYDROXYL, "selection", target_error=1e-6), threads=1)
    monkeypatch.setattr("chebyqmc.workflows.fci.workflow.STAGES_TO_DECIDE", 1)
    result = chebyqmc.run(fci(HYDROXYL, target_error=2e-7), threads=1)
    assert result.summary["stopped_by"] == "precision" and result.reliable and result.error < 1e-5
    assert {one["subspaces"][-1]["orbitals"] for one in result.summary["increments"][1:]} == {11}
    assert abs(result.energy - exact.energy) < 3 * math.hypot(result.error, exact.error)


def test_a_run_that_is_stopped_in_its_pieces_resumes_as_if_unbroken(tmp_path, monkeypatch):
    deck = fci(SMALL, target_error=1.5e-4)
    unbroken = chebyqmc.run(deck, threads=1)
    assert unbroken.summary["estimator"] == "increments" and abs(unbroken.energy - SMALL_ENERGY) < 3 * unbroken.error
    rows = iter(range(10**6))
    monkeypatch.setattr("chebyqmc.solvers.loop.Loop._make_room_for", lambda *_: next(rows) % 29 != 28)
    stops = []
    while not stops or stops[-1] == "wall_time":
        resumed = chebyqmc.run(deck, output=tmp_path, resume=True, threads=1 + len(stops) % 2)
        stops.append(resumed.summary["stopped_by"])
    assert len(stops) > 3 and same(resumed, unbroken) and resumed.energy == unbroken.energy
    assert len(pd.read_csv(tmp_path / "chebyqmc.csv", comment="#")) == len(resumed.table)
    assert "increments" in invoke("check", save(deck, tmp_path)).output


def test_pieces_that_do_not_fit_are_left_out(monkeypatch):
    monkeypatch.setattr("chebyqmc.workflows.fci.increments.schedule.has_room_for", lambda needed: needed < 3.4e6)
    monkeypatch.setattr("chebyqmc.solvers.sci.solver.bytes_for", lambda _, size: (0, 1e15 * (size > 1e4)))
    result = chebyqmc.run(fci(SMALL, target_error=1e-5), threads=1)
    assert result.summary["stopped_by"] == "memory" and abs(result.energy - SMALL_ENERGY) < 3 * result.error < 3e-3


def test_a_piece_that_fills_the_memory_as_it_begins_is_not_tried_again(monkeypatch):
    whole, refused = Subspaces.system, []

    def system(subspaces, cut):
        if len(cut.kept) > len(subspaces.cuts[3].kept):
            refused.append(len(cut.kept))
            raise MemoryError
        return whole(subspaces, cut)

    monkeypatch.setattr(Subspaces, "system", system)
    result = chebyqmc.run(fci(SMALL, target_error=1e-5), threads=1)
    assert result.summary["stopped_by"] == "memory" and abs(result.energy - SMALL_ENERGY) < 3 * result.error < 3e-2
    assert 0 < len(refused) < 12


def test_a_broken_triple_bond_is_refused():
    with pytest.raises(chebyqmc.InputError, match=r"method\.solver.*no amplitude above"):
        chebyqmc.run(fci(TUNED["N2/6-31G, 2 Å"][0], target_error=1e-6), threads=1)


def whole_space(system):
    task = Job(load_deck({"system": system, "method": {"name": "ccmc"}})).task()
    return solve(WholeSpace(task), Goal(target_error=1e-6)).solver


def test_the_departures_are_those_of_the_amplitudes_of_pyscf():
    system = {"atoms": "O 0 0 0; H 0 0.8 0.6; H 0 -0.7 0.6", "basis": "6-31g"}
    solved = cc.CCSD(scf.RHF(gto.M(atom=system["atoms"], basis="6-31g", verbose=0)).run()).run(conv_tol=1e-9)
    t1, t2 = solved.t1, solved.t2
    mixed = 2 * t2 - t2.swapaxes(2, 3)
    holes = 2 * (t1 @ t1.T + np.einsum("ikab,jkab->ij", t2, mixed))
    particles = 2 * (t1.T @ t1 + np.einsum("ijac,ijbc->ab", t2, mixed))
    own = whole_space(system).departures()
    for block, expected in ((own[:5, :5], holes), (own[5:, 5:], particles)):
        assert np.linalg.eigvalsh(block) == pytest.approx(np.linalg.eigvalsh(expected), abs=2e-5)


@pytest.mark.parametrize("system", [SMALL, HYDROXYL | {"basis": "cc-pvdz"}])
def test_subspaces_are_nested_and_part_no_degenerate_pair(system):
    solver = whole_space(system)
    subspaces, whole = Subspaces(solver.task.system, solver.departures()), solver.task
    assert len(subspaces.cuts) > 3 and subspaces.cuts[-1].discarded == 0
    for cut, larger in zip(subspaces.cuts, subspaces.cuts[1:], strict=False):
        own = subspaces.system(cut)
        assert set(cut.kept) < set(larger.kept) and cut.discarded > larger.discarded
        assert sorted(own.hamiltonian.lz[0]) == sorted(-own.hamiltonian.lz[0])
        assert own.hamiltonian.energy(own.reference) == pytest.approx(whole.reference_energy, abs=1e-9)


def limit_of(energies, distances=(0.4, 0.2, 0.1)):
    subspaces = [
        Subspace(k, distance, energy, 0.0)
        for k, (distance, energy) in enumerate(zip(distances, energies, strict=False))
    ]
    return _limit_of(
        Level.FIRST_QUADRUPLES, subspaces, {k: Gap(one, one, one) for k, one in enumerate(distances)}, lower=-10.0
    )


def test_subspaces_that_show_almost_none_of_the_triples_do_not_hide_them():
    """Those of benzene, whose first orbitals are all of the pi system. Its first triples are -0.0299."""
    rows = (10, 0.751, -0.000377, 0.949), (11, 0.710, -0.000379, 0.949), (13, 0.635, -0.000507, 0.914)
    gaps = {orbitals: Gap(left, share) for orbitals, left, _, share in rows}
    limit = _limit_of(Level.FIRST_TRIPLES, [Subspace(*row[:3], 0.0) for row in rows], gaps, lower=-0.165)
    assert limit.error < abs(limit.energy + 0.0299) < 2 * limit.error


def test_the_error_follows_the_convergence_of_an_increment():
    straight, bent = limit_of([-0.6, -0.8, -0.9]), limit_of([0.2, -0.8, -0.9])
    assert straight.energy == bent.energy == pytest.approx(-1.0) and bent.error > 2 * straight.error
    assert limit_of([-0.96, -0.98, -0.99], (0.04, 0.02, 0.01)).error < 0.15 * straight.error
    assert limit_of([0.0, 0.0, 0.0]).error > 0 and limit_of([-0.6, -0.8]).is_guess


def test_the_other_quadruples_follow_the_first_ones_either_way():
    def limit(firsts, others):
        first, own = ([Subspace(k, 0.5**k, one, 0.0) for k, one in enumerate(values)] for values in (firsts, others))
        gaps = {k: Gap(0.5**k, 0.5**k, 0.5**k) for k in range(len(own))}
        return _other_quadruples(own, Limit(-3.0, 0.0, 0.0, tuple(first)), gaps, lower=-3.0)

    firsts = np.array([2.0, 1.0, 1.5, -2.0, -1.8])
    steady, erratic = limit(firsts, -0.2 * firsts), limit(firsts, [0.4, -0.4, 0.4, -0.4, 0.36])
    assert steady.energy == pytest.approx(0.6, abs=0.01) and 0.1 < steady.error < 0.25 < erratic.error


def test_sampled_and_contracted_first_quadruples_agree_and_sampling_resumes():
    def solver(truncation):
        task = Job(
            load_deck({"system": SMALL | {"basis": "6-31g"}, "method": {"name": "ccmc", "truncation": truncation}})
        )
        own = planned(FirstQuadruples(task.task(), level_error=1e-6))
        own.open_history()
        return own

    def advanced(own, until):
        while not (own.has_result and until(own.history.last)):
            own.record(own.step(), 0.0)
        return own.history.last

    contracted, sampling = advanced(solver(4), lambda row: row["truncation"] == 4), solver(3)
    advanced(sampling, lambda row: row["draws"])
    resumed = FirstQuadruples(sampling.task)
    resumed.history = copy.deepcopy(sampling.history)
    resumed.restore(Stored(*sampling.save()[:2]))
    sampled, again = (advanced(own, lambda row: row["draws"] > 1e5) for own in (sampling, resumed))
    assert sampled == again and sampled["first_quadruples_error"] < 0.03 * abs(contracted["first_quadruples"])
    assert abs(sampled["first_quadruples"] - contracted["first_quadruples"]) < 4 * sampled["first_quadruples_error"]


def test_a_degenerate_partner_in_another_irrep_does_not_stand_in_the_way():
    result = chebyqmc.run(fci(HYDROXYL | {"basis": "cc-pvdz", "frozen_core": 1, "symmetry": "abelian"}, iterations=5))
    selected = result.table[result.table["part"] == 1]
    assert result.summary["solver"] == "increments" and result.reliable
    assert selected["variational_energy_2"].iloc[-1] == pytest.approx(selected["variational_energy"].iloc[-1], abs=5e-5)


def test_another_state_that_stays_level_is_named_with_its_cure(monkeypatch, tmp_path):
    monkeypatch.setattr(selected_ci, "_COSTLY", 0)
    monkeypatch.setattr(selected_ci.SelectedCI, "steps_to_foresee", 1)
    deck = save(fci(HYDROXYL | {"basis": "cc-pvdz", "symmetry": "abelian"}, None, iterations=1), tmp_path)
    assert "still level" not in invoke("run", deck, "-o", tmp_path).output
    monkeypatch.setattr(selected_ci, "_are_degenerate", lambda one, other, _: one is other)
    assert "system.irrep, each" in " ".join(invoke("run", deck, "-o", tmp_path, "--overwrite").output.split())
