"""Energy, shift and population against iteration, beside the blocking curve. Needs no display."""

import io
import warnings
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chebyqmc.analysis.blocking import Series, block_means
from chebyqmc.analysis.estimators import RATIO_COLUMNS
from chebyqmc.analysis.ladder import is_ladder
from chebyqmc.analysis.report import format_energy
from chebyqmc.analysis.result import Analysis
from chebyqmc.analysis.subspace import state_tables
from chebyqmc.errors import InputError
from chebyqmc.files import refusing_unwritable, write_atomically

_SIGNATURE = "chebyqmc analyse"
_SIGNATURE_KEYS = {".png": "Software", ".pdf": "Creator", ".svg": "Creator"}
_MOST_POINTS = 4000  # on a line; longer series are drawn as block means
_MOST_LABELS = 10
_COLOURS = {"trial": "C3", "projected": "C0", "shift": "C2"}


@dataclass(frozen=True)
class PlottedRun:
    name: str
    frame: pd.DataFrame
    analysis: Analysis


class _NotebookFigure(Figure):
    """A notebook shows a plain Figure only after pyplot has chosen a backend."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=80)
        return picture.getvalue()


def _may_replace(path: Path) -> bool:
    """Whether nothing is at `path` but, at most, a PNG that we drew."""
    try:
        if path.is_symlink() or not path.is_file():
            return not (path.is_symlink() or path.exists())
        with path.open("rb") as file:
            return f"tEXtSoftware\0{_SIGNATURE}".encode() in file.read(256)
    except OSError:
        return False


def save_picture(runs: Sequence[PlottedRun], path: Path, *, asked: bool) -> None:
    """Writes a PNG, PDF or SVG. Another program's file is replaced only if the user `asked` for this path."""
    if not asked and not _may_replace(path):
        raise InputError(f"{path} was not drawn by chebyqmc, and is left as it is. Name another file with --plot.")
    suffix = path.suffix.lower()
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")  # a file name in a script that the font lacks
        draw(runs).savefig(picture, format=suffix[1:], dpi=120, metadata={_SIGNATURE_KEYS[suffix]: _SIGNATURE})
    with refusing_unwritable():
        write_atomically(path, picture.getvalue())


def draw(runs: Sequence[PlottedRun]) -> Figure:
    """One run shows all its estimators; several show the best of each, one colour a run."""
    runs = [part for run in runs for part in _by_state(run)]
    if any(run.analysis.rungs for run in runs):
        return _draw_successors(runs)
    if any(is_ladder(run.frame) for run in runs):
        return _draw_ladders(runs)
    figure = _NotebookFigure(figsize=(12, 8), layout="constrained")
    axes = figure.subplot_mosaic([["energy", "averaged"], ["shift", "blocking"], ["population", "blocking"]])
    for number, run in enumerate(runs):
        if len(runs) == 1:
            _draw_run(axes, run)
        else:
            _draw_compared(axes, run, f"C{number}", plain_label(run.name) if number < _MOST_LABELS else "")
    for name, label in (
        ("energy", "energy / hartree"),
        ("averaged", "energy / hartree"),
        ("shift", "shift / hartree"),
        ("population", "population / walkers"),
    ):
        axes[name].set(xlabel="iteration", ylabel=label)
        axes[name].ticklabel_format(axis="y", useOffset=False)
    axes["averaged"].set_title("the iterations averaged", fontsize="medium")
    for name in ("shift", "population"):
        axes[name].sharex(axes["energy"])
    axes["blocking"].set(xlabel="block size / iterations", ylabel="standard error / millihartree")
    axes["blocking"].set_xscale("log", base=2)
    for name in ("population", "blocking"):
        if any(np.any(np.asarray(line.get_ydata()) > 0) for line in axes[name].lines):
            axes[name].set_yscale("log")
    for panel in axes.values():
        if panel.get_legend_handles_labels()[0]:
            panel.legend(fontsize="small", loc="upper right" if panel is axes["energy"] else "best")
    return figure


