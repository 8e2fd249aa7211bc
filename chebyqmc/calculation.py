"""One run from start to finish: plan or resume, iterate, review, checkpoint, summarise."""

import time
from contextlib import ExitStack
from dataclasses import asdict, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
from threadpoolctl import threadpool_limits

from chebyqmc import machine  # first, since it decides how the kernels' OpenMP runtime loads
from chebyqmc.analysis import Analysis, analyse
from chebyqmc.deck import Deck
from chebyqmc.errors import CalculationError, InputError
from chebyqmc.plan import Plan, calculation_name, make_plan, pose_problem
from chebyqmc.propagation import settings as defaults
from chebyqmc.propagation.amplitudes import name_rival, survey
from chebyqmc.propagation.loop import Progress, Propagation
from chebyqmc.propagation.memory import MemoryGuard
from chebyqmc.propagation.ranks import Ranks
from chebyqmc.propagation.review import next_review, review
from chebyqmc.propagation.stepper import Stepper
from chebyqmc.propagation.trial import reference_alone
from chebyqmc.records.checkpoint import Checkpoint, read_checkpoint, read_wavefunction, write_checkpoint
from chebyqmc.records.files import ResultFiles
from chebyqmc.records.history import History
from chebyqmc.records.resuming import check_resumable, deck_identity, input_files
from chebyqmc.records.summary import Result, final_settings, repeating_deck, versions, write_summary
from chebyqmc.stopping import Watch

_OUTGROWN = 1.2  # times the reference's amplitude


class Observer:
    """Is told how the run goes, on the leading rank. This one stays silent."""

    def planned(self, deck: Deck, plan: Plan, stepper: Stepper, resumed_at: int | None) -> None: ...

    def iterated(self, row: dict[str, Any]) -> None: ...

    def reviewed(self, analysis: Analysis) -> None: ...

    def noted(self, text: str) -> None: ...

    def finished(self, analysis: Analysis, summary: dict[str, Any]) -> None: ...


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
    with ExitStack() as cleanup:
        cleanup.enter_context(threadpool_limits(1, "blas"))  # threaded sums do not repeat to the last bit
        if files:
            ranks.from_leader(lambda: cleanup.enter_context(files.claimed(resume, overwrite, input_files(deck))))
        watcher = observer if observer and ranks.leads else Observer()
        try:
            run = _Run(deck, ranks, files, watcher)
            run.set_up(scf, machine.thread_count(threads, ranks), resume)
            cleanup.callback(run.history.close)
            cleanup.enter_context(run.watch.catching_signals(checkpoints=files is not None))
            return run.finish(run.sample())
        except MemoryError:
            raise CalculationError(
                "memory ran out. Set a smaller population.target, or use more memory or nodes."
            ) from None


