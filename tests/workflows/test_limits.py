"""A signal, the wall time and the memory limit, in each phase of each solver."""

import itertools
import json
import math
import os
import pty
import signal
import sys
import termios
import time
from functools import cache
from typing import NamedTuple

import pytest
from fci_cases import TUNED
from small_runs import COMMAND, WATER, finish, invoke, launch, reach_limit, rows, save, water

import chebyqmc
from chebyqmc.core.machine.stopping import stoppable
from chebyqmc.io.results.checkpoint import read_heading
from chebyqmc.solvers.registry import load

NITROGEN = TUNED["N2/6-31G, 2 Å"][0]
CHAIN = {"atoms": "; ".join(f"H 0 0 {1.6 * k}" for k in range(8)), "basis": "sto-3g", "multiplicity": 1}


def fci(system, solver, iterations, **sections):
    return {
        "system": system,
        "method": {"name": "fci", "solver": solver},
        "run": {"seed": 1, "iterations": iterations},
    } | sections


DECKS = {
    "selection": fci(WATER, "selection", 3, properties={"density": 1}),
    "casscf": fci(WATER | {"orbitals": {"casscf": {"electrons": 4, "orbitals": 4}}, "frozen_virtual": 6}, None, 1),
    "dmrg": fci(CHAIN | {"basis": "6-31g", "frozen_virtual": 5}, "dmrg", 4),
    "contraction": water(method="ccmc")
    | {"method": {"name": "ccmc", "truncation": 3}, "population": {}, "run": {"seed": 1, "target_error": 1e-6}},
    "fci by contraction": fci(WATER | {"basis": "cc-pvdz", "frozen_virtual": 6}, "contraction", 6),
    "fci by walkers": fci(NITROGEN, "walkers", 12),
    "fciqmc": water("i-fciqmc", iterations=60, properties={"density": 1}),
    "mr-ccmc": water("mr-ccmc", iterations=14),
    "corrected": {
        "system": WATER,
        "method": {"name": "mr-ccmc", "correction": True},
        "run": {"seed": 1, "iterations": 12},
    },
}


class Phase(NamedTuple):
    deck: str
    function: str  # under chebyqmc: the limit is reached as it is called
    call: int
    solver: str | None  # whose result is then reported
    polls: bool = True  # or else it is a library's work


PHASES = {
    "SCF": Phase("selection", "chem.orbitals.scf.hartree_fock:_Scf.lowest", 1, None, polls=False),
    "CASSCF": Phase("casscf", "chem.orbitals.active_states:_DenseSolver.kernel", 2, None),
    "integrals": Phase("selection", "chem.orbitals.integrals:packed_integrals", 1, None, polls=False),
    "search": Phase("selection", "core.states.search:StateSearch.lowest", 1, None),
    "first stage": Phase("selection", "solvers.sci.stages:Stages.advance", 1, None),
    "second order": Phase("selection", "core.selection.selector:Selector.second_order", 2, "selection"),
    "density matrices": Phase("selection", "core.properties.moments:DensityMeter.of_states", 1, "selection"),
    "trial of DMRG": Phase("dmrg", "solvers.dmrg.sweeper:Sweeper.sweep", 2, "selection"),
    "sweep": Phase("dmrg", "solvers.dmrg.spins:SpinStates.advance", 2, "dmrg"),
    "first CCSD": Phase("contraction", "solvers.cc.equations:Equations.evaluate", 2, None),
    "CCSDT": Phase("contraction", "solvers.cc.iteration:Iteration.iterate", 3, "contraction"),
    "hand-over to contraction": Phase("fci by contraction", "solvers.cc.iteration:Iteration.iterate", 1, "selection"),
    "hand-over to walkers": Phase("fci by walkers", "solvers.qmc.run:Run._make_vectors", 1, "selection"),
    "trial vector": Phase("mr-ccmc", "solvers.qmc.solver:select_trial", 1, None),
    "tables": Phase("mr-ccmc", "solvers.qmc.run:Run._make_vectors", 1, None),
    "choice of references": Phase("corrected", "solvers.cc.growth:cost_of", 1, None, polls=False),
    "correction": Phase("corrected", "solvers.cc.correction.sampler:Sampler.sample", 1, "staged contraction"),
    "next stage": Phase("corrected", "solvers.cc.staged:carried", 1, "staged contraction"),
    "clusters": Phase("mr-ccmc", "solvers.qmc.sampling.composites:Composites.spawn", 12, "walkers"),
    "spawning": Phase("fciqmc", "solvers.qmc.sampling.vector:Vector._spawn", 100, "walkers"),
}


@pytest.fixture(scope="module")
def unbroken(tmp_path_factory):
    @cache
    def table_of(deck):
        folder = tmp_path_factory.mktemp("unbroken")
        assert invoke("run", save(DECKS[deck], folder), "-o", folder, "--threads", 1).exit_code == 0
        return rows(folder)

    return table_of