def _by_state(run: PlottedRun) -> list[PlottedRun]:
    """Several states are drawn as several runs would be."""
    if not run.analysis.states:
        return [run]
    tables = state_tables(run.frame, {})
    return [
        PlottedRun(f"{run.name}, state {number}", tables[state.place].frame, state.analysis)
        for number, state in enumerate(run.analysis.states, 1)
    ]


def _draw_ladders(runs: Sequence[PlottedRun]) -> Figure:
    """The energies against the second-order energy, and the result at zero. A run with walkers has only that."""
    figure = _NotebookFigure(figsize=(12, 5), layout="constrained")
    whole, near = figure.subplots(1, 2)
    for number, run in enumerate(runs):
        colour, result = f"C{number}", run.analysis
        label = f"{plain_label(run.name)}: {format_energy(result.energy, result.error)}"
        for panel, rungs in ((whole, run.frame), (near, run.frame.tail(3))):
            panel.errorbar(
                0,
                result.energy,
                result.error,
                fmt="D",
                color=colour,
                capsize=4,
                label=label + ", not reliable" * (not result.reliable),
            )
            if is_ladder(rungs):
                owed, totals = -1e3 * rungs["second_order"], rungs["variational_energy"] + rungs["second_order"]
                panel.errorbar(owed, totals, rungs["second_order_error"], fmt="o-", color=colour)
                panel.plot([0, owed.iloc[-1]], [result.energy, totals.iloc[-1]], ":", color=colour)
        if is_ladder(run.frame):
            whole.plot(
                -1e3 * run.frame["second_order"], run.frame["variational_energy"], "s--", color=colour, mfc="none"
            )
    for panel, title in ((whole, "all rungs: variational (squares), and with second order"), (near, "the last three")):
        panel.set(xlabel="size of the second-order energy / millihartree", ylabel="energy / hartree")
        panel.set_title(title, fontsize="medium")
        panel.ticklabel_format(axis="y", useOffset=False)
    if len(runs) <= _MOST_LABELS:
        figure.legend(*whole.get_legend_handles_labels(), loc="outside upper center")
    return figure


def _draw_successors(runs: Sequence[PlottedRun]) -> Figure:
    """Each rung before and after its correction, and the result as a band. A run of another kind has only that."""
    figure = _NotebookFigure(figsize=(8, 5), layout="constrained")
    panel = figure.subplots()
    for number, run in enumerate(runs):
        colour, result = f"C{number}", run.analysis
        label = f"{plain_label(run.name)}: {format_energy(result.energy, result.error)}"
        panel.axhline(result.energy, color=colour, linewidth=1, label=label + ", not reliable" * (not result.reliable))
        panel.axhspan(*(result.energy + sign * (result.error or 0) for sign in (-1, 1)), color=colour, alpha=0.2)
        for place, rung in enumerate(result.rungs):
            panel.plot(place, rung.uncorrected, "s", color=colour, mfc="none")
            panel.errorbar(place, rung.energy, rung.error, fmt="o", color=colour, capsize=4)
    panel.set(xlabel="rung (0 is the extrapolated selected CI)", ylabel="energy / hartree")
    panel.set_xticks(range(max(len(run.analysis.rungs) for run in runs)))
    panel.set_title("each rung as found (squares), and corrected", fontsize="medium")
    panel.ticklabel_format(axis="y", useOffset=False)
    if len(runs) <= _MOST_LABELS:
        figure.legend(loc="outside upper center")
    return figure