class _Run:
    def __init__(self, deck: Deck, ranks: Ranks, files: ResultFiles | None, observer: Observer) -> None:
        self._deck, self._ranks, self._files, self._observer = deck, ranks, files, observer
        self._started, self._cpu_started = time.perf_counter(), time.process_time()
        self._earlier_rows: pd.DataFrame | None = None  # on the leading rank of a resumed run
        self._notes_told = 0

    def set_up(self, scf: Any, threads: int, resume: bool) -> None:
        deck, ranks = self._deck, self._ranks
        plan, progress, shard_bits, changed = ranks.from_leader(lambda: self._plan_or_resume(scf, resume))
        self._plan, settings = plan, plan.settings
        problem = pose_problem(deck, plan.system, plan.space)
        guard = MemoryGuard(problem, settings, machine.node_memory(), ranks)
        core = plan.trial if settings.semi_stochastic or settings.trial_vector else reference_alone(problem)
        self._stepper = Stepper(problem, core, settings.step_options, ranks, threads)
        self._propagation = Propagation(self._stepper, plan.trial, settings, progress, guard)
        self._observer.planned(deck, plan, self._stepper, progress.iteration if shard_bits else None)
        metadata = {
            "reference_energy": plan.reference_energy,
            "method": deck.method.name,
            "quasi_newton": settings.quasi_newton,
            "seed": settings.seed,
            "calculation": calculation_name(deck, plan),
        }
        self.history = History(metadata, settings.trial_vector, self._earlier_rows)
        if shard_bits and self._files:
            self._restore(self._files.checkpoint, shard_bits)
        else:
            self._propagation.begin()
        if changed:
            self._propagation.change_settings(replace(settings, **defaults.population_and_shift(deck)))
        interval = deck.run.checkpoint_every or defaults.DEFAULT_CHECKPOINT_SECONDS
        self.watch = Watch(ranks, self._started, deck.run.wall_time, interval)

    def _plan_or_resume(self, scf: Any, resume: bool) -> tuple[Plan, Progress, dict[str, int], bool]:
        """Also the shard bits of the saved wavefunctions, and whether the deck changes the population control."""
        files = self._files
        outcome: tuple[Plan, Progress, dict[str, int], bool]
        if not (files and resume and files.checkpoint.exists()):
            outcome = make_plan(self._deck, scf), Progress(next_review=next_review(0)), {}, False
        else:
            saved = read_checkpoint(files.checkpoint)
            self._earlier_rows = saved.table
            changed = check_resumable(self._deck, scf, saved, files.checkpoint)
            outcome = saved.plan, saved.progress, saved.shard_bits, changed
        self._identity = deck_identity(self._deck)
        return outcome

    def _restore(self, path: Path, shard_bits: dict[str, int]) -> None:
        """Each rank reads some of the walkers, and loading sends them to their owners."""
        parts = {name: read_wavefunction(path, name, bits, self._ranks) for name, bits in shard_bits.items()}
        self._stepper.load(parts["walkers"])
        self._propagation.fallback = parts.get("fallback")

    def sample(self) -> str:
        """Iterate, and return the reason for stopping."""
        propagation, files = self._propagation, self._files
        if files:  # the checkpoint comes first, so that any CSV can be resumed
            self._checkpoint()
            self._ranks.from_leader(lambda: self._open_table(files))
        self._sampling_began = time.perf_counter()
        while not (reason := self._reason_to_stop()):
            stage, sample = propagation.iterate()
            if self._ranks.leads:
                seconds = time.perf_counter() - self._sampling_began
                self._observer.iterated(self.history.add(propagation, stage, sample, seconds))
            self._tell_notes()
        return reason

    def _open_table(self, files: ResultFiles) -> None:
        files.summary.unlink(missing_ok=True)  # it describes an earlier table
        self.history.write_to(files.table)

    def _reason_to_stop(self) -> str | None:
        progress = self._propagation.progress
        if progress.iteration >= (self._deck.run.iterations or np.inf):
            return "iterations"
        if progress.iteration >= progress.next_review and self._review():
            return "target_error"
        reason, checkpoint_due = self.watch.look()
        if checkpoint_due and not reason:
            self._checkpoint()
        return reason if progress.iteration else None

    def _review(self) -> bool:
        """Whether the target error is met. If it is, nothing changes, so a resumed run looks at the same data again."""
        propagation, target = self._propagation, defaults.target_error(self._deck)
        settings, progress = propagation.settings, propagation.progress
        verdict = self._ranks.from_leader(
            lambda: review(self.history.frame(), self.history.metadata, target, settings.population_is_fixed)
        )
        if verdict.analysis:
            self._observer.reviewed(verdict.analysis)
        self._watch_reference()
        if verdict.finished:
            return True
        progress.next_review = next_review(progress.iteration)
        if verdict.reliable:
            propagation.mark_good()
        if verdict.population_factor > 1:
            raised = round(verdict.population_factor * progress.control.goal)
            progress.notes.append(f"After iteration {progress.iteration} the reference was raised to {raised} walkers.")
            propagation.change_settings(replace(settings, reference_population=raised))
        return False

    def _watch_reference(self) -> None:
        progress, stepper = self._propagation.progress, self._stepper
        if progress.outgrown is None and stepper.store.largest > _OUTGROWN * stepper.reference_population + 10:
            progress.outgrown = name_rival(survey(stepper)[0], stepper.problem.coupled_cluster)
            self._observer.noted(progress.outgrown)

    def _tell_notes(self) -> None:
        notes = self._propagation.progress.notes
        for text in notes[self._notes_told :]:
            self._observer.noted(text)
        self._notes_told = len(notes)

    def _checkpoint(self) -> None:
        if not (files := self._files):
            return
        propagation = self._propagation
        with self.watch.checkpointing():
            parts = {"walkers": self._stepper.store.wavefunction(self._stepper.threads)}
            parts |= {"fallback": propagation.fallback} if propagation.fallback else {}
            plan = replace(self._plan, settings=propagation.settings)
            shard_bits = {name: part.shard_bits for name, part in parts.items()}
            write_checkpoint(
                files.checkpoint,
                lambda: Checkpoint(self._identity, plan, propagation.progress, self.history.frame(), shard_bits),
                parts,
                self._ranks,
            )

    def finish(self, reason: str) -> Result:
        sampling_seconds = time.perf_counter() - self._sampling_began
        self._watch_reference()
        self._checkpoint()
        amplitudes, level_weights = survey(self._stepper)
        details = {
            "stopped_by": reason,
            "amplitudes": [asdict(amplitude) for amplitude in amplitudes],
            "level_weights": level_weights,
        }
        return self._ranks.from_leader(lambda: self._summarise(details, sampling_seconds))

    def _summarise(self, details: dict[str, Any], sampling_seconds: float) -> Result:
        self.history.close()
        propagation, table = self._propagation, self.history.frame()
        settings, progress = propagation.settings, propagation.progress
        analysis = analyse(table, self.history.metadata)
        warnings = [*self._plan.warnings, *filter(None, [progress.outgrown]), *analysis.warnings]
        if details["stopped_by"] == "signal":
            warnings.append("A signal stopped the run early.")
        summary = analysis.to_dict() | details
        summary |= {
            "warnings": warnings,
            "determinant": self._plan.determinant,
            "adjustments": progress.notes,
            "shoulder": progress.control.shoulder,
            "population": float(table["population"][table["iteration"] >= analysis.start].mean()),
            "spectral_range": settings.spectral_range,
            "weights": propagation.weights,
            "deck": repeating_deck(self._deck, settings, adjusted=bool(progress.notes)),
            "final_settings": final_settings(settings),
            "seed": settings.seed,
            "versions": versions(),
            "threads": self._stepper.threads,
            "ranks": self._ranks.size,
            "timings": {
                "setup_seconds": self._sampling_began - self._started,
                "sampling_seconds": sampling_seconds,
                "total_seconds": time.perf_counter() - self._started,
                "cpu_seconds": time.process_time() - self._cpu_started,
            },
        }
        if self._files:
            write_summary(self._files.summary, summary)
        self._observer.finished(analysis, summary)
        return Result(summary, table)
