"""Each term against the basis, or without the limit each species' share of the error, or a spin ladder."""

import math

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chebyqmc.core.analysis import format_energy
from chebyqmc.core.analysis.figure import NotebookFigure, plain_label
from chebyqmc.core.units import PER_HARTREE
from chebyqmc.workflows.composite.ladder import CONVENTION, coupling_of, rungs_of
from chebyqmc.workflows.composite.limit import Term
from chebyqmc.workflows.composite.records import Records
from chebyqmc.workflows.composite.report import basis_names, in_unit, whole_estimate

_UNIT = "kcal/mol"


def draw_records(records: Records) -> Figure:
    if records.ladder:
        return _draw_ladder(records)
    whole, panels = whole_estimate(records), max(len(whole_estimate(records).terms), 1)
    figure = NotebookFigure(figsize=(max(4.2 * panels, 8), 4.5), layout="constrained")
    axes = figure.subplots(1, panels, squeeze=False)[0]
    for panel, term in zip(axes, whole.terms, strict=False):
        _draw_term(panel, term, basis_names(records, whole), _UNIT if records.is_difference else "hartree")
    if not whole.terms:
        errors = [abs(records.weights[run.species]) * run.error * PER_HARTREE[_UNIT] for run in records.runs]
        axes[0].barh(range(len(errors)), [0 if math.isnan(one) else one for one in errors])
        axes[0].set_yticks(range(len(errors)), [plain_label(run.species) for run in records.runs])
        axes[0].set(xlabel=f"its error, times its weight / {_UNIT}")
    result = (
        in_unit(whole.energy, whole.error, _UNIT) if records.is_difference else format_energy(whole.energy, whole.error)
    )
    figure.suptitle(result + ", not reliable" * (not whole.reliable))
    return figure


def _draw_ladder(records: Records) -> Figure:
    """Against S(S + 1), so that Heisenberg's model is a straight line."""
    figure, rungs, scale = (
        NotebookFigure(figsize=(8, 4.5), layout="constrained"),
        rungs_of(records),
        PER_HARTREE["per cm"],
    )
    panel, spins = figure.subplots(), np.array([(rung.multiplicity**2 - 1) / 4 for rung in rungs])
    gaps, errors = scale * np.array([(gap.energy, gap.error or 0) if gap else (0, 0) for _, _, gap in rungs]).T
    panel.errorbar(spins, gaps, errors, fmt="oC0", capsize=4)
    for rung, place in zip(rungs, zip(spins, gaps, strict=True), strict=True):
        panel.annotate(f"2S + 1 = {rung.multiplicity}", place, (6, -10), textcoords="offset points", fontsize="small")
    if coupling := coupling_of(records):
        panel.plot(spins, gaps.mean() - scale * coupling.j.energy * (spins - spins.mean()), ":C1")
        figure.suptitle(f"J = {in_unit(coupling.j.energy, coupling.j.error, 'per cm')}, for {CONVENTION}")
    panel.set(xlabel="$S(S+1)$", ylabel="energy above the lowest state / per cm")
    panel.margins(x=0.12)
    return figure


def _draw_term(panel: Axes, term: Term, bases: dict[int, str], unit: str) -> None:
    scale = PER_HARTREE.get(unit, 1)
    places, values = [cardinal**-3 for cardinal in term.series], [scale * value for value in term.series.values()]
    panel.plot(places, values, "o-C0")
    panel.plot([places[-1], 0], [values[-1], scale * term.limit], ":C0")
    panel.errorbar(0, scale * term.limit, scale * term.error, fmt="DC1", capsize=4)
    for cardinal, place, value in zip(term.series, places, values, strict=True):
        panel.annotate(
            plain_label(bases[cardinal]), (place, value), (6, 4), textcoords="offset points", fontsize="small"
        )
    panel.set(xlabel="$X^{-3}$, for the cardinal number $X$", ylabel=unit, xlim=(-0.01, 1.3 * min(bases) ** -3))
    panel.set_title(term.name, fontsize="medium")
    panel.ticklabel_format(axis="y", useOffset=False)