def _draw_run(axes: dict[str, Axes], run: PlottedRun) -> None:
    analysis = run.analysis
    for name in ("projected", "trial"):
        if name in analysis.estimators:
            _trace(axes["energy"], run.frame, _energies(run, run.frame, name), _COLOURS[name], f"{name} energy")
    for name in analysis.estimators:
        _draw_blocking(axes["blocking"], analysis, name, _COLOURS[name], name)
    _draw_average(axes["averaged"], run, _COLOURS[analysis.estimator], f"{analysis.estimator} energy", "black")
    _draw_column(axes["shift"], run.frame, "shift", _COLOURS["shift"], "shift, from the reference energy")
    _draw_column(axes["population"], run.frame, "population", "C4", "total")
    _draw_column(axes["population"], run.frame, "reference_population", "C1", "on the reference")
    for name in ("energy", "shift", "population"):
        axes[name].axvline(analysis.start, color="grey", linestyle=":", label="start of averaging")
    notes = ", initiator approximation" * analysis.initiator + ", not reliable" * (not analysis.reliable)
    axes["energy"].figure.suptitle(f"{plain_label(run.name)}: {format_energy(analysis.energy, analysis.error)}{notes}")


def _draw_compared(axes: dict[str, Axes], run: PlottedRun, colour: str, label: str) -> None:
    best = run.analysis.estimator
    _trace(axes["energy"], run.frame, _energies(run, run.frame, best), colour, label and f"{label}, {best} energy")
    _draw_blocking(axes["blocking"], run.analysis, best, colour, label)
    _draw_average(axes["averaged"], run, colour, label, colour)
    for name in ("shift", "population"):
        _draw_column(axes[name], run.frame, name, colour, label)


def _draw_average(panel: Axes, run: PlottedRun, colour: str, label: str, mean_colour: str) -> None:
    """The iterations that were averaged, on a scale that shows any drift left in them."""
    analysis = run.analysis
    frame = run.frame[run.frame["iteration"] >= analysis.start]
    _trace(panel, frame, _energies(run, frame, analysis.estimator), colour, label, opacity=0.5)
    ends = [analysis.start, analysis.iterations]
    mean_label = "mean and standard error" if mean_colour != colour else ""
    panel.plot(ends, [analysis.energy] * 2, color=mean_colour, linewidth=1.2, label=mean_label, zorder=3)
    if error := analysis.error:
        panel.fill_between(ends, analysis.energy - error, analysis.energy + error, color=mean_colour, alpha=0.25)


def _draw_blocking(panel: Axes, analysis: Analysis, name: str, colour: str, label: str) -> None:
    estimate = analysis.estimators[name]
    levels = [level for level in estimate.curve if level.error > 0 and level.blocks >= 4]
    if levels:
        points = np.array([(level.size, 1e3 * level.error, 1e3 * level.error_of_error) for level in levels])
        panel.errorbar(*points.T, color=colour, marker="o", markersize=4, capsize=2, label=label)
    if estimate.error:
        first = "error reported" not in panel.get_legend_handles_labels()[1]
        panel.axhline(1e3 * estimate.error, color=colour, linestyle="--", label="error reported" if first else "")


def _draw_column(panel: Axes, frame: pd.DataFrame, column: str, colour: str, label: str) -> None:
    if column in frame:
        values = frame[column].to_numpy(dtype=float)
        _trace(panel, frame, values if column == "shift" else np.abs(values), colour, label)


def _energies(run: PlottedRun, frame: pd.DataFrame, estimator: str) -> Series:
    numerator, denominator = RATIO_COLUMNS[estimator]
    return (run.analysis.reference_energy + frame[numerator] / frame[denominator]).to_numpy(dtype=float)


def _trace(panel: Axes, frame: pd.DataFrame, values: Series, colour: str, label: str, opacity: float = 0.85) -> None:
    size = -(-len(values) // _MOST_POINTS)
    values = np.where(np.abs(values) < 1e50, values, np.nan)
    iterations = block_means(frame["iteration"].to_numpy(dtype=float), size)
    label += f" (means of {size})" if label and size > 1 else ""
    panel.plot(iterations, block_means(values, size), color=colour, linewidth=0.8, alpha=opacity, label=label)


def plain_label(name: str) -> str:
    """A file's name as text: Matplotlib reads $...$ as a formula, and hides a label that begins with _."""
    name = "".join(character if character.isprintable() else "?" for character in name[-50:])
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")
