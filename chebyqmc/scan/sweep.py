"""Runs the points of a scan in turn. Every rank calls `Sweep.run`; the leading one runs PySCF and writes."""

import time
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

from chebyqmc.deck import Deck
from chebyqmc.driver import Observer, calculate
from chebyqmc.errors import ChebyqmcError, InputError
from chebyqmc.files import write_atomically
from chebyqmc.machine import same_cpus_afterwards
from chebyqmc.parallel import Ranks
from chebyqmc.records import deck_identity
from chebyqmc.scan.binding import Binding, fit_binding, measured_curve
from chebyqmc.scan.files import ScanFiles
from chebyqmc.scan.outcome import Outcome, read_outcome, write_outcome
from chebyqmc.scan.points import Scan

if TYPE_CHECKING:
    from chebyqmc.scan.molecules import Trail


def check_comparable(scan: Scan) -> None:
    """PySCF's coupled cluster needs a molecule, and finds the state of the SCF."""
    for point in scan.points:
        for key in ("fcidump", "determinant", "irrep", "lz"):
            if getattr(point.deck.system, key) is not None:
                cure = "give a molecule and choose its state with system.occupation, or leave out --ccsd"
                raise point.deck.error(f"system.{key}", f"--ccsd starts from the SCF's own determinant; {cure}")


class Sweep:
    def __init__(self, files: ScanFiles, ranks: Ranks, threads: int | None, ccsd: bool) -> None:
        self._files, self._scan, self._ranks, self._threads, self._ccsd = files, files.scan, ranks, threads, ccsd
        self.refusals: list[InputError] = []  # of the points that failed because of their deck

    def run(self, index: int, observer: Observer, *, even_if_complete: bool) -> Outcome:
        """Starts or resumes one point."""
        point, ranks = self._scan.points[index], self._ranks
        path, started = self._files.outcome(point), time.perf_counter()
        outcome = earlier = ranks.from_leader(lambda: read_outcome(path, point.deck))
        compared = {"ccsd": earlier.ccsd, "ccsd_t": earlier.ccsd_t}
        if self._ccsd and earlier.ccsd is None:
            compared |= ranks.from_leader(lambda: self._coupled_cluster(index))
        if even_if_complete or not ranks.from_leader(lambda: earlier.completes(point.deck)):
            outcome = self._sample(index, observer, started)
        outcome = replace(outcome, ccsd=compared["ccsd"], ccsd_t=compared["ccsd_t"])
        ranks.from_leader(lambda: write_outcome(path, outcome))
        return outcome

    def _sample(self, index: int, observer: Observer, started: float) -> Outcome:
        point, ranks = self._scan.points[index], self._ranks
        files, orbitals = self._files.run(point), []
        begun = ranks.from_leader(lambda: files.checkpoint.exists() or files.table.exists())
        failure: ChebyqmcError | None = None
        try:
            with ranks.failing_together():  # a fault of one rank alone ends them all here
                if self._scan.unit and not begun:  # a checkpoint holds its own orbitals
                    ranks.from_leader(lambda: orbitals.append(self._trail.solution(index)))
                options: dict[str, Any] = {"files": files, "threads": self._threads, "observer": observer}
                deck = _with_time_left(point.deck, time.perf_counter() - started)
                result = calculate(deck, ranks, scf=orbitals[0] if orbitals else None, resume=True, **options)
        except ChebyqmcError as error:
            failure = error
        except SystemExit:  # how the other ranks leave a failure that the leader reports
            pass

        def judge() -> Outcome:
            if failure is None:
                return Outcome.of_run(point.deck, result.summary)
            if isinstance(failure, InputError):
                if begun:  # the deck has changed, or another run is at work: the results stay as they are
                    raise failure
                self.refusals.append(failure)
            return Outcome("failed", note=str(failure), deck=deck_identity(point.deck))

        return ranks.from_leader(judge)

    @cached_property
    def _trail(self) -> "Trail":
        with same_cpus_afterwards():  # this loads PySCF
            from chebyqmc.scan.molecules import Trail

        return Trail(self._scan)

    def _coupled_cluster(self, index: int) -> dict[str, Any]:
        try:
            solution = self._trail.solution(index)
        except ChebyqmcError:  # the run meets the same fault, and reports it
            return {}
        from chebyqmc.scan.molecules import coupled_cluster

        return coupled_cluster(self._scan.points[index].deck, solution)


def _with_time_left(deck: Deck, spent: float) -> Deck:
    """PySCF's work counts against a point's wall time, or a batch job would overrun its limit."""
    if deck.run.wall_time is None:
        return deck
    left = max(deck.run.wall_time - spent, 1e-3)
    return deck.model_copy(update={"run": deck.run.model_copy(update={"wall_time": left})})


def publish(files: ScanFiles, *, picture: bool) -> tuple[Sequence[Outcome], Binding | None, list[str]]:
    """Writes the table from every point's outcome, once any has an energy. Returns them, the fit and its warnings."""
    with files.turn_to_write():
        outcomes = files.outcomes()
        binding, warnings = fit_binding(measured_curve(files.scan, outcomes)) if files.scan.unit else (None, [])
        if binding and not all(outcome.reliable for outcome in outcomes):
            warnings.append("Some points are missing or not reliable, so r_e and D_e are provisional.")
        if any(outcome.energy is not None for outcome in outcomes):
            files.write_table(outcomes, binding)
            if picture:
                from chebyqmc.scan.plot import draw_png

                write_atomically(files.picture, draw_png(files.scan, outcomes, binding))
    return outcomes, binding, warnings
