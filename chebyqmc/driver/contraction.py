"""`ccmc` from start to finish: by contraction on the threads of the leading rank, or else by walkers."""

from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from chebyqmc.analysis import analyse
from chebyqmc.contraction import Solver, contraction_history, converge
from chebyqmc.deck import walker_settings
from chebyqmc.driver.job import Job
from chebyqmc.driver.observer import Running
from chebyqmc.driver.recorder import Recorder
from chebyqmc.driver.walkers import run_walkers
from chebyqmc.driver.watch import Stopwatch, Watch
from chebyqmc.engine import History
from chebyqmc.files import AtomicFile
from chebyqmc.parallel import Ranks
from chebyqmc.plan import (
    Contraction,
    calculation_labels,
    checkpoint_seconds,
    describe_contraction,
    goal_of,
    make_contraction,
    may_contract,
)
from chebyqmc.records import (
    ContractionCheckpoint,
    Identity,
    Result,
    read_contraction_checkpoint,
    solver_of,
    summarise_contraction,
    write_contraction_checkpoint,
)
from chebyqmc.space import Problem
from chebyqmc.steering import chosen_seed
from chebyqmc.system import System, build_system

_IDLE_RANKS = (
    "Contraction runs on the threads of one rank, and the other ranks wait. Start one rank, with all of a node, or set "
    "method.solver: walkers."
)
_NO_HIGHER_RANK = (
    "The target error is not met, and no higher rank of coupled cluster is within reach. With far more memory, try "
    "method.solver: selection."
)


@dataclass(frozen=True)
class _Contracting:
    identity: Identity
    contraction: Contraction
    seed: int  # only a label, which tells runs apart

    @property
    def iteration(self) -> int:
        return self.contraction.solver.standing.iteration

    def save(self, path: Path, history: History, put: Callable[[AtomicFile], None]) -> None:
        (outline, solver, s_squared), table = self.contraction, history.frame()
        saved = ContractionCheckpoint(
            self.identity, outline, solver.truncation, s_squared, self.seed, table, solver.standing, solver.diis
        )
        write_contraction_checkpoint(path, saved, put)


def run_coupled_cluster(job: Job, cleanup: ExitStack) -> Result:
    watch = Watch(Ranks(), job.started.wall, job.deck.run.wall_time, checkpoint_seconds(job.deck))
    threads = cleanup.enter_context(ThreadPoolExecutor(job.threads)) if job.threads > 1 else None
    prepared: tuple[_Contracting, Recorder] | System | None = None  # on the leading rank

    def contracts() -> bool:
        nonlocal prepared
        prepared = _set_up(job, watch, threads)
        return isinstance(prepared, tuple)

    def solve() -> Result:
        assert isinstance(prepared, tuple)
        return _converge_and_summarise(job, *prepared, threads, cleanup)

    if not job.ranks.from_leader(contracts):
        return run_walkers(replace(job, system=prepared if isinstance(prepared, System) else None), cleanup)
    cleanup.enter_context(watch.catching_signals(checkpoints=job.files is not None))
    return job.ranks.from_leader(solve)


def _set_up(job: Job, watch: Watch, threads: Executor | None) -> tuple[_Contracting, Recorder] | System | None:
    """For a run with walkers it gives the system, if that had to be built to tell. A checkpoint keeps its solver."""
    deck, earlier, path = job.deck, None, job.checkpoint_to_resume()
    if not (solver_of(path) == "contraction" if path else job.contraction or may_contract(deck)):
        return None
    identity = job.identity()
    if path:
        for key in walker_settings(deck):
            raise deck.error(
                key, f"applies to walkers, and {path} has none. Remove it, or start again with --overwrite"
            )
        saved = read_contraction_checkpoint(path)
        job.check_resumable(identity, saved.outline.system, path)
        problem = Problem(saved.outline.system.hamiltonian, saved.outline.space, saved.truncation)
        solver, earlier = Solver(problem, saved.standing, saved.diis), saved.table
        work = _Contracting(identity, Contraction(saved.outline, solver, saved.s_squared), saved.seed)
    elif job.contraction:
        work = _Contracting(identity, job.contraction, chosen_seed(deck.run.seed))
    elif contraction := make_contraction(deck, system := build_system(deck, job.scf, job.threads), threads):
        work = _Contracting(identity, contraction, chosen_seed(deck.run.seed))
    else:
        return system
    outline, solver, _ = work.contraction
    running = Running(work.seed, job.ranks.size, job.threads, work.iteration if path else None)
    job.observer.planned(deck, describe_contraction(deck, work.contraction), running)
    labels = {"seed": work.seed} | outline.selected_labels | (calculation_labels(deck, outline) if job.files else {})
    history = contraction_history(solver, labels, earlier)
    return work, Recorder(work, Ranks(), history, job.files, job.replacement, watch, job.observer, path is not None)


def _converge_and_summarise(
    job: Job, work: _Contracting, recorder: Recorder, threads: Executor | None, cleanup: ExitStack
) -> Result:
    history = recorder.history
    cleanup.callback(recorder.abandon)
    recorder.open()
    solving = Stopwatch()
    reason = converge(work.contraction.solver, history, goal_of(job.deck), recorder, threads)
    seconds = solving.seconds()
    recorder.write_last_checkpoint()
    analysis = analyse(table := history.frame(), history.metadata)
    warnings = [_IDLE_RANKS] * (job.ranks.size > 1)
    warnings += [_NO_HIGHER_RANK] * (job.deck.method.is_ladder and reason == "precision")
    for warning in warnings:
        job.observer.noted(warning)
    summary = summarise_contraction(job.deck, work.contraction, work.seed, analysis, reason, warnings)
    summary |= {"threads": job.threads, "ranks": job.ranks.size, "timings": job.timings(solving, seconds)}
    return recorder.conclude(summary, table, analysis)
