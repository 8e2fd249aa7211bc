"""Runs one point of a scan. Every rank of a group calls `PointRunner.run`; its leader runs PySCF and writes."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from chebyqmc.chem.system import OnCurve
from chebyqmc.core.machine import STOP_SIGNALS, Limits, Stopped, announce, same_cpus_afterwards
from chebyqmc.core.parallel import Ranks
from chebyqmc.errors import ChebyqmcError, InputError, NoResultError
from chebyqmc.io.deck import Deck
from chebyqmc.io.files import Replacement, UnusableFileError, WriteError, locked
from chebyqmc.solvers.loop import STEP_GRACE
from chebyqmc.workflows.calculation import calculate, outcome_of
from chebyqmc.workflows.composite.runner import compose
from chebyqmc.workflows.identity import changed_keys, deck_identity
from chebyqmc.workflows.job import failures_explained
from chebyqmc.workflows.observer import Observer
from chebyqmc.workflows.result import Result
from chebyqmc.workflows.scan.binding import Binding, fit_binding
from chebyqmc.workflows.scan.curve import measured_curve
from chebyqmc.workflows.scan.files import ScanFiles
from chebyqmc.workflows.scan.outcome import Outcome, read_outcome
from chebyqmc.workflows.scan.points import Point, Scan

if TYPE_CHECKING:
    from chebyqmc.workflows.scan.molecules import FirstSpaces, Trail


def check_comparable(scan: Scan) -> None:
    """PySCF's coupled cluster needs a molecule, and finds the state of the SCF."""
    for point in scan.points:
        if key := point.deck.composite_key:
            raise point.deck.error(key, "--ccsd compares one system in one basis; leave it out")
        for key in ("fcidump", "determinant", "irrep", "lz"):
            if getattr(point.deck.system, key) is not None:
                cure = "give a molecule and choose its state with system.occupation, or leave out --ccsd"
                raise point.deck.error(f"system.{key}", f"--ccsd starts from the SCF's own determinant; {cure}")


