"""A run with walkers from start to finish: plan or resume, sample, summarise."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path
from typing import NamedTuple

from numpy.typing import NDArray

from chebyqmc.analysis import analyse
from chebyqmc.driver.job import Job
from chebyqmc.driver.observer import Running
from chebyqmc.driver.recorder import Recorder
from chebyqmc.driver.watch import Stopwatch, Watch
from chebyqmc.engine import History, Run, new_history, sample
from chebyqmc.estimators import survey
from chebyqmc.files import AtomicFile
from chebyqmc.machine import node_memory
from chebyqmc.plan import (
    Plan,
    calculation_labels,
    checkpoint_seconds,
    describe_plan,
    goal_of,
    make_plan,
    pose_problem,
    request_of,
)
from chebyqmc.records import (
    Checkpoint,
    Identity,
    Result,
    find_properties,
    read_checkpoint,
    read_wavefunction,
    summarise,
    write_checkpoint,
)
from chebyqmc.steering import Progress, change_population, next_review, with_population_and_shift

_MORE_RUNGS = (
    "The target error is not met. Each further rung about halves the error, and takes three times the time and the "
    "memory. --resume goes on, on more nodes if need be."
)


class _Start(NamedTuple):
    """What the leading rank tells the others. A new run has only a plan."""

    plan: Plan
    progress: Progress | None = None
    shard_bits: dict[str, int] | None = None  # of the saved wavefunctions
    changes_population: bool = False
    sums: dict[str, NDArray] | None = None


@dataclass(frozen=True)
class _Sampling:
    identity: Identity  # of the deck, on the leading rank
    plan: Plan
    run: Run

    @property
    def iteration(self) -> int:
        return self.run.progress.iteration

    def save(self, path: Path, history: History, put: Callable[[AtomicFile], None]) -> None:
        run = self.run
        parts, sums = run.save()
        plan = replace(self.plan, settings=run.settings)
        shard_bits = {name: part.shard_bits for name, part in parts.items()}
        write_checkpoint(
            path,
            lambda: Checkpoint(self.identity, plan, run.progress, history.frame(), shard_bits, sums),
            parts,
            run.ranks,
            put,
        )


def run_walkers(job: Job, cleanup: ExitStack) -> Result:
    work, recorder = _set_up(job)
    cleanup.callback(recorder.abandon)
    cleanup.enter_context(recorder.watch.catching_signals(checkpoints=job.files is not None))
    run, history = work.run, recorder.history
    recorder.open()
    sampling = Stopwatch()
    reason = sample(run, history, goal_of(job.deck), recorder)
    seconds = sampling.seconds()
    recorder.write_last_checkpoint()
    analysis = run.ranks.from_leader(lambda: analyse(history.frame(), history.metadata))
    lowest = max(
        zip(analysis.all_states[0].mixing, run.vectors, strict=False), key=lambda pair: abs(pair[0]) * pair[1].anchor
    )
    wavefunction, densities = survey(lowest[1]), run.densities(analysis)

    def conclude() -> Result:
        table = history.frame()
        summary = summarise(job.deck, work.plan, run, table, analysis, reason, wavefunction)
        if analysis.rungs and reason in ("memory", "wall_time") and job.deck.run.target_error:
            summary["warnings"].append(_MORE_RUNGS)
            job.observer.noted(_MORE_RUNGS)
        properties = densities and find_properties(job.deck, job.scf, work.plan, densities, analysis)
        return recorder.conclude(summary | {"timings": job.timings(sampling, seconds)}, table, analysis, properties)

    return run.ranks.from_leader(conclude)


def _set_up(job: Job) -> tuple[_Sampling, Recorder]:
    deck, ranks, files = job.deck, job.ranks, job.files
    earlier_rows, identity, labels = None, {}, {}  # on the leading rank

    def plan_or_resume() -> _Start:
        nonlocal earlier_rows, identity, labels
        identity = job.identity()
        if path := job.checkpoint_to_resume():
            saved = read_checkpoint(path)
            changed = job.check_resumable(identity, saved.plan.system, path)
            earlier_rows, start = saved.table, _Start(saved.plan, saved.progress, saved.shard_bits, changed, saved.sums)
        else:
            start = _Start(make_plan(deck, job.scf, job.threads, job.system))
        if files:
            labels = calculation_labels(deck, start.plan)
        return start

    plan, progress, shard_bits, changes_population, sums = ranks.from_leader(plan_or_resume)
    if changes_population:  # first, so that the memory is judged by the population that is asked for now
        plan = replace(plan, settings=with_population_and_shift(plan.settings, request_of(deck)))
    problem = pose_problem(deck, plan)
    run = Run(problem, plan.trial, plan.settings, progress, ranks=ranks, threads=job.threads, node_bytes=node_memory())
    if ranks.leads:
        running = Running(plan.settings.seed, ranks.size, run.tables.threads, progress.iteration if progress else None)
        job.observer.planned(deck, describe_plan(deck, plan, problem), running)
    if shard_bits and files:  # each rank reads some of the walkers, and loading sends them to their owners
        parts = {name: read_wavefunction(files.checkpoint, name, bits, ranks) for name, bits in shard_bits.items()}
        run.restore(parts, sums or {})
    else:
        run.begin()
    fewest_iterations = 1
    if changes_population:  # the rows so far are of another population, so they may not end the run
        run.carry_out(change_population(plan.settings, run.progress))
        run.progress.next_review = next_review(run.progress.iteration)
        fewest_iterations += run.progress.iteration
    history = new_history(run, {"method": deck.method.name, **plan.selected_labels, **labels}, earlier_rows)
    watch, work = (
        Watch(ranks, job.started.wall, deck.run.wall_time, checkpoint_seconds(deck)),
        _Sampling(identity, plan, run),
    )
    resumed = progress is not None
    return work, Recorder(work, ranks, history, files, job.replacement, watch, job.observer, resumed, fewest_iterations)
