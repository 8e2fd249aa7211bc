"""The table of a coupled cluster run by contraction. Nothing is averaged: its last row has the energy and the error."""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from chebyqmc.analysis.estimators import Estimate
from chebyqmc.analysis.result import Analysis
from chebyqmc.errors import InputError

_NEEDED = ["stage", "numerator", "trial_numerator", "residual", "unconverged"]
_CALIBRATED = 0.02  # the relative residual up to which the error is
_PATIENCE = 25  # iterations, in which the residual must halve
_ROUNDED = 1e-5  # a relative residual that may be held up by rounding alone


def is_contracted(frame: pd.DataFrame) -> bool:
    return "unconverged" in frame


def require_columns(frame: pd.DataFrame, *needed: str) -> None:
    if missing := [name for name in needed if name not in frame]:
        raise InputError(f"the column '{missing[0]}' is missing. Use the original CSV.")


def has_stalled(frame: pd.DataFrame) -> bool:
    residuals = frame["residual"][frame["stage"] == 1].to_numpy()
    return len(residuals) > _PATIENCE and 2 * residuals[-_PATIENCE:].min() >= residuals[:-_PATIENCE].min()


def analyse_contraction(frame: pd.DataFrame, metadata: Mapping[str, Any], start: int | None = None) -> Analysis:
    """No `start` changes the result, but one past the end is refused, as for any run."""
    require_columns(frame, *_NEEDED)
    if not len(frame) or not np.isfinite(frame[_NEEDED].iloc[-1].to_numpy(dtype=float)).all():
        raise InputError("the last iteration has no finite energy. Use the original CSV.")
    last, origin = frame.iloc[-1], float(metadata["reference_energy"])
    iteration, error = int(last["iteration"]), float(last["unconverged"])
    if start is not None and start > iteration:
        raise InputError(f"the start, {start}, lies past the last iteration, {iteration}. Give an earlier one.")
    trial, projected = (
        Estimate(
            origin + last[name],
            math.hypot(error, last[name] - last["trial_numerator"]),
            iteration,
            None,
            None,
            None,
            (),
        )
        for name in ("trial_numerator", "numerator")
    )
    failed, doubt = bool(has_stalled(frame) and last["residual"] > _ROUNDED), None
    if failed:
        doubt = "The equations do not converge by contraction. Set method.solver: walkers, or use mr-ccmc or fci."
    elif not last["stage"]:
        doubt = "The run stopped before it reached its truncation, so this is the energy of a lower one. Run longer."
    elif last["residual"] > _CALIBRATED:
        doubt = "The amplitudes are too far from converged to trust the error bar. Run longer."
    elif metadata.get("rounding", 0.0) > error:
        doubt = "The table has lost digits that are worth more than the error bar. Use the original CSV."
    return Analysis(
        energy=float(trial.energy),
        error=error,
        reliable=doubt is None,
        warnings=(doubt,) if doubt else (),
        reference_energy=origin,
        method="ccmc",
        start=iteration,
        iterations=iteration,
        averaged=1,
        iterations_needed=None if doubt else 0,
        estimator="trial",
        estimators={"trial": trial, "projected": projected, "shift": projected},  # the reference is held, so S = E
        population_bias=None,
        efficiency=None,
        wrong_state=failed,
        error_budget={"statistical": 0.0, "extrapolation": 0.0, "equilibration": error, "population_control": 0.0},
        contracted=True,
    )
