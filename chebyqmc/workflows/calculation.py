"""One calculation: its files are claimed, its workflow is run, and its results replace the earlier ones."""

import signal
import time
from collections.abc import Callable
from contextlib import ExitStack, suppress
from dataclasses import replace
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from chebyqmc.chem.system import OnCurve
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import STOP_SIGNALS, Limits, Stopped, announce
from chebyqmc.core.parallel import Ranks, thread_count
from chebyqmc.errors import ChebyqmcError, InputError
from chebyqmc.io.deck import Deck, input_files
from chebyqmc.io.files import Replacement
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.io.results.milestones import Milestones
from chebyqmc.solvers.error_model import with_doubt
from chebyqmc.solvers.history import joined_frame
from chebyqmc.solvers.loop import LAST_GRACE, PAUSED, STEP_GRACE, Loop
from chebyqmc.solvers.task import Goal
from chebyqmc.workflows.entanglement import describe_entanglement
from chebyqmc.workflows.identity import Identity, deck_identity
from chebyqmc.workflows.job import DeckWorkflow, Job, failures_explained, workflow_of
from chebyqmc.workflows.observer import Observer
from chebyqmc.workflows.properties import Properties, find_properties
from chebyqmc.workflows.recorder import Recorder
from chebyqmc.workflows.result import Result
from chebyqmc.workflows.resuming import is_same_set_up, restore_parts
from chebyqmc.workflows.summary import idle_rank_warnings, summarise

Value = TypeVar("Value")

_NO_PROPERTIES = "The density matrices were not finished within the limits. --resume finishes them."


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
    limits: Limits | None = None,
    pause: float | None = None,
) -> Result:
    """Every rank calls this, and gets the same result. Without `files` nothing is written.

    A caller whose own files belong with the result passes a `replacement`, and confirms it once they are written.
    The run stops short of its target at the error `pause`.
    """
    check_one_of(resume, overwrite, ranks)
    started, started_cpu, watcher = time.perf_counter(), time.process_time(), observer or Observer()
    kept, ranks.threads = limits or Limits(deck.run.wall_time, deck.run.memory), thread_count(threads, ranks)
    explained = partial(failures_explained, deck, kept, "; --resume goes on" * (files is not None))

    def lead() -> Result:
        kept.on_phase = watcher.entered
        with ExitStack() as cleanup:
            if files:
                cleanup.enter_context(files.claimed(resume, overwrite, input_files(deck)))
            changes = cleanup.enter_context(replacement or Replacement())
            cleanup.enter_context(explained())
            # A BLAS that is built on OpenMP has a limit for each thread.
            kept.perform(lambda: cleanup.enter_context(threadpool_limits(1, "blas")), LAST_GRACE)
            # This comes before the set-up, during which an input file might be edited for the next run.
            identity = kept.perform(lambda: deck_identity(deck), LAST_GRACE) if files else {}
            milestones = Milestones(
                files.set_up if files and (scf is None or isinstance(scf, OnCurve)) else None, identity
            )
            workflow = workflow_of(job := Job(deck, ranks, scf, milestones, has_files=files is not None))
            recorder = Recorder(job, files, identity, changes, watcher)
            cleanup.callback(recorder.abandon)
            loop = Loop(workflow, kept, recorder, deck.run.checkpoint_every, pause)
            if files and resume:
                _resume(loop, workflow, files, identity)
            else:
                recorder.remove_set_up()
            stopped_by = loop.run()
            sampling_seconds = time.perf_counter() - loop.began
            analysis, summary, properties = _conclude(loop, job, stopped_by, recorder)
            summary["timings"] = {
                "setup_seconds": loop.began - started,
                "sampling_seconds": sampling_seconds,
                "total_seconds": time.perf_counter() - started,
                "cpu_seconds": time.process_time() - started_cpu,
            }
            result = Result(summary, joined_frame([part.history for part in loop.parts]), analysis, properties)
            recorder.conclude(result, analysis, properties)
            if replacement is None:
                changes.confirm()
            return result

    # With nothing to save, only Ctrl-C is caught. Threaded sums do not repeat to the last bit.
    with kept.kept(STOP_SIGNALS if files else (signal.SIGINT,)), threadpool_limits(1, "blas"), explained():
        if not ranks.leads:
            with suppress(Stopped, MemoryError):  # for the thread of its work, as the leader does
                kept.perform(lambda: threadpool_limits(1, "blas"), LAST_GRACE)
        return ranks.lead(lead, kept)


def check_one_of(resume: bool, overwrite: bool, ranks: Ranks) -> None:
    if resume and overwrite:
        ranks.fail(InputError("--resume goes on and --overwrite starts again: give one of them"))


def outcome_of(ranks: Ranks, run: Callable[[], Value]) -> Value | ChebyqmcError | None:
    """For one run among several, which may fail without ending the rest. Only the leading rank is given the failure."""
    try:
        with ranks.failing_together():  # a fault of one rank alone ends them all here
            return run()
    except ChebyqmcError as error:
        return error.with_traceback(None)  # which would keep the run's memory
    except SystemExit:  # how the other ranks leave a failure that the leader reports
        return None


def _resume(loop: Loop, workflow: DeckWorkflow, files: ResultFiles, identity: Identity) -> None:
    """An unfinished set-up is later than any checkpoint beside it, which --overwrite was to replace."""
    is_same = partial(is_same_set_up, workflow.deck, identity)
    is_unfinished = files.set_up.exists() and loop.perform(lambda: workflow.job.milestones.load(is_same))
    if files.checkpoint.exists() and not is_unfinished:
        loop.resume(*loop.perform(lambda: restore_parts(workflow, identity, files.checkpoint)))


def _conclude(
    loop: Loop, job: Job, stopped_by: str, recorder: Recorder
) -> tuple[Analysis, dict[str, Any], Properties | None]:
    deck, solver, analysis = job.deck, loop.principal, loop.analysis()
    findings = solver.findings(analysis, Goal() if stopped_by == PAUSED else loop.workflow.goal, stopped_by)
    analysis = with_doubt(analysis, solver.history.comments)
    stopped_by = "wrong_state" if solver.task.system.doubt and stopped_by == "target_error" else stopped_by
    warnings, properties = [*findings.warnings, *idle_rank_warnings(solver)], None

    def measure() -> Properties | None:
        announce("the density matrices")
        densities = solver.densities(analysis)
        return densities and find_properties(deck, job.scf, solver.task, densities, analysis)

    try:
        properties = loop.limits.perform(measure, LAST_GRACE) if deck.density else None
    except (Stopped, MemoryError) as stop:
        stopped_by = stop.reason if isinstance(stop, Stopped) else "memory"
        warnings.append(_NO_PROPERTIES)
    entanglement = None
    with suppress(Stopped, MemoryError):
        if stopped_by != "signal":
            entanglement = loop.limits.perform(lambda: describe_entanglement(deck, job.scf, solver), STEP_GRACE)
    warnings += properties.warnings if properties and job.has_files else []
    warnings += [] if findings.references is None else recorder.write_references(findings.references, solver.task)
    loop.tell(warnings)
    summary = summarise(deck, solver, analysis, replace(findings, warnings=warnings), stopped_by)
    return (
        analysis,
        summary | {"properties": properties and properties.summary, "entanglement": entanglement},
        properties,
    )
