"""One calculation from start to finish: plan or resume, sample, summarise."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from chebyqmc.analysis import analyse
from chebyqmc.deck import Deck, input_files
from chebyqmc.driver.observer import Observer
from chebyqmc.driver.recorder import Recorder
from chebyqmc.driver.watch import Stopwatch, Watch
from chebyqmc.engine import Run, new_history, sample
from chebyqmc.errors import CalculationError, InputError
from chebyqmc.estimators import survey
from chebyqmc.files import Replacement
from chebyqmc.machine import node_memory
from chebyqmc.parallel import Ranks, thread_count
from chebyqmc.plan import Plan, calculation_labels, checkpoint_seconds, goal_of, make_plan, pose_problem, request_of
from chebyqmc.records import (
    Result,
    ResultFiles,
    check_resumable,
    check_same_system,
    deck_identity,
    read_checkpoint,
    read_heading,
    read_wavefunction,
    summarise,
)
from chebyqmc.steering import Progress, change_population, next_review, with_population_and_shift


def calculate(
    deck: Deck,
    ranks: Ranks,
    *,
    scf: Any = None,
    files: ResultFiles | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    observer: Observer | None = None,
    replacement: Replacement | None = None,
) -> Result:
    """Every rank calls this, and gets the same result. Without `files` nothing is written.

    A caller whose own files belong with the result passes a `replacement`, and confirms it once they are written.
    """
    if resume and overwrite:
        ranks.fail(InputError("--resume goes on and --overwrite starts again: give one of them"))
    started = Stopwatch()
    with ExitStack() as cleanup:
        cleanup.enter_context(threadpool_limits(1, "blas"))  # threaded sums do not repeat to the last bit
        if files:
            ranks.from_leader(lambda: cleanup.enter_context(files.claimed(resume, overwrite, input_files(deck))))
        watcher = observer if observer and ranks.leads else Observer()
        changes = cleanup.enter_context(replacement or Replacement())
        try:
            recorder = _set_up(deck, ranks, scf, files, changes, thread_count(threads, ranks), resume, watcher, started)
            cleanup.callback(recorder.abandon)
            cleanup.enter_context(recorder.watch.catching_signals(checkpoints=files is not None))
            result = _sample_and_summarise(recorder, watcher, started)
        except MemoryError:
            raise CalculationError(
                "memory ran out. Set a smaller population.target, or use more memory or nodes."
            ) from None
        if replacement is None:
            changes.confirm()
        return result


class _Start(NamedTuple):
    """What the leading rank tells the others. A new run has only a plan."""

    plan: Plan
    progress: Progress | None = None
    shard_bits: dict[str, int] | None = None  # of the saved wavefunctions
    changes_population: bool = False


def _set_up(
    deck: Deck,
    ranks: Ranks,
    scf: Any,
    files: ResultFiles | None,
    replacement: Replacement,
    threads: int,
    resume: bool,
    observer: Observer,
    started: Stopwatch,
) -> Recorder:
    earlier_rows, identity, labels = None, {}, {}  # on the leading rank

    def plan_or_resume() -> _Start:
        nonlocal earlier_rows, identity, labels
        if files:  # before the set-up, during which an input file might be edited for the next run
            identity = deck_identity(deck)
        if files and resume and files.checkpoint.exists():
            saved = read_checkpoint(files.checkpoint)
            changed = check_resumable(deck, identity, read_heading(files.checkpoint), files.checkpoint)
            if scf is not None:
                check_same_system(deck, scf, saved.plan.system, files.checkpoint)
            earlier_rows, start = saved.table, _Start(saved.plan, saved.progress, saved.shard_bits, changed)
        else:
            start = _Start(make_plan(deck, scf, threads))
        if files:
            labels = calculation_labels(deck, start.plan)
        return start

    plan, progress, shard_bits, changes_population = ranks.from_leader(plan_or_resume)
    if changes_population:  # first, so that the memory is judged by the population that is asked for now
        plan = replace(plan, settings=with_population_and_shift(plan.settings, request_of(deck)))
    problem = pose_problem(deck, plan)
    run = Run(problem, plan.trial, plan.settings, progress, ranks=ranks, threads=threads, node_bytes=node_memory())
    observer.planned(deck, plan, run.tables, progress.iteration if progress else None)
    if shard_bits and files:  # each rank reads some of the walkers, and loading sends them to their owners
        parts = {name: read_wavefunction(files.checkpoint, name, bits, ranks) for name, bits in shard_bits.items()}
        run.vector.load(parts["walkers"])
        run.fallback = parts.get("fallback")
    else:
        run.begin()
    fewest_iterations = 1
    if changes_population:  # the rows so far are of another population, so they may not end the run
        run.carry_out(change_population(plan.settings, run.progress))
        run.progress.next_review = next_review(run.progress.iteration)
        fewest_iterations += run.progress.iteration
    history = new_history(run, {"method": deck.method.name, **labels}, earlier_rows)
    watch = Watch(ranks, started.wall, deck.run.wall_time, checkpoint_seconds(deck))
    resumed = progress is not None
    return Recorder(deck, identity, plan, run, history, files, replacement, watch, observer, resumed, fewest_iterations)


def _sample_and_summarise(recorder: Recorder, observer: Observer, started: Stopwatch) -> Result:
    run, history = recorder.run, recorder.history
    recorder.open()
    sampling = Stopwatch()
    reason = sample(run, history, goal_of(recorder.deck), recorder)
    timings = {"setup_seconds": sampling.wall - started.wall, "sampling_seconds": sampling.seconds()}
    recorder.write_last_checkpoint()
    wavefunction = survey(run.vector)

    def conclude() -> Result:
        table = history.frame()
        analysis = analyse(table, history.metadata)
        summary = summarise(recorder.deck, recorder.plan, run, table, analysis, reason, wavefunction)
        summary["timings"] = timings | {"total_seconds": started.seconds(), "cpu_seconds": started.cpu_seconds()}
        recorder.write_summary(summary)
        observer.finished(analysis, summary)
        return Result(summary, table)

    return run.ranks.from_leader(conclude)
