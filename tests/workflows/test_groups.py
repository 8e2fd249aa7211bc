"""Species and scan points, side by side on groups of ranks."""

import json
import sys
from types import SimpleNamespace

import pytest
from on_ranks import needs_mpi, on_ranks
from small_runs import COMMAND, HYDROGEN, WATER, invoke, save

from chebyqmc.workflows.fci.increments.groups import Likely, groups_for
from chebyqmc.workflows.groups import group_sizes, is_selection_faster_in_turn, worth_a_group

BENT = WATER | {"atoms": "O 0 0 0; H 0 0.8 0.5; H 0 -0.8 0.5"}
DIFFERENCE = {
    "species": {"water": WATER, "bent": BENT},
    "difference": {"bent": 1, "water": -1},
    "method": {"name": "fci"},
    "run": {"seed": 3, "target_error": 1e-4},
}
ELSEWHERE = """
import os, chebyqmc.app.cli
from mpi4py import MPI
os.chdir("/" if MPI.COMM_WORLD.rank else ".")
chebyqmc.app.cli.main()
"""


@pytest.mark.parametrize(
    ("costs", "ranks", "sizes"), [([1, 1], 2, [1, 1]), ([1, 3], 8, [2, 6]), ([1, 100, 1], 4, [1, 2, 1])]
)
def test_ranks_go_by_cost(costs, ranks, sizes):
    assert group_sizes(costs, ranks) == sizes


@pytest.mark.parametrize(
    ("costs", "ranks", "count"), [([1, 1, 1], 2, 2), ([1, 9], 2, 1), ([1, 9], 8, 2), ([1, 1], 1, 1)]
)
def test_unlike_runs_go_side_by_side_only_on_many_ranks(costs, ranks, count):
    assert worth_a_group(costs, ranks) == count


@pytest.mark.parametrize(("ranks", "is_in_turn"), [(2, True), (32, False)])
def test_two_selections_take_turns_only_on_few_ranks(ranks, is_in_turn):
    assert is_selection_faster_in_turn(2, SimpleNamespace(size=ranks, threads=1)) == is_in_turn


@pytest.mark.parametrize(
    ("seconds", "ranks", "sizes"),
    [([8, 8], 2, [1, 1]), ([30, 3], 2, [2]), ([30, 6], 16, [13, 3]), ([2, 40], 8, [8]), ([900, 900], 2, [2])],
)
def test_a_likely_piece_joins_if_that_saves_time_and_keeps_no_checkpoint_waiting(seconds, ranks, sizes):
    likely = [Likely(number, own, 0) for number, own in enumerate(seconds)]
    assert list(groups_for(likely, ranks).values()) == sizes


@needs_mpi
def test_the_bases_of_a_limit_are_the_same_side_by_side(tmp_path):
    helium = {"atoms": "He 0 0 0", "basis": "aug-cc-pvdz", "basis_limit": True}
    deck = save({"system": helium, "method": {"name": "fci"}, "run": {"seed": 3, "target_error": 2e-3}}, tmp_path)
    invoke("run", deck, "-o", tmp_path / "alone", "--threads", 1)
    status, _, errors = on_ranks(3, *COMMAND, "run", deck, cwd=tmp_path)
    assert status == 0, errors
    assert (tmp_path / "deck.csv").read_text() == (tmp_path / "alone" / "deck.csv").read_text()
    summaries = (tmp_path / "deck_runs" / f"system_{cardinal}z_triples.json" for cardinal in (3, 4))
    assert [json.loads(path.read_text())["ranks"] for path in summaries] == [1, 2]


@needs_mpi
@pytest.mark.parametrize("is_shared", [True, False])
def test_a_difference_is_the_same_side_by_side_or_in_turn(is_shared, tmp_path):
    invoke("run", save(DIFFERENCE, tmp_path), "-o", tmp_path / "alone", "--threads", 1)
    command = COMMAND if is_shared else [sys.executable, "-c", ELSEWHERE]
    status, _, errors = on_ranks(3, *command, "run", "deck.yaml", cwd=tmp_path)
    assert status == 0 and ("take turns" in errors) != is_shared, errors
    assert (tmp_path / "deck.csv").read_text() == (tmp_path / "alone" / "deck.csv").read_text()
    used = [json.loads(path.read_text())["ranks"] for path in (tmp_path / "deck_runs").glob("*.json")]
    assert len(used) == 2 and (min(used) < 3) == is_shared


@needs_mpi
def test_a_scan_is_the_same_side_by_side_and_reports_a_point_that_fails(tmp_path):
    deck = save({"system": HYDROGEN, "method": {"name": "fci"}, "run": {"seed": 3}}, tmp_path)
    scan = ["scan", deck, "--vary", "system.basis=sto-3g,unknown,6-31g", "--overwrite", "-o"]
    invoke(*scan, tmp_path / "alone")
    status, _, errors = on_ranks(2, *COMMAND, *scan, tmp_path)
    assert status == 1 and errors.count("unknown failed") == 1 and "1 of 3 points failed" in errors
    (table,) = (tmp_path / "alone").glob("*.csv")
    assert (tmp_path / table.name).read_text() == table.read_text()
    assert sorted(json.loads(path.read_text())["ranks"] for path in (tmp_path / table.stem).glob("*.json")) == [1, 2]
