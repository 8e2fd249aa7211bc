"""Several ranks, under a real mpiexec."""

import importlib.util
import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from small_runs import COMMAND, METHODS, WATER, finish, invoke, launch, rows, save, water

import chebyqmc
from chebyqmc.core.parallel import launched_ranks
from chebyqmc.solvers.qmc.sampling import store

MPIEXEC = shutil.which("mpiexec", path=os.pathsep.join([str(Path(sys.executable).parent), *os.get_exec_path()]))
needs_mpi = pytest.mark.skipif(
    not (MPIEXEC and importlib.util.find_spec("mpi4py")) and os.environ.get("CI") != "true",
    reason="needs mpi4py and mpiexec",
)
NITROGEN = {"atoms": "N 0 0 0; N 0 0 1.1", "basis": "6-31g", "frozen_core": 2}
DECKS = [water(method, accelerated, 4) for method in METHODS for accelerated in (True, False)]
DECKS.append({"system": WATER, "method": {"name": "fci"}, "run": {"seed": 5}})
DECKS.append(water("i-fciqmc", iterations=4, system=WATER | {"multiplicity": 1, "irrep": "B1", "orbitals": "natural"}))
DECKS.append(
    water(iterations=60, properties={"density": 2}) | {"method": {"name": "i-fciqmc", "core_size": 40, "states": 2}}
)
DECKS.append({"system": NITROGEN, "method": {"name": "fci", "solver": "walkers"}, "run": {"seed": 5, "iterations": 30}})
DECKS.append({"system": NITROGEN, "method": {"name": "fci", "solver": "dmrg"}, "run": {"seed": 5, "iterations": 2}})
DECKS.append({"system": WATER, "method": {"name": "mr-ccmc", "correction": True}, "run": {"seed": 5, "iterations": 12}})
RUN_DECKS = """
import json, sys, chebyqmc
from chebyqmc.solvers.qmc.sampling import store
from chebyqmc.core.parallel import mpi
store._STATES_PER_SHARD, mpi._MOST_ELEMENTS = 1, 1000  # a sum goes in pieces, as one past MPI's 32 bits must
for number, deck in enumerate(json.loads(sys.argv[1])):
    chebyqmc.run(deck, output=str(number))
"""


def untimed(path):
    """The CSV's lines, and the properties."""
    lines = [line.rsplit(",", 1)[0] for line in path.read_text().splitlines()]
    return lines, json.loads(path.with_suffix(".json").read_text())["properties"]


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_rank")
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(store, "_STATES_PER_SHARD", 1)
        for number, deck in enumerate(DECKS):
            chebyqmc.run(deck, output=folder / str(number), threads=1)
    return [untimed(folder / str(number) / "chebyqmc.csv") for number in range(len(DECKS))]


@needs_mpi
@pytest.mark.parametrize("ranks", [2, 3])
def test_every_method_gives_one_table_on_any_ranks(ranks, on_one_rank, tmp_path):
    process = launch(MPIEXEC, "-n", ranks, sys.executable, "-c", RUN_DECKS, json.dumps(DECKS), cwd=tmp_path)
    status, _, errors = finish(process)
    assert status == 0, errors
    assert json.loads((tmp_path / "0" / "chebyqmc.json").read_text())["ranks"] == ranks
    assert [untimed(tmp_path / str(number) / "chebyqmc.csv") for number in range(len(DECKS))] == on_one_rank


@needs_mpi
def test_resuming_on_another_number_of_ranks(tmp_path):
    run = ["run", save(water("mr-ccmc"), tmp_path), "--threads", 1, "--resume", "-o"]
    invoke(*run, tmp_path / "whole")
    invoke(*run, tmp_path, "--set", "run.iterations=8")
    status, output, errors = finish(launch(MPIEXEC, "-n", 2, *COMMAND, *run, tmp_path, "--set", "run.iterations=15"))
    assert status == 0 and output.count("after iteration 8") == 1, errors
    invoke(*run, tmp_path)
    assert rows(tmp_path) == rows(tmp_path / "whole")


SIGNALLED_WITHIN = """
import itertools, os, signal, sys, time, chebyqmc.app.cli
from mpi4py import MPI
from chebyqmc.core.machine.stopping import stoppable
from chebyqmc.solvers import loop
from chebyqmc.solvers.qmc import solver
from chebyqmc.solvers.qmc.sampling.vector import Vector
rank, is_long, calls, spawn = int(sys.argv.pop(1)), sys.argv.pop(1) == "True", itertools.count(1), Vector._spawn
def signalled(*arguments):
    if next(calls) == 12 and MPI.COMM_WORLD.rank == rank:
        os.kill(os.getpid(), signal.SIGTERM)
        with stoppable() as flag:
            while is_long and not flag.reason:
                time.sleep(0.01)
    spawn(*arguments)
Vector._spawn, solver._BRIEF_SECONDS = signalled, 0 if is_long else 1e9
chebyqmc.app.cli.main()
"""