class PointRunner:
    """A point's run, its outcome and the table change together: `run` begins the change, and `publish` confirms it.

    With `overwrite`, the `outdated` files of the earlier scan stay until a point has an energy.
    """

    def __init__(
        self, files: ScanFiles, threads: int | None, ccsd: bool, overwrite: bool, outdated: Sequence[Path]
    ) -> None:
        self._files, self._scan, self._threads, self._ccsd = files, files.scan, threads, ccsd
        self._overwrite, self._replacement = overwrite, Replacement(outdated)
        self._has_sampled = False
        self._unsaved: dict[Path, Outcome] = {}
        self.refusals: dict[int, InputError] = {}  # of the points that failed because of their deck

    @property
    def guards_earlier_files(self) -> bool:
        return self._replacement.guards_earlier_files

    def is_done(self, index: int) -> bool:
        """Whether `run` would only read its outcome."""
        point = self._scan.points[index]
        stored = Outcome() if self._overwrite else read_outcome(self._files.outcome(point))
        return stored.is_of(point) and stored.completes(point) and not (self._ccsd and stored.ccsd is None)

    def run(self, index: int, ranks: Ranks, observer: Observer, *, even_if_complete: bool) -> Outcome:
        """Starts or resumes one point."""
        point = self._scan.points[index]
        path, limits = self._files.outcome(point), Limits(point.deck.run.wall_time, point.deck.run.memory)
        limits.on_phase = observer.entered
        stored = ranks.from_leader(lambda: Outcome() if self._overwrite else read_outcome(path))
        outcome = earlier = ranks.from_leader(lambda: stored if stored.is_of(point) else Outcome())
        compared = {"ccsd": earlier.ccsd, "ccsd_t": earlier.ccsd_t}
        if self._ccsd and earlier.ccsd is None:
            compared |= ranks.from_leader(lambda: self._coupled_cluster(index, limits))
        if even_if_complete or not ranks.from_leader(lambda: earlier.completes(point)):
            if stored.energy is not None and earlier.energy is None and ranks.leads:  # it is of another population
                self._replacement = Replacement([path])
            outcome = self._sample(index, ranks, observer, limits)
            self._has_sampled |= outcome.energy is not None
            if outcome.energy is None and not self._overwrite:
                self._replacement = Replacement()
        outcome = replace(outcome, ccsd=compared["ccsd"], ccsd_t=compared["ccsd_t"])
        is_erasing = outcome.energy is None and stored.energy is not None  # which no failure may be
        if outcome != stored and ranks.leads and not is_erasing:
            self._unsaved[path] = outcome
        return outcome

    def _sample(self, index: int, ranks: Ranks, observer: Observer, limits: Limits) -> Outcome:
        point = self._scan.points[index]
        files = self._files.run(point)
        ranks.from_leader(lambda: _check_unedited(point))
        begun = not self._overwrite and ranks.from_leader(lambda: files.state.exists() or files.table.exists())
        options: dict[str, Any] = {"files": files, "threads": self._threads, "observer": observer}
        options |= {"resume": not self._overwrite, "overwrite": self._overwrite, "replacement": self._replacement}

        def in_first_space(deck: Deck, member: str | None = None) -> Deck:
            if not (index and deck.space_by_character):
                return deck
            with limits.kept(STOP_SIGNALS), failures_explained(deck, limits):
                return limits.perform(lambda: self._first_spaces.kept_in(deck, member), STEP_GRACE)

        def run() -> Result:
            if point.deck.is_composite:
                own: dict[str, Any] = {"on_a_curve": bool(self._scan.unit), "with_space": in_first_space}
                return compose(point.deck, ranks, limits=limits, **own | options)
            # A checkpoint holds its own orbitals, and along a bond the trail keeps the active space.
            scf = OnCurve(lambda: self._trail.solution(index)) if self._scan.unit and not begun else None
            deck = point.deck if self._scan.unit else ranks.from_leader(lambda: in_first_space(point.deck))
            return calculate(deck, ranks, scf=scf, limits=limits, **options)

        ending = outcome_of(ranks, run)

        def judge() -> Outcome:
            if isinstance(ending, Result):
                return Outcome.of_run(point, ending.summary)
            if isinstance(
                ending, WriteError | UnusableFileError
            ):  # no fault of this point's, so the next would meet it
                raise ending
            if isinstance(ending, NoResultError):
                return Outcome(ending.stopped_by, note=str(ending), deck=point.identity)
            if isinstance(ending, InputError):
                if begun:  # the checkpoint cannot be resumed: the results stay as they are
                    raise ending
                self.refusals[index] = ending
            return Outcome("failed", note=str(ending), deck=point.identity)

        return ranks.from_leader(judge)

    def publish(self, *, picture: bool) -> tuple[Sequence[Outcome], Binding | None, list[str]]:
        """Saves the new outcomes, and the table once a point has an energy. Returns them, the fit and its warnings."""
        files, replacement = self._files, self._replacement
        if replacement.guards_earlier_files and not self._has_sampled:
            return [], None, []
        # The jobs of an array wait for each other here, so the last to end writes the whole table. A failure is undone
        # whether or not the lock was had, and within it if it was.
        with replacement, locked(files.folder / ".table-lock", None), replacement:
            for path, outcome in self._unsaved.items():
                replacement.write(path, outcome.to_bytes())
            self._unsaved.clear()
            outcomes = files.outcomes()
            binding, warnings = fit_binding(measured_curve(files.scan, outcomes)) if files.scan.unit else (None, [])
            if binding and not all(outcome.reliable for outcome in outcomes):
                warnings.append("Some points are missing or not reliable, so r_e and D_e are provisional.")
            if any(outcome.energy is not None for outcome in outcomes):
                if (table := files.table_bytes(outcomes, binding)) != files.stored_table():
                    replacement.remove(files.picture)  # it shows another table
                    replacement.write(files.table, table)
                if picture:
                    from chebyqmc.workflows.scan.plot import draw_png

                    replacement.write(files.picture, draw_png(files.scan, outcomes, binding))
            replacement.confirm()
        return outcomes, binding, warnings

    @cached_property
    def _trail(self) -> "Trail":
        with same_cpus_afterwards():  # this loads PySCF
            from chebyqmc.workflows.scan.molecules import Trail

        return Trail(self._scan)

    @cached_property
    def _first_spaces(self) -> "FirstSpaces":
        with same_cpus_afterwards():
            from chebyqmc.workflows.scan.molecules import FirstSpaces

        return FirstSpaces(self._scan.points[0].deck)

    def _coupled_cluster(self, index: int, limits: Limits) -> dict[str, Any]:
        """It counts against the point's limits, or a batch job would overrun its own."""

        def compare() -> dict[str, Any]:
            solution = self._trail.solution(index)
            from chebyqmc.workflows.scan.molecules import coupled_cluster

            announce("PySCF's CCSD(T)")
            return coupled_cluster(self._scan.points[index].deck, solution)

        try:
            with limits.kept(STOP_SIGNALS):
                return limits.perform(compare, STEP_GRACE)
        except (ChebyqmcError, MemoryError, Stopped):  # the run meets the same fault, and reports it
            return {}


def _check_unedited(point: Point) -> None:
    """An input file that is edited while the scan runs would mix two calculations in one table."""
    for key in changed_keys(point.deck, deck_identity(point.deck), point.identity):
        raise point.deck.error(key, "its file has changed since the scan began. Restore it, and use --resume")
