"""Ranks on hosts of their own, over TCP. `make network MPI="PREFIX ..."` runs these, as root."""

import os
import signal
import time
from pathlib import Path

import pytest
from network import Mpi, is_possible, network
from on_ranks import DIVIDING_COMMAND, HELPERS, SOLVERS, divide_small_problems, untimed
from small_runs import invoke, save, water

INSTALLED = [Mpi(Path(prefix)) for prefix in os.environ.get("TESTED_MPI", "").split()]
DECKS = {name: deck | {"run": {"seed": 5, "iterations": 4}} for name, deck in SOLVERS.items()} | {"walkers": water()}
LONG = water("mr-ccmc", run={"seed": 5, "iterations": 1500, "checkpoint_every": 0.2})

pytestmark = [
    pytest.mark.skipif(not (INSTALLED and is_possible()), reason="needs root, iproute2 and TESTED_MPI"),
    pytest.mark.parametrize("mpi", INSTALLED, ids=lambda mpi: mpi.title),
]


@pytest.fixture(autouse=True)
def divided(monkeypatch):
    divide_small_problems(monkeypatch.setattr)


def start(hosts, mpi, folder, ranks=None):
    command = ["env", f"PYTHONPATH={HELPERS}", *DIVIDING_COMMAND, "run", folder / "deck.yaml", "-o", folder, "--resume"]
    with (folder / "log").open("w") as log:  # a pipe would be kept open from beyond a cut link
        options = {"cwd": folder, "env": {"CHEBYQMC_PATIENCE": "5"}, "stdout": log, "stderr": log}
        return hosts.start(mpi, command, ranks, **options)


def finish(process, folder):
    return process.wait(timeout=120), (folder / "log").read_text()


def assert_as_on_one_rank(folder):
    invoke("run", folder / "deck.yaml", "-o", folder / "alone", "--threads", 1)
    assert untimed(folder / "deck.csv") == untimed(folder / "alone" / "deck.csv")


@pytest.mark.parametrize(("name", "delay"), [*((name, 0) for name in DECKS), ("contraction", 0.002)])
def test_the_data_cross_the_links_and_only_the_first_host_has_the_files(mpi, name, delay, tmp_path):
    save(DECKS[name], tmp_path)
    with network(3, private=tmp_path, delay=delay) as hosts:
        status, log = finish(start(hosts, mpi, tmp_path), tmp_path)
        assert status == 0, log
        assert min(map(hosts.bytes_sent, range(3))) > 2e5  # starting the ranks takes a tenth of that
    assert_as_on_one_rank(tmp_path)


@pytest.mark.parametrize("fault", ["killed rank", "cut link"])
def test_a_fault_ends_the_job_and_the_checkpoint_resumes_on_fewer_ranks(mpi, fault, tmp_path):
    save(LONG, tmp_path)
    with network(3, private=tmp_path) as hosts:
        process, table = start(hosts, mpi, tmp_path), tmp_path / "deck.csv"
        while process.poll() is None and not (table.exists() and table.read_text().count("\n") > 100):
            time.sleep(0.05)
        if fault == "cut link":
            hosts.cut_link(2)
        else:
            (rank,) = (one for one in hosts.processes(2) if "python" in os.readlink(f"/proc/{one}/exe"))
            os.kill(rank, signal.SIGKILL)
        status, log = finish(process, tmp_path)
        assert status != 0 and "Traceback" not in log and not (tmp_path / "deck.json").exists()
        signs = (
            ["heard nothing of rank 2 on host3"]
            if fault == "cut link"
            else ["EXIT CODE: 9", "signal 9", "Socket closed"]
        )
        assert any(sign in log for sign in signs), log
        status, log = finish(start(hosts, mpi, tmp_path, ranks=2), tmp_path)
        assert status == 0 and "Resuming" in log, log
    assert_as_on_one_rank(tmp_path)
