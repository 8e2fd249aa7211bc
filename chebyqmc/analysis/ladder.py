"""From the rungs of a ladder to the exact energy and its whole error. docs/fci.md explains and calibrates the rule.

Each rung has a total T, variational plus second order, and a second-order energy of size x. As x goes to zero T goes
to the exact energy, along a curve that flattens. The slope between the last two rungs therefore overshoots.
"""

import math
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chebyqmc.analysis.estimators import Estimate
from chebyqmc.analysis.result import Analysis
from chebyqmc.errors import InputError
from chebyqmc.series import Series

_NEEDED = (
    "variational_energy",
    "second_order",
    "second_order_error",
    "residual",
    "states",
    "open_shell_states",
    "first_order_weight",
)
_FLATTENING = 0.7  # of the last slope, is what the rest of the curve is taken to have
_OF_SLOPE, _OF_BEND, _OF_SECOND_ORDER, _OF_SPIN_MIXING = 0.4, 0.4, 0.025, 1.5  # the parts of the error, over x
_FALLING, _STEEPEST = 0.8, 2.0  # x must shrink by this factor in each rung, and T fall no faster than this
_OVER_OPEN_SHELLS = 10.0  # the selection's size, over that of the complete space of the unpaired electrons
_MOST_WEIGHT = 0.05  # of the first-order vector: the error is not calibrated beyond it
_CORRELATION = 0.5  # between the errors that two states take from their slopes
_UNSETTLED = 3.0  # times the fall of T over two rungs: the error where no extrapolation holds
_PRECISION = 1e-7  # hartree: that of the matrix elements
_NOTHING_LEFT = 1e-10  # hartree


class _Limit(NamedTuple):
    energy: float
    statistical: float
    extrapolation: float
    equilibration: float = _PRECISION
    doubt: str | None = None


def is_ladder(frame: pd.DataFrame) -> bool:
    return "second_order" in frame


def analyse_ladder(frame: pd.DataFrame, metadata: Mapping[str, Any], start: int | None = None) -> Analysis:
    if start is not None:
        raise InputError("--start chooses iterations to average, and a ladder has none. Leave it out.")
    if not len(frame) or not np.isfinite(frame[list(_NEEDED)].to_numpy(dtype=float)).all():
        raise InputError("a rung has no finite energy. Use the original CSV.")
    last, used = frame.iloc[-1], frame.tail(3)
    is_exact = abs(last["second_order"]) + last["second_order_error"] < _NOTHING_LEFT
    if is_exact:  # an eigenvalue lies within the residual's norm
        used, limit = frame.tail(1), _Limit(last["variational_energy"], 0.0, 0.0, max(last["residual"], _PRECISION))
    else:
        limit = _extrapolate(used)
    budget = {name: float(getattr(limit, name)) for name in ("statistical", "extrapolation", "equilibration")}
    error, name, first = math.hypot(*budget.values()), "diagonalised" if is_exact else "extrapolated", used.iloc[0]
    doubts = [limit.doubt, rounding_doubt(frame["variational_energy"], float(metadata["reference_energy"]), error)]
    estimate = Estimate(float(limit.energy), error, int(first["iteration"]), None, None, None, ())
    return Analysis(
        energy=estimate.energy,
        error=error,
        reliable=not any(doubts),
        warnings=tuple(filter(None, doubts)),
        reference_energy=float(metadata["reference_energy"]),
        method="fci",
        start=estimate.start,
        iterations=int(last["iteration"]),
        averaged=len(used),
        iterations_needed=None if any(doubts) else 0,
        estimator=name,
        estimators={name: estimate},
        population_bias=None,
        efficiency=None,
        error_budget=budget | {"population_control": 0.0},
    )


def _extrapolate(rungs: pd.DataFrame) -> _Limit:
    variational, second_order, noise = (rungs[name].to_numpy(dtype=float) for name in _NEEDED[:3])
    totals, owed, last = variational + second_order, np.abs(second_order), rungs.iloc[-1]
    if doubt := _obstacle(totals, owed, last):
        return _Limit(totals[-1], noise[-1], owed[-1] + _UNSETTLED * np.ptp(totals), doubt=doubt)
    slopes, spin_mixing = np.diff(totals) / np.diff(owed), float(np.nan_to_num(last["spin_mixing"]))
    lever = _FLATTENING * owed[2] / (owed[1] - owed[2])
    steepness = abs(slopes[1]) * (1 + abs(slopes[1]))  # a steep curve is one that second order describes badly
    parts = (_OF_SLOPE * steepness, _OF_BEND * np.ptp(slopes), _OF_SECOND_ORDER, _OF_SPIN_MIXING * min(spin_mixing, 1))
    return _Limit(
        totals[2] - lever * (totals[1] - totals[2]),
        math.hypot((1 + lever) * noise[2], lever * noise[1]),
        owed[2] * math.hypot(*parts),
    )


def shared_variance(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """The covariance of two states' extrapolations. Where both curves slope one way, both tend to miss one way."""

    def from_slope(frame: pd.DataFrame) -> float:
        variational, second_order = (frame[name].to_numpy(dtype=float)[-2:] for name in _NEEDED[:2])
        if len(frame) < 3 or not abs(second_order[-1]) > _NOTHING_LEFT:
            return 0.0
        return float(_OF_SLOPE * second_order[-1] * np.diff(variational + second_order)[0] / np.diff(second_order)[0])

    return _CORRELATION * from_slope(one) * from_slope(other)


def lacks_open_shells(rung: pd.Series) -> bool:
    """With many open shells, a small selection can settle on one coupling of their spins, and seem converged."""
    return bool(rung["states"] < _OVER_OPEN_SHELLS * rung["open_shell_states"])


def _obstacle(totals: Series, owed: Series, last: pd.Series) -> str | None:
    if len(totals) < 3:
        return "Fewer than three rungs give no extrapolation. Run longer."
    if lacks_open_shells(last):
        open_shell_states = last["open_shell_states"]
        cause = f"The selection is not yet far larger than the {open_shell_states:.0e} states of the unpaired electrons"
    elif last["first_order_weight"] > _MOST_WEIGHT:
        cause = "Too much of the wavefunction lies outside the selection for perturbation theory"
    elif (owed[1:] >= _FALLING * owed[:-1]).any() or abs(np.diff(totals) / np.diff(owed)).max() > _STEEPEST:
        cause = "The second-order energy does not yet account for what the selection lacks"
    else:
        return None
    return f"{cause}, so the error is a guess and may be far too small. Climb on, or try method.solver: dmrg."


def rounding_doubt(energies: pd.Series, reference_energy: float, error: float) -> str | None:
    """A spreadsheet may have kept only the digits that it showed. A small model's energies may truly be round."""
    places = next((places for places in range(8) if (energies == energies.round(places)).all()), None)
    if (
        places is None
        or 10.0**-places < error
        or (len(energies) == 1 and reference_energy == round(reference_energy, 7))
    ):
        return None
    return "The table has lost digits that are worth more than the error bar. Use the original CSV."
