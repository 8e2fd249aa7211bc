"""Makes the runs that the schedule chooses, side by side if it can. Every rank calls `compose`; the leader decides.

Each run has its own files in the folder STEM_runs, and its summary there is all that is known of it. So a run that
fails or is interrupted costs the others nothing. The file DECKS.identity beside them says whose runs they are.
"""

import gc
import json
import signal
import tempfile
import time
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

from chebyqmc.core.analysis import Analysis, format_energy
from chebyqmc.core.machine import STOP_SIGNALS, Limits, release_freed_memory, scratch_folder
from chebyqmc.core.parallel import Ranks, thread_count
from chebyqmc.errors import CalculationError, ChebyqmcError, InputError, NoResultError
from chebyqmc.io.deck import Deck, input_files
from chebyqmc.io.files import Replacement, UnusableFileError, WriteError, make_folder
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.loop import LAST_GRACE
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import chosen_seed
from chebyqmc.workflows.calculation import calculate, check_one_of, outcome_of
from chebyqmc.workflows.composite.ledger import ENDS_ALL, Ledger
from chebyqmc.workflows.composite.plan import Plan, make_plan
from chebyqmc.workflows.composite.records import CHEAP, METHOD, Key
from chebyqmc.workflows.composite.report import format_records
from chebyqmc.workflows.composite.result import CompositeResult, summarise
from chebyqmc.workflows.composite.schedule import Schedule, Step
from chebyqmc.workflows.composite.table import table_bytes
from chebyqmc.workflows.groups import IN_TURN, is_selection_faster_in_turn, most_groups, side_by_side, worth_a_group
from chebyqmc.workflows.identity import Identity, changed_keys, deck_identity
from chebyqmc.workflows.job import failures_explained
from chebyqmc.workflows.observer import Observer
from chebyqmc.workflows.result import Result
from chebyqmc.workflows.resuming import check_same_calculation
from chebyqmc.workflows.summary import summary_bytes

FORMAT_VERSION = 1


def compose(
    deck: Deck,
    ranks: Ranks,
    *,
    files: ResultFiles | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    observer: Observer | None = None,
    replacement: Replacement | None = None,
    limits: Limits | None = None,
    on_a_curve: bool = False,
    with_space: Callable[[Deck, str], Deck] = lambda deck, _: deck,
) -> Result:
    """As `calculate`, for a deck that `is_composite`. Without `files`, the runs have a temporary folder.

    `with_space` may give the deck of a species a size of active space, if no other species has settled that.
    """
    check_one_of(resume, overwrite, ranks)
    kept, watcher = limits or Limits(deck.run.wall_time, deck.run.memory), observer or Observer()
    ranks.threads, kept.on_phase = thread_count(threads, ranks), watcher.entered
    with kept.kept(STOP_SIGNALS if files else (signal.SIGINT,)), ExitStack() as held:
        leader = _Leader(deck, ranks, kept, watcher, replacement or Replacement(), held)
        folder = ranks.from_leader(lambda: leader.begin(files, resume, overwrite, on_a_curve))
        if (width := most_groups(ranks, folder, [deck])) < ranks.size and ranks.leads:
            watcher.noted(IN_TURN)
        shared: dict[str, Any] = {"threads": threads, "observer": _Quieter(watcher), "limits": kept}

        def run(turns: list[_Turn], number: int, group: Ranks) -> Result | ChebyqmcError | None:
            return outcome_of(group, lambda: calculate(turns[number].deck, group, **turns[number].options | shared))

        while turns := ranks.from_leader(lambda: leader.next_turns(width, with_space)):
            outcomes = side_by_side(ranks, [turn.cost for turn in turns], partial(run, turns), folder, kept)
            ranks.from_leader(partial(leader.take, turns, outcomes))
            del outcomes
            gc.collect()  # a solver's tensors may hang in a cycle
            release_freed_memory()
        return ranks.from_leader(leader.conclude)


class _Turn(NamedTuple):
    key: Key
    deck: Deck
    options: dict[str, Any]
    cost: float


class _Quieter(Observer):
    """Of each run only the progress is shown. Its warnings come with the result."""

    def __init__(self, observer: Observer) -> None:
        self._observer = observer

    def entered(self, phase: str) -> None:
        self._observer.entered(phase)

    def progressed(self, solver: Solver, analysis: Analysis | None) -> None:
        self._observer.progressed(solver, analysis)


