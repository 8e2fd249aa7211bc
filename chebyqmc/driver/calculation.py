"""One calculation from start to finish: plan or resume, sample, summarise."""

from contextlib import ExitStack
from dataclasses import replace
from typing import Any, NamedTuple

from threadpoolctl import threadpool_limits

from chebyqmc.analysis import analyse
from chebyqmc.deck import Deck
from chebyqmc.driver.observer import Observer
from chebyqmc.driver.recorder import Recorder
from chebyqmc.driver.watch import Stopwatch, Watch
from chebyqmc.engine import Run, new_history, sample
from chebyqmc.errors import CalculationError, InputError
from chebyqmc.estimators import survey
from chebyqmc.machine import node_memory
from chebyqmc.parallel import Ranks, thread_count
from chebyqmc.plan import Plan, calculation_name, checkpoint_seconds, goal_of, make_plan, pose_problem, request_of
from chebyqmc.records import (
    Result,
    ResultFiles,
    check_resumable,
    deck_identity,
    input_files,
    read_checkpoint,
    read_wavefunction,
    summarise,
    write_summary,
)
from chebyqmc.steering import Progress, change_population, population_and_shift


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
) -> Result:
    """Every rank calls this, and gets the same result. Without `files` nothing is written."""
    if resume and overwrite:
        ranks.fail(InputError("--resume goes on and --overwrite starts again: give one of them"))
    started = Stopwatch()
    with ExitStack() as cleanup:
        cleanup.enter_context(threadpool_limits(1, "blas"))  # threaded sums do not repeat to the last bit
        if files:
            ranks.from_leader(lambda: cleanup.enter_context(files.claimed(resume, overwrite, input_files(deck))))
        watcher = observer if observer and ranks.leads else Observer()
        try:
            recorder = _set_up(deck, ranks, scf, files, thread_count(threads, ranks), resume, watcher, started)
            cleanup.callback(recorder.close)
            cleanup.enter_context(recorder.watch.catching_signals(checkpoints=files is not None))
            return _sample_and_summarise(recorder, watcher, started)
        except MemoryError:
            raise CalculationError(
                "memory ran out. Set a smaller population.target, or use more memory or nodes."
            ) from None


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
    threads: int,
    resume: bool,
    observer: Observer,
    started: Stopwatch,
) -> Recorder:
    earlier_rows, identity = None, {}  # on the leading rank

    def plan_or_resume() -> _Start:
        nonlocal earlier_rows, identity
        if files and resume and files.checkpoint.exists():
            saved = read_checkpoint(files.checkpoint)
            earlier_rows, changed = saved.table, check_resumable(deck, scf, saved, files.checkpoint)
            start = _Start(saved.plan, saved.progress, saved.shard_bits, changed)
        else:
            start = _Start(make_plan(deck, scf))
        identity = deck_identity(deck)
        return start

    plan, progress, shard_bits, changes_population = ranks.from_leader(plan_or_resume)
    problem = pose_problem(deck, plan)
    run = Run(problem, plan.trial, plan.settings, progress, ranks=ranks, threads=threads, node_bytes=node_memory())
    observer.planned(deck, plan, run.tables, progress.iteration if progress else None)
    if shard_bits and files:  # each rank reads some of the walkers, and loading sends them to their owners
        parts = {name: read_wavefunction(files.checkpoint, name, bits, ranks) for name, bits in shard_bits.items()}
        run.vector.load(parts["walkers"])
        run.fallback = parts.get("fallback")
    else:
        run.begin()
    if changes_population:
        changed = replace(plan.settings, **population_and_shift(request_of(deck)))
        run.carry_out(change_population(changed, run.progress))
    history = new_history(run, {"method": deck.method.name, "calculation": calculation_name(deck, plan)}, earlier_rows)
    watch = Watch(ranks, started.wall, deck.run.wall_time, checkpoint_seconds(deck))
    return Recorder(deck, identity, plan, run, history, files, watch, observer)


def _sample_and_summarise(recorder: Recorder, observer: Observer, started: Stopwatch) -> Result:
    run, history = recorder.run, recorder.history
    recorder.open()
    sampling = Stopwatch()
    reason = sample(run, history, goal_of(recorder.deck), recorder)
    timings = {"setup_seconds": sampling.wall - started.wall, "sampling_seconds": sampling.seconds()}
    recorder.checkpoint()
    wavefunction = survey(run.vector)

    def conclude() -> Result:
        recorder.close()
        table = history.frame()
        analysis = analyse(table, history.metadata)
        summary = summarise(recorder.deck, recorder.plan, run, table, analysis, reason, wavefunction)
        summary["timings"] = timings | {"total_seconds": started.seconds(), "cpu_seconds": started.cpu_seconds()}
        if recorder.files:
            write_summary(recorder.files.summary, summary)
        observer.finished(analysis, summary)
        return Result(summary, table)

    return run.ranks.from_leader(conclude)
