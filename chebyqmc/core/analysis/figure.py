"""What the pictures share."""

import io
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from chebyqmc.core.analysis.result import Analysis
from chebyqmc.core.analysis.text import format_energy

MOST_LABELS = 10


@dataclass(frozen=True)
class PlottedRun:
    name: str
    frame: pd.DataFrame
    analysis: Analysis
    entanglement: dict[str, Any] | None = None  # as in the summary


DrawRows = Callable[[Axes, PlottedRun, str], None]  # the last is a colour


class NotebookFigure(Figure):
    """A notebook shows a plain Figure only after pyplot has chosen a backend."""

    def _repr_png_(self) -> bytes:
        picture = io.BytesIO()
        self.savefig(picture, format="png", dpi=80)
        return picture.getvalue()


def plain_label(name: str) -> str:
    """A file's name as text: Matplotlib reads $...$ as a formula, and hides a label that begins with _."""
    name = "".join(character if character.isprintable() else "?" for character in name[-50:])
    return (" " if name.startswith("_") else "") + name.replace("$", r"\$")


def result_label(run: PlottedRun) -> str:
    result, doubt = run.analysis, "" if run.analysis.reliable else ", not reliable"
    return f"{plain_label(run.name)}: {format_energy(result.energy, result.error)}{doubt}"


def draw_against(runs: Sequence[PlottedRun], xlabel: str, title: str, draw_rows: DrawRows) -> Figure:
    """One panel, with each run's result as a band."""
    figure = NotebookFigure(figsize=(8, 5), layout="constrained")
    panel = figure.subplots()
    for number, run in enumerate(runs):
        colour, result = f"C{number}", run.analysis
        panel.axhline(result.energy, color=colour, linewidth=1, label=result_label(run))
        panel.axhspan(*(result.energy + sign * (result.error or 0) for sign in (-1, 1)), color=colour, alpha=0.2)
        draw_rows(panel, run, colour)
    panel.xaxis.set_major_locator(MaxNLocator(integer=True))
    return _finished(figure, runs, xlabel, {panel: title})


def draw_towards_zero(
    runs: Sequence[PlottedRun], xlabel: str, titles: tuple[str, str], draw_rows: tuple[DrawRows, DrawRows]
) -> Figure:
    """All the rows and the last few, against a quantity that vanishes at the result."""
    figure = NotebookFigure(figsize=(12, 5), layout="constrained")
    panels = figure.subplots(1, 2)
    for panel, draw in zip(panels, draw_rows, strict=True):
        for number, run in enumerate(runs):
            colour, result = f"C{number}", run.analysis
            panel.errorbar(0, result.energy, result.error, fmt="D", color=colour, capsize=4, label=result_label(run))
            draw(panel, run, colour)
        panel.ticklabel_format(axis="x", scilimits=(-2, 4))
    return _finished(figure, runs, xlabel, dict(zip(panels, titles, strict=True)))


def _finished(figure: Figure, runs: Sequence[PlottedRun], xlabel: str, titles: dict[Axes, str]) -> Figure:
    for panel, title in titles.items():
        panel.set(xlabel=xlabel, ylabel="energy / hartree")
        panel.set_title(title, fontsize="medium")
        panel.ticklabel_format(axis="y", useOffset=False)
    if len(runs) <= MOST_LABELS:
        figure.legend(*figure.axes[0].get_legend_handles_labels(), loc="outside upper center")
    return figure
