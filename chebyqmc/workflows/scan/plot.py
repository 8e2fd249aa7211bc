"""A scan's energies with their error bars; for a binding curve, the fitted well beside them. Needs no display."""

import io
import warnings
from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from chebyqmc.core.analysis.figure import plain_label
from chebyqmc.workflows.scan.binding import Binding, fit_well
from chebyqmc.workflows.scan.curve import Curve, measured_curve
from chebyqmc.workflows.scan.outcome import Outcome, most_states
from chebyqmc.workflows.scan.points import Scan
from chebyqmc.workflows.scan.values import is_number

_LOGARITHMIC = 10  # positive values that span this factor get a logarithmic axis


def draw_png(scan: Scan, outcomes: Sequence[Outcome], binding: Binding | None) -> bytes:
    figure = Figure(figsize=(11 if binding else 7, 4.8), layout="constrained")
    panels = figure.subplots(1, 2 if binding else 1, squeeze=False)[0]
    _draw_points(panels[0], scan, outcomes)
    if binding:
        _draw_well(panels[1], measured_curve(scan, outcomes), binding)
    for panel in panels:
        panel.set(xlabel=f"bond length / {scan.unit}" if scan.unit else scan.key, ylabel="energy / hartree")
        panel.ticklabel_format(axis="y", useOffset=False)
        panel.legend(fontsize="small")
    figure.suptitle(plain_label(scan.stem))
    picture = io.BytesIO()
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(picture, format="png", dpi=120)
    return picture.getvalue()


def _draw_points(panel: Axes, scan: Scan, outcomes: Sequence[Outcome]) -> None:
    values = [point.value for point in scan.points]
    numeric = all(map(is_number, values)) and scan.key != "run.seed"
    places = np.array(values if numeric else range(len(values)), dtype=float)
    order = np.argsort(places)

    def column(name: str) -> np.ndarray:
        return np.array([getattr(outcomes[index], name) for index in order], dtype=float)

    x, energies, errors, reliable = places[order], column("energy"), column("error"), column("reliable") == 1
    methods = {point.deck.method.name for point in scan.points}
    label = f"{methods.pop() if len(methods) == 1 else 'energy'}, one standard error"
    if numeric:
        panel.plot(x[np.isfinite(energies)], energies[np.isfinite(energies)], color="C0", linewidth=0.8)
    for chosen, face, text in ((reliable, "C0", label), (~reliable & np.isfinite(energies), "white", "not reliable")):
        if chosen.any():
            panel.errorbar(
                x[chosen], energies[chosen], errors[chosen], fmt="oC0", mfc=face, markersize=4, capsize=3, label=text
            )
    for state in range(1, most_states(outcomes)):
        excited, bars = np.array([outcomes[index].state(state) for index in order], dtype=float).T
        line = f"o{'-' * numeric}C{(state + 2) % 10}"
        panel.errorbar(x, excited, bars, fmt=line, linewidth=0.8, markersize=4, capsize=3, label=f"state {state + 1}")
    for name, style, text in (("ccsd", "x--C1", "CCSD"), ("ccsd_t", "+:C2", "CCSD(T)")):
        if np.isfinite(column(name)).any():
            panel.plot(x, column(name), style, linewidth=0.8, label=text)
    if not numeric:
        panel.set_xticks(places, [plain_label(value) for value in values], rotation=30, horizontalalignment="right")
    elif not scan.unit and x[0] > 0 and x[-1] >= _LOGARITHMIC * x[0]:
        panel.set_xscale("log")


def _draw_well(panel: Axes, curve: Curve, binding: Binding) -> None:
    well = fit_well(curve.lengths, curve.energies)
    lengths, energies, errors = (column[well.window] for column in curve[:3])
    fine = np.linspace(lengths[0], lengths[-1], 200)
    panel.errorbar(lengths, energies, errors, fmt="oC0", markersize=4, capsize=3, label="the points fitted")
    panel.plot(fine, well.polynomial(1 / fine), color="black", linewidth=0.8, label="polynomial in 1/r")
    length, depth = (binding.constants[name].value for name in ("r_e", "d_e"))
    panel.axvline(
        length, color="C3", linestyle=":", label=f"$r_e$ = {length:.4f}, $D_e$ = {1e3 * depth:.2f} millihartree"
    )