@needs_mpi
@pytest.mark.parametrize(("rank", "is_long"), [(0, True), (1, True), (1, False)])
def test_a_signal_to_one_rank_stops_all_and_loses_nothing(rank, is_long, tmp_path):
    run = ["run", save(water("mr-ccmc"), tmp_path), "--threads", 1, "--resume", "-o"]
    invoke(*run, tmp_path / "whole")
    finish(launch(MPIEXEC, "-n", 2, sys.executable, "-c", SIGNALLED_WITHIN, rank, is_long, *run, tmp_path))
    summary = json.loads((tmp_path / "deck.json").read_text())
    assert summary["stopped_by"] == "signal" and summary["iterations"] in ([11] if is_long else [12, 13, 14])
    invoke(*run, tmp_path)
    assert rows(tmp_path) == rows(tmp_path / "whole")


@needs_mpi
def test_bad_input_is_reported_once(tmp_path):
    status, _, errors = finish(launch(MPIEXEC, "-n", 2, *COMMAND, "run", save({"sistem": {}}, tmp_path)))
    assert status == 2 and errors.count("error:") == 1


@needs_mpi
@pytest.mark.parametrize("launcher_is_busy", [False, True])
def test_an_error_on_one_rank_ends_all(launcher_is_busy, tmp_path):
    script = (
        "import os, subprocess, signal, chebyqmc.app.cli, chebyqmc.solvers.qmc.run\n"
        "from mpi4py import MPI\n"
        "def fail(_):\n"
        f"    if {launcher_is_busy}:\n"
        "        os.kill(os.getppid(), signal.SIGSTOP)\n"
        "        subprocess.Popen(['sh', '-c', f'sleep 0.2; kill -CONT {os.getppid()}'], start_new_session=True)\n"
        "    raise MemoryError\n"
        "if MPI.COMM_WORLD.rank == 1: chebyqmc.solvers.qmc.run.Run.iterate = fail\n"
        "chebyqmc.app.cli.main()"
    )
    process = launch(MPIEXEC, "-n", 2, sys.executable, "-c", script, "run", save(water(), tmp_path), cwd=tmp_path)
    status, _, errors = finish(process)
    assert status != 0 and "error on rank 1: memory ran out" in errors


@needs_mpi
@pytest.mark.parametrize("ranks", [1, 2])
def test_a_launcher_that_gives_no_size_makes_one_run(ranks, tmp_path):
    command = [MPIEXEC, "-pmi-port", "-localhost", "127.0.0.1", "-n", ranks, *COMMAND, "run", save(water(), tmp_path)]
    if b"HYDRA" not in subprocess.run([MPIEXEC, "--version"], capture_output=True).stdout:
        pytest.skip("-pmi-port is an option of MPICH's mpiexec")
    status, _, errors = finish(launch(*command, cwd=tmp_path))
    assert status == 0, errors
    assert json.loads((tmp_path / "deck.json").read_text())["ranks"] == ranks


@needs_mpi
def test_a_rank_that_mpi_does_not_know_of_is_refused(tmp_path):
    process = launch(*COMMAND, "run", save(water(), tmp_path), cwd=tmp_path, env=os.environ | {"PALS_RANKID": "1"})
    status, _, errors = finish(process)
    assert status == 2 and "at least 2 copies, but MPI sees 1" in errors


@pytest.fixture
def no_mpi4py(monkeypatch):
    monkeypatch.setitem(sys.modules, "mpi4py", None)
    monkeypatch.delitem(sys.modules, "chebyqmc.core.parallel.mpi", raising=False)


@pytest.mark.parametrize(("name", "value"), [("SLURM_STEP_NUM_TASKS", "1"), ("SLURM_PROCID", "0"), ("PMIX_RANK", "0")])
def test_one_process_needs_no_mpi4py(name, value, no_mpi4py, monkeypatch):
    monkeypatch.setenv(name, value)
    assert launched_ranks().size == 1


@pytest.mark.parametrize(("name", "value"), [("PMI_SIZE", "2"), ("PMIX_RANK", "1")])
def test_a_launch_without_mpi4py_is_refused(name, value, no_mpi4py, tmp_path, monkeypatch):
    monkeypatch.setenv(name, value)
    result = invoke("run", save(water(), tmp_path), "-o", tmp_path)
    assert result.exit_code == 2 and "chebyqmc[mpi]" in result.stderr
    assert not (tmp_path / "deck.csv").exists()
