"""From the sweeps of DMRG to the exact energy and its whole error. docs/dmrg.md explains and calibrates the rule.

The bond dimension doubles in four sweeps. What the energy still lacks is estimated from how far it fell in the last
four, and from how the discarded weight fell with it. Each spin has its own rows, and the lowest is the result.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from chebyqmc.core.analysis import (
    Analysis,
    Calibrated,
    Extrapolation,
    error_budget,
    number_in,
    rounding_doubt,
    rounding_error,
)
from chebyqmc.errors import InputError
from chebyqmc.solvers.dmrg import calibration
from chebyqmc.solvers.error_model import Comments, ErrorModel, refuse_start, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from chebyqmc.core.analysis.figure import PlottedRun

_NEEDED = ["multiplicity", "bond_dimension", "variational_energy", "discarded_weight"]
DOUBLING = 4  # sweeps
_CLEAR = 2.0  # errors, by which another spin must lie higher to be ruled out
_CREEPING = "The energy is still falling steadily, though nothing is discarded. Run longer."


class SweepModel(ErrorModel):
    required = ("iteration", *_NEEDED)
    columns, energy_column, is_full_ci = required, "variational_energy", True

    def analyse_state(self, frame: pd.DataFrame, comments: Comments, start: int | None) -> Analysis:
        refuse_start(start)
        limit = _lowest_limit(frame, comments)
        return replace(
            Analysis.of_extrapolation(limit, comments, int(frame["iteration"].iloc[-1])), extrapolations=(limit,)
        )

    def extrapolations(self, frame: pd.DataFrame, comments: Comments) -> list[Extrapolation]:
        return [_lowest_limit(frame, comments)]

    def draw(self, runs: "Sequence[PlottedRun]") -> "Figure":
        from chebyqmc.solvers.dmrg.picture import draw_sweeps

        return draw_sweeps(runs)


def spin_limits(frame: pd.DataFrame) -> dict[int, Extrapolation]:
    """By multiplicity."""
    if not np.isfinite(frame[_NEEDED].to_numpy(dtype=float)).all():
        raise InputError("a sweep has no finite energy. Use the original CSV.")
    return {int(rows["multiplicity"].iloc[0]): _extrapolate(rows) for _, rows in frame.groupby("multiplicity")}


def _extrapolate(rows: pd.DataFrame) -> Extrapolation:
    """Sweeps may rest for a while before they find a state that they lack, so the error may not shrink at once."""
    iterations, dimensions, energies, weights = (
        rows[name].to_numpy(dtype=float) for name in ("iteration", *_NEEDED[1:])
    )
    start, end, energy = int(iterations[-DOUBLING - 1 :][0]), int(iterations[-1]), float(energies[-1])
    if len(rows) <= DOUBLING:
        guess = error_budget(0, calibration.UNSETTLED * np.ptp(energies) + calibration.PER_WEIGHT * weights[-1], 0)
        doubt = "There are too few sweeps for an extrapolation, so the error is a guess. Run longer."
        return Extrapolation("dmrg", start, end, energy, energy, guess, doubt)
    falls = np.ptp(sliding_window_view(energies, DOUBLING + 1), axis=1)
    left = min(weights[-1] / max(weights[-DOUBLING - 1], 1e-300), calibration.MOST_WEIGHT_LEFT)
    by_line, remembered = (
        falls[-1] * left / (1 - left),
        max(falls / calibration.FORGETTING ** np.arange(len(falls))[::-1]),
    )
    share = calibration.DOUBT * (1 + calibration.FEW_STATES / max(dimensions[-1], 1))
    budget = error_budget(0, share * math.hypot(remembered, by_line), 0)
    return Extrapolation(
        "dmrg",
        start,
        end,
        energy,
        float(energy - calibration.OF_FALL * falls[-1] - calibration.OF_LINE * by_line),
        budget,
        _CREEPING if _is_creeping(energies, weights) else None,
    )


def _is_creeping(energies: np.ndarray, weights: np.ndarray) -> bool:
    """With nothing discarded, a steady fall is the state turning slowly away from another that lies just above it."""
    before, last = -np.diff(energies[-3:])
    return bool(
        weights[-1] < calibration.UNCUT and last > max(calibration.STEADY * before, rounding_error(energies[-1]))
    )


def lowest_spin(limits: dict[int, Extrapolation]) -> int:
    return min(limits, key=lambda multiplicity: limits[multiplicity].energy)


def is_higher_spin_due(limits: dict[int, Extrapolation], comments: Comments) -> bool:
    """While the highest so far has the lowest energy, or the state of selected CI is of a higher one."""
    highest, of_selected = max(limits), math.sqrt(1 + 4 * abs(number_in(comments, "selected_s_squared")))
    is_likely = lowest_spin(limits) == highest or of_selected > highest + 1
    return is_likely and not highest >= number_in(comments, "highest_multiplicity")


def _threats(limits: dict[int, Extrapolation]) -> dict[int, float]:
    """The error that each spin puts on the result: its own if it is lowest, and less the higher it lies."""
    lowest = limits[lowest_spin(limits)].energy
    return {spin: limit.error - (limit.energy - lowest) / _CLEAR for spin, limit in limits.items()}


def least_certain(limits: dict[int, Extrapolation]) -> int:
    """One that cannot yet be extrapolated comes first, unless even the guess of its error rules it out."""
    threats = _threats(limits)
    return max(limits, key=lambda spin: (bool(limits[spin].doubt) and threats[spin] > 0, threats[spin]))


def _lowest_limit(frame: pd.DataFrame, metadata: Mapping[str, Any]) -> Extrapolation:
    """With an error that also holds the chance of another spin being lower."""
    limits = spin_limits(frame)
    spin = lowest_spin(limits)
    best, doubt = limits[spin], limits[least_certain(limits)].doubt
    if is_higher_spin_due(limits, metadata):
        doubt = doubt or "A higher spin may lie lower, and is not yet tried. Run longer, or set system.multiplicity."
    error, equilibration = (
        max(_threats(limits).values()),
        rounding_error(best.energy - float(metadata["reference_energy"]), unit_of(metadata)),
    )
    doubt = doubt or rounding_doubt(
        frame["variational_energy"], float(metadata["reference_energy"]), error + equilibration
    )
    return best._replace(
        budget=error_budget(0, error, equilibration),
        doubt=doubt,
        origin=f"Extrapolated DMRG, from iterations {best.start} to {best.end}",
    ).within(Calibrated("the error itself", error, calibration.MOST_ERROR * unit_of(metadata)))
