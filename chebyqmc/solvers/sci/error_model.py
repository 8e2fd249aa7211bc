"""From the stages of selected CI to the exact energy and its whole error. docs/fci.md explains and calibrates the rule.

Each stage has a total T, variational plus second order, and a second-order energy of size x. As x goes to zero T goes
to the exact energy, along a curve that flattens. The slope between the last two stages therefore overshoots.
"""

import math
from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import (
    Analysis,
    Calibrated,
    Extrapolation,
    StateTable,
    error_budget,
    number_in,
    of_state,
    rounding_doubt,
    rounding_error,
    unmixed_tables,
)
from chebyqmc.core.series import Series
from chebyqmc.errors import InputError
from chebyqmc.solvers.error_model import Comments, ErrorModel, refuse_start, unit_of
from chebyqmc.solvers.sci import calibration

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from chebyqmc.core.analysis.figure import PlottedRun

_NEEDED = (
    "variational_energy",
    "second_order",
    "second_order_error",
    "residual",
    "states",
    "open_shell_states",
    "first_order_weight",
)
_NOTHING_LEFT = 1e-10  # hartree
_DEAD_END = (
    "The selection cannot grow, and is too small for the open shells of its state, so a lower state is likely. "
    "Try method.solver: dmrg."
)
_NOT_YET_WHOLE = "The selection cannot grow, and the rest of the sector has not been searched yet. Run longer."


class _Limit(NamedTuple):
    energy: float
    statistical: float
    extrapolation: float
    equilibration: float = 0.0
    doubt: str | None = None


class StageModel(ErrorModel):
    required = (
        *("iteration", "states", "matrix_entries", "variational_energy", "second_order", "second_order_error"),
        *("first_order_weight", "residual", "s_squared", "spin_mixing", "open_shell_states"),
    )
    columns, energy_column, is_full_ci = (*required, "is_whole"), "variational_energy", True

    def state_tables(self, frame: pd.DataFrame, comments: Comments, start: int | None = None) -> list[StateTable]:
        tables = unmixed_tables(frame, "second_order", comments)
        missing = frame[[of_state("second_order", k) for k in range(len(tables))]].tail(1).abs().sum().sum()
        own = {"can_take_whole": comments.get("can_take_whole") if missing < _NOTHING_LEFT else 0}
        return [table._replace(metadata=table.metadata | own) for table in tables]

    def is_dropped(self, table: StateTable) -> bool:
        return bool(table.frame[["variational_energy", "residual"]].tail(1).isna().all(axis=None))

    def analyse_state(self, frame: pd.DataFrame, comments: Comments, start: int | None) -> Analysis:
        refuse_start(start)
        if not len(frame) or not np.isfinite(frame[list(_NEEDED)].to_numpy(dtype=float)).all():
            raise InputError("a stage has no finite energy. Use the original CSV.")
        last, used = frame.iloc[-1], frame.tail(3)
        first, end = used["iteration"].iloc[[0, -1]].astype(int).tolist()
        if abs(last["second_order"]) + last["second_order_error"] < _NOTHING_LEFT:
            # An eigenvalue lies within the residual's norm.
            limit, first = _Limit(last["variational_energy"], 0.0, 0.0, last["residual"]), end
            name, origin = "diagonalised", "Diagonalised in the whole sector"
            if last.get("is_whole") == 0:  # the tables of earlier releases do not say
                name, origin = "extrapolated", "Selected CI, in a part of the sector that the state does not leave"
                doubt = _NOT_YET_WHOLE if number_in(comments, "can_take_whole") == 1 else None
                limit = limit._replace(doubt=_DEAD_END if lacks_open_shells(last) else doubt)
        else:
            limit, name = _extrapolate(used, unit_of(comments)), "extrapolated"
            origin = f"Extrapolated selected CI with its second-order energy, from stages {first} to {end}"
        rounded = rounding_error(limit.energy - float(comments["reference_energy"]), unit_of(comments))
        budget = error_budget(limit.statistical, limit.extrapolation, max(limit.equilibration, rounded))
        best = Extrapolation(name, first, end, last["variational_energy"], limit.energy, budget, limit.doubt, origin)
        best = best.within(
            Calibrated(
                "the second-order energy", abs(last["second_order"]), calibration.MOST_SECOND_ORDER * unit_of(comments)
            ),
            Calibrated("the weight outside the selection", last["first_order_weight"], calibration.TRIED_WEIGHT),
        )
        rounding = rounding_doubt(frame["variational_energy"], float(comments["reference_energy"]), best.error)
        return Analysis.of_extrapolation(best, comments, end, rounding)

    def error_of_gap(self, table: StateTable, lower_table: StateTable, one: Analysis, lower: Analysis) -> float:
        shared = _shared_variance(table.frame, lower_table.frame) * (one.reliable and lower.reliable)
        return math.sqrt((one.error or 0) ** 2 + (lower.error or 0) ** 2 - 2 * shared)

    def draw(self, runs: "Sequence[PlottedRun]") -> "Figure":
        from chebyqmc.solvers.sci.picture import draw_stages

        return draw_stages(runs)


