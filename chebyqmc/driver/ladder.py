"""`method: {name: fci}` from start to finish.

The leading rank climbs the selected CIs on its threads, while any others wait. If those give way to another solver,
that run's files take the place of theirs.
"""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path

from chebyqmc.analysis import analyse, reached_target
from chebyqmc.driver.contraction import run_coupled_cluster
from chebyqmc.driver.dmrg import run_dmrg
from chebyqmc.driver.job import Job
from chebyqmc.driver.observer import Running
from chebyqmc.driver.recorder import Recorder
from chebyqmc.driver.walkers import run_walkers
from chebyqmc.driver.watch import Stopwatch, Watch
from chebyqmc.engine import History
from chebyqmc.files import AtomicFile
from chebyqmc.ladder import Ladder, climb, ladder_densities, ladder_history, what_more_takes
from chebyqmc.parallel import Ranks
from chebyqmc.plan import (
    Outline,
    calculation_labels,
    cluster_rungs,
    cluster_truncation,
    describe_ladder,
    dmrg_trial,
    goal_of,
    handed_over,
    make_ladder,
    pose_problem,
    walkers_go_on,
)
from chebyqmc.records import (
    Identity,
    LadderCheckpoint,
    Result,
    find_properties,
    read_ladder_checkpoint,
    solver_of,
    summarise_ladder,
    write_ladder_checkpoint,
)

_IDLE_RANKS = (
    "Selected CI runs on the threads of one rank, and the other ranks wait. Start one rank, with all of a node."
)


@dataclass(frozen=True)
class _Climbing:
    identity: Identity
    outline: Outline
    ladder: Ladder

    @property
    def iteration(self) -> int:
        return self.ladder.last["iteration"] if self.ladder.last else 0

    def save(self, path: Path, history: History, put: Callable[[AtomicFile], None]) -> None:
        ladder = self.ladder
        saved = LadderCheckpoint(self.identity, self.outline, ladder.seed, history.frame(), ladder.rungs)
        write_ladder_checkpoint(path, saved, put)


def run_ladder(job: Job, cleanup: ExitStack) -> Result:
    solver = job.ranks.from_leader(lambda: solver_of(path) if (path := job.checkpoint_to_resume()) else "selection")
    if solver == "selection":
        outcome, job = _run_selection(job)
        if isinstance(outcome, Result):
            return outcome
        solver = outcome
    return {"contraction": run_coupled_cluster, "dmrg": run_dmrg, "walkers": run_walkers}[solver](job, cleanup)


def _run_selection(job: Job) -> tuple[Result | str, Job]:
    """The result, or the name of the solver that goes on. On the leading rank the job then holds that one's start."""
    watch = job.watch_of_long_steps()
    prepared: list[tuple[_Climbing, Recorder]] = []  # on the leading rank

    def lead() -> Result | str:
        nonlocal job
        if isinstance(outcome := _climb(job, *prepared[0], cleanup), Result):
            return outcome
        job = outcome
        return "dmrg" if job.dmrg else "contraction" if job.contraction else "walkers"

    job.ranks.from_leader(lambda: prepared.append(_set_up(job, watch)))
    with watch.catching_signals(checkpoints=job.files is not None), ExitStack() as cleanup:
        return job.ranks.from_leader(lead), job


def _set_up(job: Job, watch: Watch) -> tuple[_Climbing, Recorder]:
    deck, identity, earlier = job.deck, job.identity(), None
    if path := job.checkpoint_to_resume():
        saved = read_ladder_checkpoint(path)
        job.check_resumable(identity, saved.outline.system, path)
        outline, earlier = saved.outline, saved.table
        last = {str(name): cells.iloc[-1] for name, cells in earlier.items()} if len(earlier) else None
        problem = pose_problem(deck, outline)
        ladder = Ladder(problem, saved.rungs, saved.seed, job.threads, last, states=deck.states, density=deck.density)
    else:
        outline, ladder = make_ladder(deck, job.scf, job.threads)
    running = Running(ladder.seed, job.ranks.size, job.threads, None if earlier is None else len(earlier))
    job.observer.planned(deck, describe_ladder(deck, outline, ladder), running)
    history = ladder_history(ladder, calculation_labels(deck, outline) if job.files else {}, earlier)
    work = _Climbing(identity, outline, ladder)
    return work, Recorder(work, Ranks(), history, job.files, job.replacement, watch, job.observer, path is not None)


def _climb(job: Job, work: _Climbing, recorder: Recorder, cleanup: ExitStack) -> Result | Job:
    cleanup.callback(recorder.abandon)
    recorder.open()
    climbing, successor = Stopwatch(), partial(_successor, job, work, recorder.history)
    outcome = climb(work.ladder, recorder.history, goal_of(job.deck), recorder, *job.room(), successor)
    recorder.write_last_checkpoint()
    if outcome == "memory":
        outcome = successor(out_of_memory=True) or outcome
    return outcome if isinstance(outcome, Job) else _summarise(job, work, recorder, outcome, climbing)


def _successor(job: Job, work: _Climbing, history: History, out_of_memory: bool = False) -> Job | None:
    deck, outline, ladder, goal = job.deck, work.outline, work.ladder, goal_of(job.deck)
    dmrg = None if out_of_memory else dmrg_trial(deck, outline, ladder, history, goal)
    truncation = None if out_of_memory or dmrg else cluster_truncation(deck, outline, ladder, history, goal)
    if not (dmrg or truncation or walkers_go_on(deck, ladder, history, goal, out_of_memory)):
        return None
    system = handed_over(outline, ladder, analyse(history.frame(), history.metadata))
    with ThreadPoolExecutor(job.threads) as threads:
        contraction = cluster_rungs(system, truncation, threads) if truncation else None
    if truncation and not contraction:
        return None
    seeded = deck.model_copy(update={"run": deck.run.model_copy(update={"seed": ladder.seed})})
    return replace(job, deck=seeded, resume=False, system=system, contraction=contraction, dmrg=dmrg)


def _summarise(job: Job, work: _Climbing, recorder: Recorder, reason: str, climbing: Stopwatch) -> Result:
    ladder, history, goal, seconds = work.ladder, recorder.history, goal_of(job.deck), climbing.seconds()
    table = history.frame()
    analysis = analyse(table, history.metadata)
    warnings = work.outline.spin_warnings(ladder.s_squared()) if ladder.states == 1 else []
    warnings += [_IDLE_RANKS] * (job.ranks.size > 1)
    if goal.target_error and reason != "precision" and not reached_target(analysis, goal.target_error):
        warnings.append(what_more_takes(ladder, history, goal))
    for warning in warnings:
        job.observer.noted(warning)
    summary = summarise_ladder(job.deck, work.outline, ladder, analysis, reason, warnings)
    densities = ladder_densities(ladder, analysis, ladder.density) if ladder.density else None
    properties = densities and find_properties(job.deck, job.scf, work.outline, densities, analysis)
    summary |= {"ranks": job.ranks.size, "timings": job.timings(climbing, seconds)}
    return recorder.conclude(summary, table, analysis, properties)
