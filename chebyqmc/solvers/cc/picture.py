"""The energy of each stage of references, before and after its correction."""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chebyqmc.core.analysis.figure import PlottedRun, draw_against


def draw_stages(runs: Sequence[PlottedRun]) -> Figure:
    title = "each stage as solved (squares), and corrected, with its error and its truncation error (pale)"
    return draw_against(runs, "stage of the references", title, _draw)


def _draw(panel: Axes, run: PlottedRun, colour: str) -> None:
    columns = np.nan_to_num(np.array(run.analysis.stages, float).T)  # a stage may have no truncation error
    numbers, references, _, uncorrected, corrected, errors, truncation_errors = columns
    panel.plot(numbers, uncorrected, "s--", color=colour, mfc="none")
    panel.errorbar(numbers, corrected, truncation_errors, fmt="none", color=colour, alpha=0.25, linewidth=8)
    panel.errorbar(numbers, corrected, errors, fmt="o-", color=colour, capsize=4)
    panel.set_xlim(0.5, max(numbers[-1] + 0.5, panel.get_xlim()[1]))
    for number, count, energy in zip(numbers, references, uncorrected, strict=True):
        panel.annotate(f"{count:.0f} ref.", (number, energy), (6, 4), textcoords="offset points", color=colour)
