"""Each increment in its subspaces, against the occupation that they leave out."""

from collections.abc import Sequence

import numpy as np
from matplotlib.figure import Figure

from chebyqmc.core.analysis.figure import MOST_LABELS, NotebookFigure, PlottedRun, result_label
from chebyqmc.workflows.fci.increments.error_model import NAMES

_MILLI = 1e3


def draw_increments(runs: Sequence[PlottedRun]) -> Figure:
    figure = NotebookFigure(figsize=(14, 4.5), layout="constrained")
    panels = figure.subplots(1, len(NAMES))
    for number, run in enumerate(runs):
        colour = f"C{number}"
        for panel, increment in zip(panels, run.analysis.increments[1:], strict=False):
            limit, error = _MILLI * increment.energy, _MILLI * increment.error
            orbitals, discarded, energies, errors = np.array(increment.subspaces, float).reshape(-1, 4).T
            panel.errorbar(0, limit, error, fmt="D", color=colour, capsize=4, label=result_label(run))
            panel.errorbar(discarded, _MILLI * energies, _MILLI * errors, fmt="o-", color=colour)
            panel.plot([*discarded[-1:], 0], [*(_MILLI * energies[-1:]), limit], ":", color=colour)
            for count, *place in zip(orbitals, discarded, _MILLI * energies, strict=True) if len(runs) == 1 else ():
                panel.annotate(f"{count:.0f}", (place[0], place[1]), (5, -10), textcoords="offset points")
            panel.set(xlabel="occupation left out", ylabel="millihartree")
            panel.set_title(increment.name + ", with the orbitals kept" * (len(runs) == 1), fontsize="medium")
    if len(runs) <= MOST_LABELS:
        figure.legend(*panels[0].get_legend_handles_labels(), loc="outside upper center")
    return figure