class _Leader:
    """All that only the leading rank does."""

    _plan: Plan
    _files: ResultFiles
    _ledger: Ledger

    def __init__(
        self, deck: Deck, ranks: Ranks, limits: Limits, observer: Observer, changes: Replacement, held: ExitStack
    ) -> None:
        self._deck, self._ranks, self._limits, self._observer = deck, ranks, limits, observer
        self._changes, self._held, self._stopped_by = changes, held, ""
        self._waiting: list[Step] = []  # that were chosen together with those under way
        self._started, self._started_cpu = time.perf_counter(), time.process_time()

    def begin(self, files: ResultFiles | None, resume: bool, overwrite: bool, on_a_curve: bool) -> Path:
        """Returns the folder of the runs."""
        deck, held, self._sequel = self._deck, self._held, "; --resume goes on" * (files is not None)
        with failures_explained(deck, self._limits):
            self._plan = plan = self._limits.perform(lambda: make_plan(deck), LAST_GRACE)
            self._identities = {name: deck_identity(one.deck) for name, one in plan.species.items()}
        files = files or ResultFiles(Path(held.enter_context(scratch_folder(tempfile.gettempdir()))), "chebyqmc")
        self._files = files = replace(files, has_runs=True)
        held.enter_context(files.claimed(resume, overwrite, input_files(deck)))
        held.enter_context(self._changes)
        stored = {} if overwrite else _read_decks(files.decks)
        self._seed, known = stored.get("seed", chosen_seed(deck.run.seed)), stored.get("species", {})
        for name in (name for name in plan.species if name in known):
            then = known[name] | {"run.seed": self._seed}
            now = {"run.seed": self._seed} | self._identities[name]
            check_same_calculation(plan.species[name].deck, now, then, files.decks, is_strict=True)
        keys = [Key(name, level, x) for name in plan.species for level in (METHOD, CHEAP) for x in plan.cardinals]
        found = {
            key: _read_summary(self._of_run(key).summary)
            for key in keys
            if key.species in known and (key.cardinal or key.level == METHOD)
        }
        self._ledger = Ledger(plan, {key: one for key, one in found.items() if one}, files.runs.name)
        self._schedule = Schedule(plan, self._ledger, on_a_curve)
        make_folder(files.runs)
        for path in files.paths if overwrite else files.conclusions:
            self._changes.remove(path)
        decks = {"format_version": FORMAT_VERSION, "seed": self._seed, "species": known | self._identities}
        self._changes.write(files.decks, summary_bytes(decks))
        if not (overwrite and self._changes.guards_earlier_files):
            self._changes.confirm()
        for warning in plan.warnings:
            self._observer.noted(warning)
        return files.runs

    def _of_run(self, key: Key) -> ResultFiles:
        return ResultFiles(self._files.runs, self._plan.stem(key))

    def next_turns(self, most: int, with_space: Callable[[Deck, str], Deck]) -> list[_Turn]:
        steps = self._stopped_by or [*filter(self._schedule.is_still_wanted, self._waiting)] or self._schedule.next()
        steps = self._limits.reason() or steps if isinstance(steps, list) else steps
        if isinstance(steps, str):
            self._stopped_by = steps
            return []
        count = worth_a_group([self._plan.cost(step.key) for step in steps], most)
        solvers = {self._ledger.summaries.get(step.key, {}).get("solver") for step in steps[:count]}
        count = 1 if solvers == {SelectedCI.name} and is_selection_faster_in_turn(count, self._ranks) else count
        self._waiting = steps[count:]
        return [self._turn(step, with_space) for step in steps[:count]]

    def _turn(self, step: Step, with_space: Callable[[Deck, str], Deck]) -> _Turn:
        files, own = self._of_run(step.key), self._plan.species[step.key.species].deck
        for key in changed_keys(own, deck_identity(own), self._identities[step.key.species]):
            raise own.error(key, "its file has changed since the run began. Restore it, and use --resume")
        aim = step.pause or step.target
        self._observer.told(f"== {self._plan.title(step.key)}" + (f", to {aim:.1e} hartree" if aim else ""))
        is_new = step.is_repeat or (files.table.exists() and not files.checkpoint.exists())
        options = {"files": files, "resume": not is_new, "overwrite": is_new, "pause": step.pause}
        deck = self._plan.deck_of(step.key, self._seed, step.target, step.occupation)
        deck = with_space(self._ledger.in_one_space(step.key, deck), step.key.species)
        return _Turn(step.key, deck, options, self._plan.cost(step.key))

    def take(self, turns: Sequence[_Turn], outcomes: Sequence[Result | ChebyqmcError | None]) -> None:
        for turn, outcome in zip(turns, outcomes, strict=True):
            self._take(turn.key, outcome, f"   {self._plan.title(turn.key)}: " if len(turns) > 1 else "   ")

    def _take(self, key: Key, outcome: Result | ChebyqmcError | None, heading: str) -> None:
        ledger = self._ledger
        if isinstance(outcome, Result):
            ledger.enter(key, summary := outcome.summary)
            self._stopped_by = summary["stopped_by"] if summary["stopped_by"] in ENDS_ALL else self._stopped_by
            self._observer.told(
                f"{heading}{format_energy(outcome.energy, outcome.error)}" + ", not reliable" * (not outcome.reliable)
            )
            if key.level == CHEAP and summary["stopped_by"] not in ENDS_ALL:
                self._changes.remove(self._of_run(key).checkpoint)  # it never goes on, and may take gigabytes
            self._publish()
        elif isinstance(outcome, NoResultError):
            self._stopped_by = outcome.stopped_by
            if not self._changes.guards_earlier_files:
                self._publish()
        elif isinstance(outcome, WriteError | UnusableFileError):  # no fault of this run's, so the next would meet it
            raise outcome
        elif outcome:
            ledger.failures[key] = outcome
            self._observer.told(f"{heading}failed: {outcome}")

    def _publish(self) -> None:
        """Earlier results that --overwrite replaces are given up here, once a run has an energy."""
        if self._ledger.has_result:
            self._changes.write(self._files.table, table_bytes(self._ledger.records()))
        self._changes.confirm()

    def conclude(self) -> Result:
        ledger, plan = self._ledger, self._plan
        if not ledger.has_result:
            raise self._no_result()
        records = ledger.records()
        if self._stopped_by == "precision":
            reasons = dict.fromkeys(one.why_no_larger for one in plan.species.values() if one.why_no_larger)
            records = records._replace(warnings=[*records.warnings, *reasons])
        timings = {
            "total_seconds": time.perf_counter() - self._started,
            "cpu_seconds": time.process_time() - self._started_cpu,
        }
        summary = summarise(plan.deck, records, ledger.summaries, self._stopped_by, self._seed, self._ranks) | {
            "timings": timings
        }
        self._changes.write(self._files.table, table_bytes(records))
        self._changes.write(self._files.summary, summary_bytes(summary))
        self._changes.confirm()
        self._observer.composed(format_records(records), summary)
        return CompositeResult.of(summary, records)

    def _no_result(self) -> ChebyqmcError:
        ledger, first = self._ledger, self._plan.cardinals[0]
        lacking = [key for name in self._plan.species if (key := Key(name, METHOD, first)) not in ledger.summaries]
        if self._stopped_by in ENDS_ALL:
            cause = "a signal came" if self._stopped_by == "signal" else "the wall time ran out"
            text = f"{cause} before {self._plan.title(lacking[0])} had an energy, so there is no result yet"
            return NoResultError(f"{text}{self._sequel}.", self._stopped_by)
        failure = ledger.failures[lacking[0]]
        if not self._deck.members:
            return failure
        kept = " The other species are kept, and --resume goes on." * bool(self._sequel and ledger.summaries)
        kind = InputError if isinstance(failure, InputError) else CalculationError
        return kind(f"{self._plan.title(lacking[0])} failed: {str(failure).removesuffix('.')}.{kept}")


def _read_decks(path: Path) -> dict[str, Any]:
    try:
        stored = json.loads(path.read_bytes())
        if stored["format_version"] > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer chebyqmc. Upgrade to go on.")
        species: dict[str, Identity] = {name: dict(one) for name, one in stored["species"].items()}
        return {"seed": int(stored["seed"]), "species": species}
    except FileNotFoundError:
        return {}
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        raise InputError(f"{path} cannot be read. Restore it, or start again with --overwrite.") from None


def _read_summary(path: Path) -> dict[str, Any] | None:
    """One that is lost or damaged is made again from the run's checkpoint."""
    try:
        summary = json.loads(path.read_bytes())
    except (OSError, ValueError):
        return None
    return summary if isinstance(summary, dict) and "timings" in summary else None
