"""Several ranks, under a real mpiexec."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from on_ranks import (
    DIVIDING,
    HYDROXYL,
    MPIEXEC,
    NITROGEN,
    OVER_TCP,
    SOLVERS,
    divide_small_problems,
    needs_mpi,
    on_ranks,
    untimed,
)
from small_runs import COMMAND, METHODS, WATER, finish, invoke, launch, rows, save, water

import chebyqmc
from chebyqmc.core.parallel import launched_ranks
from chebyqmc.io.results.checkpoint import read_heading

ITERATIONS = {"selection": 4, "contraction": 7, "corrected": 12, "dmrg": 2}
DECKS = [water(method, accelerated, 4) for method in METHODS for accelerated in (True, False)]
DECKS.append({"system": WATER, "method": {"name": "fci"}, "run": {"seed": 5}})
DECKS.append(water("i-fciqmc", iterations=4, system=WATER | {"multiplicity": 1, "irrep": "B1", "orbitals": "natural"}))
DECKS.append(
    water(iterations=60, properties={"density": 2}) | {"method": {"name": "i-fciqmc", "core_size": 40, "states": 2}}
)
DECKS.append({"system": NITROGEN, "method": {"name": "fci", "solver": "walkers"}, "run": {"seed": 5, "iterations": 30}})
DECKS += [SOLVERS[name] | {"run": {"seed": 5, "iterations": count}} for name, count in ITERATIONS.items()]
DECKS.append(SOLVERS["selection"] | {"properties": {"density": 2}, "run": {"seed": 5, "iterations": 3}})
DECKS.append(
    {"system": HYDROXYL, "method": {"name": "fci", "solver": "increments"}, "run": {"seed": 5, "target_error": 3e-5}}
)
RUN_DECKS = f"""{DIVIDING}
import json
from chebyqmc.core.parallel import exchange, wire
wire._MOST_BYTES, exchange._AT_ONCE = 40_000, 10_000  # messages go in pieces, as those past MPI's 32 bits must
from chebyqmc.solvers.cc.correction import stretches
from chebyqmc.solvers.finished import FinishedPiece
from mpi4py import MPI
stretches.has_room_for, stretches._LEAST_ROOM = lambda _: MPI.COMM_WORLD.rank < 2, 20_000
used = set()
def noted(method):
    return lambda *arguments: used.add(method.__qualname__) or method(*arguments)
stretches.Stretch.exchange, FinishedPiece.step = noted(stretches.Stretch.exchange), noted(FinishedPiece.step)
for number, deck in enumerate(json.loads(sys.argv[1])):
    chebyqmc.run(deck, output=str(number))
print(*used)
"""


@pytest.fixture(scope="module")
def on_one_rank(tmp_path_factory):
    folder = tmp_path_factory.mktemp("one_rank")
    with pytest.MonkeyPatch.context() as patch:
        divide_small_problems(patch.setattr)
        for number, deck in enumerate(DECKS):
            chebyqmc.run(deck, output=folder / str(number), threads=1)
    return [untimed(folder / str(number) / "chebyqmc.csv") for number in range(len(DECKS))]


def sent_on_loopback():
    return int(re.search(r"lo: *(\d+)", Path("/proc/net/dev").read_text())[1])


@needs_mpi
@pytest.mark.parametrize(("ranks", "is_over_tcp"), [(2, True), (3, False)])
def test_every_method_gives_one_table_on_any_ranks(ranks, is_over_tcp, on_one_rank, tmp_path):
    before, command = sent_on_loopback(), [sys.executable, "-c", RUN_DECKS, json.dumps(DECKS)]
    status, used, errors = on_ranks(ranks, *command, cwd=tmp_path, env=OVER_TCP if is_over_tcp else None)
    assert status == 0, errors
    assert "FinishedPiece" in used and ("Stretch" in used) == (ranks > 2)  # the third has no room for a copy
    assert not is_over_tcp or sent_on_loopback() - before > 1e8
    assert json.loads((tmp_path / "0" / "chebyqmc.json").read_text())["ranks"] == ranks
    assert [untimed(tmp_path / str(number) / "chebyqmc.csv") for number in range(len(DECKS))] == on_one_rank


RESUME_DECKS = f"""{DIVIDING}
import json, os
os.chdir(sys.argv[2] if os.environ.get("PMI_RANK", os.environ.get("PMIX_RANK")) == "0" else "/")
for name, deck in json.loads(sys.argv[1]).items():
    chebyqmc.run(deck, output=name, resume=True)
"""


@needs_mpi
def test_divided_solvers_resume_on_other_ranks_that_cannot_see_the_files(on_one_rank, tmp_path, monkeypatch):
    def deck(name, left):
        return SOLVERS[name] | {"run": {"seed": 5, "iterations": ITERATIONS[name] - left}}

    divide_small_problems(monkeypatch.setattr)
    names = ["selection", "contraction", "corrected"]
    for name in names:
        chebyqmc.run(deck(name, 2), output=tmp_path / name, threads=1)
    decks = json.dumps({name: deck(name, 1) for name in names})
    status, _, errors = on_ranks(3, sys.executable, "-c", RESUME_DECKS, decks, tmp_path)
    assert status == 0, errors
    for name in names:
        chebyqmc.run(deck(name, 0), output=tmp_path / name, threads=1, resume=True)
        assert untimed(tmp_path / name / "chebyqmc.csv") == on_one_rank[DECKS.index(deck(name, 0))]


TROUBLE_WITHIN = f"""{DIVIDING}
import os, signal, time
from mpi4py import MPI
from chebyqmc.core.machine import poll
from chebyqmc.solvers.cc.iteration import Iteration
trouble, iterate = sys.argv.pop(1), Iteration.iterate
def troubled(iteration, *arguments, **options):
    if MPI.COMM_WORLD.rank == 1 and iteration.convergence.iteration == 4:
        if trouble == "memory":
            raise MemoryError
        os.kill(os.getpid(), signal.SIGTERM if trouble == "signal" else signal.SIGSTOP)
        while True:
            time.sleep(0.01), poll()
    return iterate(iteration, *arguments, **options)