def _extrapolate(stages: pd.DataFrame, unit: float) -> _Limit:
    variational, second_order, noise = (stages[name].to_numpy(dtype=float) for name in _NEEDED[:3])
    totals, missing, last = variational + second_order, np.abs(second_order), stages.iloc[-1]
    if doubt := _obstacle(totals, missing, last):
        return _Limit(totals[-1], noise[-1], missing[-1] + calibration.UNSETTLED * np.ptp(totals), doubt=doubt)
    slopes, spin_mixing = np.diff(totals) / np.diff(missing), float(np.nan_to_num(last["spin_mixing"]))
    reach = calibration.FLATTENING * missing[2] / (missing[1] - missing[2])
    steepness = abs(slopes[1]) * (1 + abs(slopes[1]))  # a steep curve is one that second order describes badly
    is_recent = last.get("is_whole") == 0  # the table of an earlier release keeps its error
    roughness = calibration.FEW_DETERMINANTS / last["states"] * is_recent
    unresolved = roughness + calibration.PER_COUPLING * last["open_shell_states"] / last["states"] * is_recent
    # If the curve turns down while x falls abruptly, what is left is of a kind that second order barely sees.
    turn = max(slopes[1] - max(slopes[0], 0), 0) * max(missing[1] - calibration.ABRUPT * missing[2], 0) * is_recent
    parts = (
        calibration.OF_SLOPE * steepness,
        calibration.OF_BEND * np.ptp(slopes),
        calibration.OF_SECOND_ORDER,
        # Second order lacks the products of what is missing. While they matter, T can be level far above its limit.
        calibration.OF_SQUARE * max(missing[2] / unit - calibration.LARGE_SECOND_ORDER, 0) * is_recent,
        roughness,
        calibration.OF_SPIN_MIXING * min(spin_mixing, 1),
    )
    return _Limit(
        totals[2] - reach * (totals[1] - totals[2]),
        math.hypot((1 + reach) * noise[2], reach * noise[1]),
        math.hypot(
            missing[2] * math.hypot(*parts), calibration.OF_TURN * turn, unresolved * calibration.UNRESOLVED * unit
        ),
    )


def _shared_variance(one: pd.DataFrame, other: pd.DataFrame) -> float:
    """The covariance of two states' extrapolations. Where both curves slope one way, both tend to miss one way."""

    def from_slope(frame: pd.DataFrame) -> float:
        variational, second_order = (frame[name].to_numpy(dtype=float)[-2:] for name in _NEEDED[:2])
        if len(frame) < 3 or not abs(second_order[-1]) > _NOTHING_LEFT:
            return 0.0
        return float(
            calibration.OF_SLOPE * second_order[-1] * np.diff(variational + second_order)[0] / np.diff(second_order)[0]
        )

    return calibration.CORRELATION * from_slope(one) * from_slope(other)


def lacks_open_shells(stage: "pd.Series | Mapping[str, Any]") -> bool:
    """With many open shells, a small selection can settle on one coupling of their spins, and seem converged."""
    return bool(stage["states"] < calibration.OVER_OPEN_SHELLS * stage["open_shell_states"])


def _obstacle(totals: Series, missing: Series, last: pd.Series) -> str | None:
    if len(totals) < 3:
        return "Fewer than three stages give no extrapolation. Run longer."
    if lacks_open_shells(last):
        open_shell_states = last["open_shell_states"]
        cause = f"The selection is not yet far larger than the {open_shell_states:.0e} states of the unpaired electrons"
    elif last["first_order_weight"] > calibration.MOST_WEIGHT:
        cause = "Too much of the wavefunction lies outside the selection for perturbation theory"
    elif (missing[1:] >= calibration.FALLING * missing[:-1]).any() or abs(
        np.diff(totals) / np.diff(missing)
    ).max() > calibration.STEEPEST:
        cause = "The second-order energy does not yet account for what the selection lacks"
    else:
        return None
    return f"{cause}, so the error is a guess and may be far too small. Run longer, or try method.solver: dmrg."
