"""What a run prints: a header for each solver, its progress, and the result."""

import sys
import time
from typing import Any, Self

from chebyqmc.app.cli.describe import format_plan, format_properties, format_wavefunction
from chebyqmc.app.cli.heartbeat import Heartbeat
from chebyqmc.core.analysis import Analysis, brief_energy, format_analysis
from chebyqmc.core.parallel import has_openmp
from chebyqmc.io.deck import Deck
from chebyqmc.solvers.base import Solver
from chebyqmc.workflows.observer import Observer, Running

_TERMINAL_SECONDS = 0.1
_LOG_SECONDS, _LOG_SLOWING, _SLOWEST_LOG = 2.0, 1.3, 40.0
_NO_OPENMP = "1 thread (built without OpenMP)"
_STOPS = {
    "iterations": "The iterations asked for are done.",
    "target_error": "The target error is met.",
    "wrong_state": "Stopped, since more iterations would not make this run reliable.",
    "wall_time": "The wall time is used up; --resume goes on.",
    "memory": "The next step would not fit in memory; with more, --resume goes on.",
    "precision": "No further work would lower the error.",
    "signal": "Stopped by a signal; --resume goes on.",
}


class Display(Observer):
    def __init__(self, quiet: bool) -> None:
        self._quiet, self._heartbeat = quiet, Heartbeat(None if quiet else sys.stdout)
        self._reached = ""  # by the solver before this one
        self._next_update, self._interval = 0.0, _LOG_SECONDS
        self._noted: set[str] = set()

    def __enter__(self) -> Self:
        self._heartbeat.__enter__()
        return self

    def __exit__(self, *exception: object) -> None:
        self._heartbeat.__exit__()

    def entered(self, phase: str) -> None:
        self._heartbeat.enter(phase)

    def planned(self, deck: Deck, plan: dict[str, Any], running: Running) -> None:
        say, threads = self._heartbeat.say, f"{running.threads} thread(s)"
        if self._reached:
            say(f"\n{self._reached}, and another solver goes on from there.\n")
        say(format_plan(plan))
        say(f"{'Running':<13}seed {running.seed}, {running.ranks} rank(s) of {threads if has_openmp() else _NO_OPENMP}")
        if running.resumed_at is not None:
            say(f"{'Resuming':<13}after {running.step_name} {running.resumed_at}")

    def progressed(self, solver: Solver, analysis: Analysis | None) -> None:
        """Iterations are many, so a log shows ever fewer of them."""
        if self._quiet or (solver.step_name == "iteration" and time.monotonic() < self._next_update):
            return
        status, row = solver.status(analysis), solver.history.last
        if solver.task.piece and analysis:
            status = f"{solver.task.piece}; in all {brief_energy(analysis)}"
        self._reached = f"{solver.title} has reached {brief_energy(analysis)}" if analysis else ""
        if self._heartbeat.is_on_terminal:
            self._heartbeat.show(status)
            self._next_update = time.monotonic() + _TERMINAL_SECONDS
        else:
            self._heartbeat.say(f"{solver.step_name} {row['iteration']} [{row['seconds']:.0f} s] {status}")
            self._next_update = time.monotonic() + self._interval
            self._interval = min(_LOG_SLOWING * self._interval, _SLOWEST_LOG)

    def noted(self, text: str) -> None:
        self._noted.add(text)
        self._heartbeat.say(f"warning: {text}", sys.stderr)

    def finished(self, analysis: Analysis, summary: dict[str, Any]) -> None:
        self._heartbeat.__exit__()
        say = self._heartbeat.say
        if self._quiet:
            for warning in analysis.warnings:
                self.noted(warning)
        shoulder = f" The shoulder was at {summary['shoulder']:.2g} walkers." if summary["shoulder"] else ""
        if summary["amplitudes"]:
            say(f"\n{format_wavefunction(summary)}")
        say(f"\n{_STOPS[summary['stopped_by']]}{shoulder}\n")
        say(format_analysis(analysis))
        if properties := format_properties(summary["properties"]):
            say(properties)

    def told(self, text: str) -> None:
        self._heartbeat.show("")
        self._heartbeat.say(text)

    def composed(self, report: str, summary: dict[str, Any]) -> None:
        self._heartbeat.__exit__()
        self._heartbeat.say(f"\n{_STOPS[summary['stopped_by']]}\n\n{report}")
        for warning in (one for one in summary["warnings"] if one not in self._noted):
            self.noted(warning)
