"""The energies of each spin against the discarded weight, and the result at zero."""

from collections.abc import Sequence

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chebyqmc.core.analysis.figure import PlottedRun, draw_towards_zero
from chebyqmc.solvers.dmrg.error_model import StateLimits

_SWEEPS_EXTRAPOLATED = 5
_POINT = ["discarded_weight", "variational_energy"]


def draw_sweeps(runs: Sequence[PlottedRun]) -> Figure:
    return draw_towards_zero(runs, "discarded weight", ("all sweeps", "those extrapolated"), (_draw_all, _draw_last))


def _draw_all(panel: Axes, run: PlottedRun, colour: str) -> None:
    for multiplicity, sweeps in run.frame.groupby("multiplicity"):
        points = sweeps[_POINT].to_numpy()
        panel.plot(*points.T, "o-", color=colour, mfc="none")
        panel.annotate(f"2S + 1 = {multiplicity:g}", points[-1], xytext=(12, -4), textcoords="offset points")


def _draw_last(panel: Axes, run: PlottedRun, colour: str) -> None:
    sweeps = run.frame[run.frame["multiplicity"] == StateLimits(run.frame).wanted[0].multiplicity]
    panel.plot(*sweeps[_POINT].to_numpy()[-_SWEEPS_EXTRAPOLATED:].T, "o-", color=colour, mfc="none")
