"""Pictures of the rungs of fci, and of the result that they lead to."""

from collections.abc import Sequence

from matplotlib.figure import Figure

from chebyqmc.analysis import is_ladder, is_swept, lowest_spin, spin_limits
from chebyqmc.report.figure import MOST_LABELS, NotebookFigure, PlottedRun, plain_label
from chebyqmc.report.text import format_energy

_SWEEPS_EXTRAPOLATED = 5


def draw_ladders(runs: Sequence[PlottedRun]) -> Figure:
    """The energies against the second-order energy, and the result at zero. A run with walkers has only that."""
    figure = NotebookFigure(figsize=(12, 5), layout="constrained")
    whole, near = figure.subplots(1, 2)
    for number, run in enumerate(runs):
        colour, result = f"C{number}", run.analysis
        for panel, rungs in ((whole, run.frame), (near, run.frame.tail(3))):
            panel.errorbar(0, result.energy, result.error, fmt="D", color=colour, capsize=4, label=_label(run))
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
    if len(runs) <= MOST_LABELS:
        figure.legend(*whole.get_legend_handles_labels(), loc="outside upper center")
    return figure


def draw_successors(runs: Sequence[PlottedRun]) -> Figure:
    """Each rung before and after its correction, and the result as a band. A run of another kind has only that."""
    figure = NotebookFigure(figsize=(8, 5), layout="constrained")
    panel = figure.subplots()
    for number, run in enumerate(runs):
        colour, result = f"C{number}", run.analysis
        panel.axhline(result.energy, color=colour, linewidth=1, label=_label(run))
        panel.axhspan(*(result.energy + sign * (result.error or 0) for sign in (-1, 1)), color=colour, alpha=0.2)
        for place, rung in enumerate(result.rungs):
            panel.plot(place, rung.uncorrected, "s", color=colour, mfc="none")
            panel.errorbar(place, rung.energy, rung.error, fmt="o", color=colour, capsize=4)
    panel.set(xlabel="rung (0 is the extrapolated selected CI)", ylabel="energy / hartree")
    panel.set_xticks(range(max(len(run.analysis.rungs) for run in runs)))
    panel.set_title("each rung as found (squares), and corrected", fontsize="medium")
    panel.ticklabel_format(axis="y", useOffset=False)
    if len(runs) <= MOST_LABELS:
        figure.legend(loc="outside upper center")
    return figure


def draw_sweeps(runs: Sequence[PlottedRun]) -> Figure:
    """The energies of each spin against the discarded weight, and the result at zero. Other runs have only that."""
    figure = NotebookFigure(figsize=(12, 5), layout="constrained")
    whole, near = figure.subplots(1, 2)
    for number, run in enumerate(runs):
        colour, result = f"C{number}", run.analysis
        for panel in (whole, near):
            panel.errorbar(0, result.energy, result.error, fmt="D", color=colour, capsize=4, label=_label(run))
        for multiplicity, sweeps in run.frame.groupby("multiplicity") if is_swept(run.frame) else ():
            points = sweeps[["discarded_weight", "variational_energy"]].to_numpy()
            whole.plot(*points.T, "o-", color=colour, mfc="none")
            whole.annotate(f"2S + 1 = {multiplicity:g}", points[-1], xytext=(12, -4), textcoords="offset points")
            if multiplicity == lowest_spin(spin_limits(run.frame)):
                near.plot(*points[-_SWEEPS_EXTRAPOLATED:].T, "o-", color=colour, mfc="none")
    for panel, title in ((whole, "all sweeps"), (near, "those extrapolated")):
        panel.set(xlabel="discarded weight", ylabel="energy / hartree")
        panel.set_title(title, fontsize="medium")
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.ticklabel_format(axis="x", scilimits=(-2, 2))
    if len(runs) <= MOST_LABELS:
        figure.legend(*whole.get_legend_handles_labels(), loc="outside upper center")
    return figure


def _label(run: PlottedRun) -> str:
    result, doubt = run.analysis, "" if run.analysis.reliable else ", not reliable"
    return f"{plain_label(run.name)}: {format_energy(result.energy, result.error)}{doubt}"
