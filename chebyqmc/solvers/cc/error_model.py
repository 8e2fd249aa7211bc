"""The table of a coupled cluster run by contraction. Nothing is averaged: its last row has the energy and the error."""

import math
from collections.abc import Mapping
from typing import Any, ClassVar

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import Analysis, Calibrated, Estimate, Extrapolation, error_budget, require_columns
from chebyqmc.errors import InputError
from chebyqmc.solvers.cc import calibration
from chebyqmc.solvers.error_model import Comments, ErrorModel

_NEEDED = ["stage", "numerator", "trial_numerator", "residual", "unconverged"]
_PATIENCE = 25  # iterations, in which the residual must halve
ROUNDED = 1e-5  # a relative residual that may be held up by rounding alone
QUADRUPLES_COLUMNS = ("first_quadruples", "first_quadruples_error", "draws", "terms")

NOT_ONE_REFERENCE = (
    f"A double amplitude is above {calibration.LARGEST_AMPLITUDE}, so what coupled cluster leaves out cannot be "
    "estimated. Use method.solver: selection or dmrg, in an active space if need be."
)


class ContractionModel(ErrorModel):
    """Its table has the columns of one with walkers too, so that programs written for those can read it."""

    columns: ClassVar[tuple[str, ...]] = (
        *("iteration", "imaginary_time", "hamiltonian_applications", "stage", "shift"),
        *("numerator", "reference_population", "energy", "trial_numerator", "trial_denominator", "trial_energy"),
        *("population", "states", "residual", "unconverged", "truncation", "lower_energy", "largest_double"),
    )
    required = ("iteration", "reference_population", *_NEEDED)
    energy_column = "trial_energy"

    def analyse_state(self, frame: pd.DataFrame, comments: Comments, start: int | None) -> Analysis:
        return analyse_iterations(frame, comments, start)

    def extrapolations(self, frame: pd.DataFrame, comments: Comments) -> list[Extrapolation]:
        return _truncations(frame, comments)


class QuadruplesModel(ContractionModel):
    """The further columns serve the increments of fci."""

    columns = (*ContractionModel.columns, *QUADRUPLES_COLUMNS)
    required = (*ContractionModel.required, *QUADRUPLES_COLUMNS)


def is_converged(frame: pd.DataFrame, tolerance: float) -> bool:
    """At its last level."""
    stage, residual, unconverged = (frame[name].iloc[-1] for name in ("stage", "residual", "unconverged"))
    return bool(stage == 1 and residual <= calibration.CALIBRATED and unconverged <= tolerance)


def has_stalled(frame: pd.DataFrame) -> bool:
    residuals = frame["residual"][frame["stage"] == 1].to_numpy()
    return len(residuals) > _PATIENCE and 2 * residuals[-_PATIENCE:].min() >= residuals[:-_PATIENCE].min()


def analyse_iterations(frame: pd.DataFrame, metadata: Mapping[str, Any], start: int | None) -> Analysis:
    """No `start` changes the result, but one past the end is refused, as for any run."""
    require_columns(frame, *_NEEDED)
    if not len(frame) or not np.isfinite(frame[_NEEDED].iloc[-1].to_numpy(dtype=float)).all():
        raise InputError("the last iteration has no finite energy. Use the original CSV.")
    last, origin = frame.iloc[-1], float(metadata["reference_energy"])
    iteration, error = int(last["iteration"]), float(last["unconverged"])
    if start is not None and start > iteration:
        raise InputError(f"the start, {start}, lies past the last iteration, {iteration}. Give an earlier one.")
    trial, projected = (
        Estimate(origin + last[name], math.hypot(error, last[name] - last["trial_numerator"]), iteration)
        for name in ("trial_numerator", "numerator")
    )
    failed, doubt = bool(has_stalled(frame) and last["residual"] > ROUNDED), None
    if failed:
        doubt = "The equations do not converge by contraction. Set method.solver: walkers, or use mr-ccmc or fci."
    elif not last["stage"]:
        doubt = "The run stopped before it reached its truncation, so this is the energy of a lower one. Run longer."
    elif last["residual"] > calibration.CALIBRATED:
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


def _truncations(frame: pd.DataFrame, metadata: Mapping[str, Any]) -> list[Extrapolation]:
    """One for each level beyond the doubles, from its last iteration."""
    require_columns(frame, "stage", "truncation", "lower_energy")
    if frame[["truncation", "lower_energy"]].isna().any(axis=None):
        raise InputError("a cell under 'truncation' or 'lower_energy' is empty. Use the original CSV.")
    found, before = [], frame["lower_energy"].iloc[0] - float(metadata["reference_energy"])
    for truncation, (share, doubt_of_share) in calibration.REMAINDERS.items():
        if not len(rows := frame[frame["truncation"] == truncation]):
            break
        plain = analyse_iterations(rows.assign(stage=1), metadata, None)
        added = plain.energy - rows["lower_energy"].iloc[-1]
        budget = error_budget(
            0, math.hypot(doubt_of_share * added, calibration.OF_LEVEL_BEFORE[truncation] * before), plain.error or 0
        )
        doubt, energy = next(iter(plain.warnings), None), plain.energy + share * added
        origin = f"Coupled cluster with an estimate of its higher excitations, from iteration {plain.iterations}"
        span = plain.start, plain.iterations
        largest = float(rows.iloc[-1].get("largest_double", math.nan))
        doubt = doubt or (NOT_ONE_REFERENCE if largest > calibration.LARGEST_AMPLITUDE else None)
        share_added = abs(added) / max(abs(plain.energy - plain.reference_energy), 1e-12)
        found.append(
            Extrapolation("contraction", *span, plain.energy, energy, budget, doubt, origin).within(
                Calibrated("the largest double amplitude", largest, calibration.TRIED_AMPLITUDE),
                Calibrated(
                    "the last level's share of the correlation energy", share_added, calibration.TRIED_ADDED[truncation]
                ),
            )
        )
        before = added
    return found