def at_call(patch, function, call, action):
    module, _, path = function.partition(":")
    owner, _, name = path.rpartition(".")
    original = getattr(load(f"chebyqmc.{module}:{owner}"), name) if owner else load(f"chebyqmc.{module}:{name}")
    calls = itertools.count(1)

    def wrapper(*arguments, **options):
        if next(calls) == call:
            action()
        return original(*arguments, **options)

    patch.setattr(f"chebyqmc.{module}.{path}", wrapper)


def stop_in(patch, phase, reason):
    """Where the work polls, nothing else may stop it."""

    def reach_and_wait():
        reach_limit(reason)
        with stoppable() as flag:
            while not (flag.reason and phase.polls):
                time.sleep(0.01)

    at_call(patch, phase.function, phase.call, reach_and_wait)
    for name in (
        "solvers.loop.STEP_GRACE",
        "solvers.loop.LAST_GRACE",
        "workflows.calculation.LAST_GRACE",
        "solvers.qmc.solver._BRIEF_SECONDS",
    ):
        patch.setattr(f"chebyqmc.{name}", 0.0)
    if phase.polls:
        patch.setattr("chebyqmc.core.machine.limits._TO_INTERRUPT", math.inf)


@pytest.mark.parametrize("reason", ["signal", "wall_time"])
@pytest.mark.parametrize("name", PHASES)
def test_a_run_stops_in_any_phase_and_resumes_exactly(name, reason, unbroken, tmp_path, monkeypatch):
    phase = PHASES[name]
    run = ["run", save(DECKS[phase.deck], tmp_path), "-o", tmp_path, "--threads", 1, "--resume"]
    with monkeypatch.context() as patch:
        stop_in(patch, phase, reason)
        outcome = invoke(*run)
    if phase.solver:
        summary = json.loads((tmp_path / "deck.json").read_text())
        assert (summary["stopped_by"], summary["solver"]) == (reason, phase.solver)
        assert outcome.exit_code == (75 if reason == "signal" else 0)
        assert json.loads(invoke("analyse", tmp_path / "deck.csv", "--json").stdout)["energy"] == summary["energy"]
    else:
        assert outcome.exit_code == 75 and "no result yet" in outcome.stderr and not (tmp_path / "deck.json").exists()
    if reason == "signal":
        assert invoke(*run).exit_code == 0 and rows(tmp_path) == unbroken(phase.deck)


@pytest.mark.parametrize(("number", "is_given_up"), [(signal.SIGTERM, True), (signal.SIGUSR1, False)])
def test_a_slow_checkpoint_is_given_up_unless_the_signal_is_a_warning(
    number, is_given_up, unbroken, tmp_path, monkeypatch
):
    run = ["run", save(DECKS["contraction"], tmp_path), "-o", tmp_path, "--threads", 1, "--resume"]
    with monkeypatch.context() as patch:
        at_call(patch, "solvers.cc.iteration:Iteration.iterate", 3, lambda: os.kill(os.getpid(), number))
        patch.setattr("chebyqmc.core.machine.limits._TO_SAVE", 0.0)
        outcome = invoke(*run)
    assert outcome.exit_code == 75 and ("goes on from the one before" in outcome.stderr) == is_given_up
    done = json.loads((tmp_path / "deck.json").read_text())["iterations"]
    assert done >= 2 and read_heading(tmp_path / "deck.h5").iteration == (0 if is_given_up else done)
    assert not list(tmp_path.glob(".*partial"))
    assert invoke(*run).exit_code == 0 and rows(tmp_path) == unbroken("contraction")


@pytest.mark.parametrize("reason", ["signal", "wall_time"])
def test_check_stops_too(reason, tmp_path, monkeypatch):
    stop_in(monkeypatch, PHASES["search"], reason)
    outcome = invoke("check", save(DECKS["selection"], tmp_path))
    assert outcome.exit_code == 75 and "during the search for the lowest state" in outcome.stderr


def test_ctrl_c_before_any_result_is_a_keyboard_interrupt(monkeypatch):
    at_call(monkeypatch, "core.states.search:StateSearch.lowest", 1, lambda: [os.kill(os.getpid(), 2), time.sleep(0.3)])
    monkeypatch.setattr("chebyqmc.solvers.loop.LAST_GRACE", 0.0)
    with pytest.raises(KeyboardInterrupt):
        chebyqmc.run(DECKS["selection"])


def test_a_library_that_never_returns_is_left_behind(tmp_path):
    stuck = "import time, pyscf.gto; pyscf.gto.Mole.intor = lambda *_, **__: time.sleep(1000)"
    command = [sys.executable, "-c", f"{stuck}; from chebyqmc.app.cli import start; start()"]
    status, _, errors = finish(
        launch(*command, "run", save(water(), tmp_path), "-o", tmp_path, "--set=run.wall_time=1")
    )
    assert status == 75 and errors.startswith("error: the wall time ran out during") and errors.count("\n") == 1