Iteration.iterate = troubled
chebyqmc.app.cli.main()
"""


@needs_mpi
@pytest.mark.parametrize("trouble", ["signal", "memory", "silence"])
def test_trouble_on_one_rank_within_a_divided_step_loses_only_that_step(trouble, on_one_rank, tmp_path, monkeypatch):
    deck = SOLVERS["contraction"] | {"run": {"seed": 5, "iterations": ITERATIONS["contraction"]}}
    run = ["run", save(deck, tmp_path), "--threads", 1, "--resume", "-o", tmp_path]
    patience = {"CHEBYQMC_PATIENCE": "2"} if trouble == "silence" else None
    status, _, errors = on_ranks(2, sys.executable, "-c", TROUBLE_WITHIN, trouble, *run, env=patience)
    if trouble == "silence":
        assert status != 0 and "rank 0 has heard nothing of rank 1" in errors and "Traceback" not in errors
    else:
        summary = json.loads((tmp_path / "deck.json").read_text())
        assert (summary["stopped_by"], summary["iterations"]) == (trouble, 4), errors
    divide_small_problems(monkeypatch.setattr)
    invoke(*run)
    assert untimed(tmp_path / "deck.csv") == on_one_rank[DECKS.index(deck)]


TROUBLE_IN_A_GROUP = f"""{DIVIDING}
import os, signal, time
from mpi4py import MPI
from chebyqmc.core.machine import poll
from chebyqmc.solvers.finished import FinishedPiece
from chebyqmc.workflows.fci.increments.maker import _ToItsEnd
trouble, choose, step = sys.argv.pop(1), _ToItsEnd.choose, FinishedPiece.step
def troubled(*arguments):
    if MPI.COMM_WORLD.rank == 1 and trouble == "memory":
        raise MemoryError
    if MPI.COMM_WORLD.rank == 1:
        os.kill(os.getpid(), signal.SIGTERM)
    while trouble == "signal":  # the other group can only hear of it from this one
        time.sleep(0.01), poll(), choose(*arguments)
    return choose(*arguments)
def signalled(piece):
    os.kill(os.getpid(), signal.SIGTERM)
    return step(piece)
if trouble == "signal afterwards":
    FinishedPiece.step = signalled
else:
    _ToItsEnd.choose = troubled
chebyqmc.app.cli.main()
"""


@needs_mpi
@pytest.mark.parametrize("trouble", ["signal", "signal afterwards", "memory"])
def test_trouble_among_pieces_that_go_side_by_side_changes_no_row(trouble, on_one_rank, tmp_path, monkeypatch):
    run = ["run", save(DECKS[-1], tmp_path), "--threads", 1, "--resume", "-o", tmp_path]
    _, _, errors = on_ranks(2, sys.executable, "-c", TROUBLE_IN_A_GROUP, trouble, *run)
    stopped_by = json.loads((tmp_path / "deck.json").read_text())["stopped_by"]
    assert stopped_by == ("target_error" if trouble == "memory" else "signal"), errors
    assert (read_heading(tmp_path / "deck.h5").solver == "finished piece") == (trouble == "signal afterwards")
    divide_small_problems(monkeypatch.setattr)
    invoke(*run)
    assert untimed(tmp_path / "deck.csv") == on_one_rank[-1]


HELD_ONCE = """
import os, numpy as np
from chebyqmc.core.hamiltonian import DenseIntegrals
from chebyqmc.core.machine import Limits, private_bytes
from chebyqmc.core.parallel import launched_ranks
def report(ranks, integrals):
    return ranks.gather((float(integrals.blocks[0].sum()), private_bytes(os.getpid()) - before))
def lead():
    integrals = DenseIntegrals((np.ones(2 * 10**7),))
    for total, added in ranks.order(report, integrals):
        assert total == 2e7 and added < 2e7, (total, added)
ranks, before = launched_ranks(), private_bytes(os.getpid())
with ranks.failing_together():
    ranks.lead(lead, Limits())
    long = np.zeros((2**31 + 9) * ranks.leads, np.uint8)
    long[-1:], long[2**30 : 2**30 + 1] = 7, 5
    whole = ranks.concatenate(long)
    assert (len(whole), whole[-1], whole[2**30], np.count_nonzero(whole)) == (2**31 + 9, 7, 5, 2)
"""


@needs_mpi
def test_a_node_holds_the_integrals_once_and_a_message_may_pass_2_gb():
    status, _, errors = on_ranks(2, sys.executable, "-c", HELD_ONCE)
    assert status == 0, errors


@needs_mpi
def test_a_patience_that_is_no_number_is_refused_once(tmp_path):
    status, _, errors = on_ranks(2, *COMMAND, "run", save(water(), tmp_path), env={"CHEBYQMC_PATIENCE": "2m"})
    assert status == 2 and errors.count("error: CHEBYQMC_PATIENCE") == 1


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
