"""What a run prints: a header, a bar on a terminal or a line now and then in a log, and the result."""

import os
import sys
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any, Self, TextIO

import click
from tqdm import tqdm

from chebyqmc.analysis import Analysis
from chebyqmc.cli.describe import format_plan, format_properties, format_wavefunction
from chebyqmc.deck import Deck
from chebyqmc.driver import Observer, Running
from chebyqmc.parallel import has_openmp
from chebyqmc.report import format_analysis

_BAR_SECONDS = 0.1
_LOG_SECONDS, _LOG_SLOWING, _LONGEST_SILENCE = 2.0, 1.3, 300.0
_OF_A_SWEEP = "multiplicity {multiplicity}, bond dimension {bond_dimension}"
_STOPS = {
    "iterations": "The iterations asked for are done.",
    "target_error": "The target error is met.",
    "wrong_state": "Stopped, since more iterations would not make this run reliable.",
    "wall_time": "The wall time is used up; --resume goes on.",
    "memory": "The next step would not fit in memory; with more, --resume goes on.",
    "precision": "No further work would lower the error.",
    "signal": "Stopped by a signal; --resume goes on.",
}


@contextmanager
def _dispensable(stream: TextIO) -> Iterator[None]:
    """A closed pipe or a full log must not end the run: the rest of the stream is thrown away."""
    try:
        yield
    except OSError:
        with suppress(OSError), open(os.devnull, "w") as nowhere:
            os.dup2(nowhere.fileno(), stream.fileno())


class Display(Observer):
    def __init__(self, quiet: bool) -> None:
        self._quiet = quiet
        self._bar: tqdm | None = None
        self._average, self._unit = "", "iteration"
        self._rung: dict[str, Any] | None = None
        self._next_update, self._interval = 0.0, _LOG_SECONDS

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self._close_bar()

    def _close_bar(self) -> None:
        if self._bar is not None:
            self._bar.close()

    def _say(self, text: str) -> None:
        if not self._quiet:
            with _dispensable(sys.stdout):
                click.echo(text)

    def planned(self, deck: Deck, plan: dict[str, Any], running: Running) -> None:
        threads = f"{running.threads} thread(s)" if has_openmp() else "1 thread (built without OpenMP)"
        self._unit = "sweep" if plan.get("solver") == "dmrg" else "rung" if "sector_size" in plan else "iteration"
        resumed_at = running.resumed_at
        if self._rung:
            self._close_bar()
            self._say(f"\nSelected CI has reached {self._average}, and another solver goes on from there.\n")
            self._rung = None
        self._say(format_plan(plan))
        self._say(f"{'Running':<13}seed {running.seed}, {running.ranks} rank(s) of {threads}")
        if resumed_at is not None:
            self._say(f"{'Resuming':<13}after {self._unit} {resumed_at}")
        for warning in plan["warnings"]:
            self.noted(warning)
        if sys.stderr and sys.stderr.isatty() and not self._quiet:
            counted = "{n}/{total} {bar:10}" if deck.run.iterations else "{n}"
            layout = f"{self._unit} {counted} [{{elapsed}}] {{desc}}"
            self._bar = tqdm(total=deck.run.iterations, initial=resumed_at or 0, bar_format=layout, leave=False)

    def iterated(self, row: dict[str, Any]) -> None:
        if self._unit != "iteration":  # shown once its error is known
            self._rung = row
        elif "unconverged" in row:
            if not self._quiet and time.monotonic() >= self._next_update:
                energy = f"{row['trial_energy']:.6f} +/- {row['unconverged']:.1e}"
                self._show(row, f"truncation {row['truncation']}, energy {energy}")
        elif not self._quiet and time.monotonic() >= self._next_update:
            energy = (row["stage"] and self._average) or f"{row.get('trial_energy', row['energy']):.6f}"
            self._show(
                row, f"{'sampling' if row['stage'] else 'growing'}, {row['population']:.3g} walkers, energy {energy}"
            )

    def reviewed(self, analysis: Analysis) -> None:
        self._average = f"{analysis.energy:.6f}" + (f" +/- {analysis.error:.1e}" if analysis.error else "")
        if self._rung:
            size = "{states} determinants" if self._unit == "rung" else _OF_A_SWEEP
            self._show(self._rung, f"{size.format(**self._rung)}, energy {self._average}")

    def _show(self, row: dict[str, Any], status: str) -> None:
        if self._bar is not None:
            self._bar.n = row["iteration"]
            self._bar.set_description_str(status)
            self._next_update = time.monotonic() + _BAR_SECONDS
        else:
            self._say(f"{self._unit} {row['iteration']} [{row['seconds']:.0f} s] {status}")
            self._next_update = time.monotonic() + self._interval
            self._interval = min(_LOG_SLOWING * self._interval, _LONGEST_SILENCE)

    def noted(self, text: str) -> None:
        with _dispensable(sys.stderr):
            tqdm.write(f"warning: {text}", file=sys.stderr)

    def finished(self, analysis: Analysis, summary: dict[str, Any]) -> None:
        self._close_bar()
        if self._quiet:
            for warning in analysis.warnings:
                self.noted(warning)
        shoulder = f" The shoulder was at {summary['shoulder']:.2g} walkers." if summary["shoulder"] else ""
        if summary["amplitudes"]:
            self._say(f"\n{format_wavefunction(summary)}")
        self._say(f"\n{_STOPS[summary['stopped_by']]}{shoulder}\n")
        self._say(format_analysis(analysis))
        if properties := format_properties(summary["properties"]):
            self._say(properties)
