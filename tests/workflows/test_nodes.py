"""What `check --nodes` and `submit` foresee."""

import json

import pytest
from small_runs import WATER, invoke, save

from chebyqmc.solvers.scaling import BANDWIDTH, ON_ONE_RANK, Scaling

TRIPLES = {"system": WATER | {"basis": "cc-pvdz"}, "method": {"name": "ccmc", "truncation": 3}}


def test_the_model_has_amdahls_limit_and_pays_for_traffic():
    quiet = Scaling(0.1, 0.2, 0, 0, 0)
    assert (quiet.speed_up(1), quiet.speed_up(9), quiet.memory_share(4)) == pytest.approx((1, 5, 0.4))
    assert quiet._replace(bytes_by_each=0.9 * BANDWIDTH).speed_up(9) == pytest.approx(1)
    assert (quiet.useful_ranks(), ON_ONE_RANK.useful_ranks()) == (32, 1)


def test_check_foresees_more_speed_and_says_when_nodes_are_too_many(tmp_path):
    one, four, many = (
        json.loads(invoke("check", save(TRIPLES, tmp_path), "--nodes", nodes, "--json").stdout)
        for nodes in (1, 4, 5000)
    )
    assert one["on_nodes"]["seconds"] == one["cpu_seconds"] > 2 * four["on_nodes"]["seconds"] > one["cpu_seconds"] / 2
    assert ["hardly" in str(found["warnings"]) for found in (one, four, many)] == [False, False, True]


def test_submit_warns_of_too_many_nodes_and_keeps_its_script_clean(tmp_path):
    result = invoke("submit", save(TRIPLES, tmp_path), "--nodes", 5000, "--scheduler", "slurm", "--dry-run")
    assert "foreseen on 5000" in result.stderr and "hardly" in result.stderr and result.stdout.startswith("#!")