@pytest.mark.parametrize(
    ("deck", "phase", "not_repeated"),
    [
        ("selection", "integrals", "chem.orbitals.scf.hartree_fock:_Scf.lowest"),
        ("selection", "search", "chem.system.build:_load"),
        ("casscf", "integrals", "chem.orbitals.casscf:_converge"),
        ("mr-ccmc", "trial vector", "chem.system.build:_with_state"),
    ],
)
def test_resume_does_not_repeat_a_slow_set_up(deck, phase, not_repeated, unbroken, tmp_path, monkeypatch):
    run, whole = ["run", save(DECKS[deck], tmp_path), "-o", tmp_path, "--threads", 1], unbroken(deck)
    monkeypatch.setattr("chebyqmc.io.results.milestones.WORTH_SAVING", 0)
    with monkeypatch.context() as patch:
        stop_in(patch, PHASES[phase], "signal")
        assert invoke(*run).exit_code == 75
    at_call(monkeypatch, not_repeated, 1, lambda: pytest.fail("it was repeated"))
    assert invoke(*run, "--resume").exit_code == 0 and rows(tmp_path) == whole
    assert not (tmp_path / "deck.setup.npz").exists()


@pytest.mark.parametrize("harm", ["another deck", "damage"])
def test_a_set_up_file_that_does_not_suit_is_ignored(harm, unbroken, tmp_path, monkeypatch):
    monkeypatch.setattr("chebyqmc.io.results.milestones.WORTH_SAVING", 0)
    run, kept = ["run", save(DECKS["selection"], tmp_path), "-o", tmp_path, "--resume"], tmp_path / "deck.setup.npz"
    with monkeypatch.context() as patch:
        stop_in(patch, PHASES["search"], "signal")
        invoke(*run, *["--set", "system.frozen_core=2"] * (harm == "another deck"))
    content = bytearray(kept.read_bytes())
    content[len(content) // 2] ^= harm == "damage"
    kept.write_bytes(content)
    assert invoke(*run).exit_code == 0 and rows(tmp_path) == unbroken("selection")


def test_a_trial_that_does_not_fit_leaves_the_run_to_selected_ci(monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.dmrg.solver.BYTES_PER_TERM", 1e15)
    assert chebyqmc.run(DECKS["dmrg"]).summary["solver"] == "selection"


def test_work_that_outgrows_its_forecast_is_stopped_at_the_limit(unbroken, tmp_path, monkeypatch):
    used = [0]
    monkeypatch.setattr("chebyqmc.core.machine.limits.resident_bytes", lambda: (used[0], 0))
    at_call(monkeypatch, "solvers.dmrg.spins:SpinStates.advance", 2, lambda: [used.insert(0, 2 << 30), time.sleep(0.2)])
    run = ["run", save(DECKS["dmrg"], tmp_path), "-o", tmp_path, "--resume", "--set"]
    assert "would not fit in memory" in invoke(*run, "run.memory=2G").stdout
    assert invoke(*run, "run.memory=3G").exit_code == 0 and rows(tmp_path) == unbroken("dmrg")


@pytest.mark.parametrize("limit", ["run.memory", "ulimit"])
def test_integrals_beyond_the_memory_limit_are_refused(limit, tmp_path):
    large = {"system": WATER | {"basis": "cc-pv5z"}, "run": {"memory": "700M" if limit == "run.memory" else None}}
    shell = ["bash", "-c", 'ulimit -v 1500000; exec "$@"', "bash"] * (limit == "ulimit")
    status, _, errors = finish(launch(*shell, *COMMAND, "run", save(large, tmp_path), "-o", tmp_path))
    assert status == 1 and errors.startswith("error: the integrals of 201") and "would take about" in errors


def test_a_long_phase_is_not_silent_in_a_log(tmp_path, monkeypatch):
    monkeypatch.setattr("chebyqmc.app.cli.heartbeat.LONGEST_SILENCE", 0)
    for command, stream in (("run", "stdout"), ("check", "stderr")):
        with monkeypatch.context() as patch:
            at_call(patch, PHASES["SCF"].function, 1, lambda: time.sleep(1))
            outcome = invoke(command, save(water(), tmp_path), *["-o", tmp_path] * (command == "run"))
        assert "at work on the SCF" in getattr(outcome, stream)


def test_a_terminal_shows_the_phase(tmp_path):
    ours, theirs = pty.openpty()
    termios.tcsetwinsize(theirs, (24, 100))
    slow = "import time, chebyqmc.chem.system.state as s; f = s.StateSearch; "
    slow += "s.StateSearch = lambda *arguments: time.sleep(1) or f(*arguments)"
    command = [sys.executable, "-c", f"{slow}; from chebyqmc.app.cli import start; start()"]
    assert finish(launch(*command, "check", save(water(), tmp_path), stderr=theirs))[0] == 0
    assert b"the search for the lowest state" in os.read(ours, 1 << 16)
