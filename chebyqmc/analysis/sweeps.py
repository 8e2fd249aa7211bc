"""From the sweeps of DMRG to the exact energy and its whole error. docs/dmrg.md explains and calibrates the rule.

The bond dimension doubles in four sweeps. What the energy still lacks is estimated from how far it fell in the last
four, and from how the discarded weight fell with it. Each spin has its own rows, and the lowest is the result.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from chebyqmc.analysis.ladder import rounding_doubt
from chebyqmc.analysis.result import Rung, error_budget
from chebyqmc.analysis.state import number_in
from chebyqmc.errors import InputError

_NEEDED = ["multiplicity", "bond_dimension", "variational_energy", "discarded_weight"]
_DOUBLING = 4  # sweeps
_OF_FALL, _OF_LINE = 0.1, 0.45  # what is left: over the fall, and over what a line through the weights would leave
_DOUBT, _FEW_STATES = 0.25, 60  # its error, over each of those; and the bond dimension at which that is doubled
_FORGETTING = 1.7  # in each sweep, of an earlier fall
_MOST_WEIGHT_LEFT = 0.7  # of the weight that was discarded four sweeps earlier
_PRECISION = 1e-7  # hartree
_UNSETTLED, _PER_WEIGHT = 3.0, 100.0  # before there is an extrapolation: the error over the fall, and over the weight
_CLEAR = 2.0  # errors, by which another spin must lie higher to be ruled out


def is_swept(frame: pd.DataFrame) -> bool:
    return "discarded_weight" in frame


def spin_limits(frame: pd.DataFrame) -> dict[int, Rung]:
    """By multiplicity."""
    if not np.isfinite(frame[_NEEDED].to_numpy(dtype=float)).all():
        raise InputError("a sweep has no finite energy. Use the original CSV.")
    return {int(rows["multiplicity"].iloc[0]): _extrapolate(rows) for _, rows in frame.groupby("multiplicity")}


def _extrapolate(rows: pd.DataFrame) -> Rung:
    """Sweeps may rest for a while before they find a state that they lack, so the error may not shrink at once."""
    iterations, states, energies, weights = (rows[name].to_numpy(dtype=float) for name in ("iteration", *_NEEDED[1:]))
    start, end, energy = int(iterations[-_DOUBLING - 1 :][0]), int(iterations[-1]), float(energies[-1])
    if len(rows) <= _DOUBLING:
        guess = error_budget(0, _UNSETTLED * np.ptp(energies) + _PER_WEIGHT * weights[-1], _PRECISION)
        doubt = "There are too few sweeps for an extrapolation, so the error is a guess. Run longer."
        return Rung("dmrg", start, end, energy, energy, guess, doubt)
    falls = np.ptp(sliding_window_view(energies, _DOUBLING + 1), axis=1)
    left = min(weights[-1] / max(weights[-_DOUBLING - 1], 1e-300), _MOST_WEIGHT_LEFT)
    by_line, remembered = falls[-1] * left / (1 - left), max(falls / _FORGETTING ** np.arange(len(falls))[::-1])
    share = _DOUBT * (1 + _FEW_STATES / max(states[-1], 1))
    budget = error_budget(0, share * math.hypot(remembered, by_line), _PRECISION)
    return Rung("dmrg", start, end, energy, float(energy - _OF_FALL * falls[-1] - _OF_LINE * by_line), budget, None)


def lowest_spin(limits: dict[int, Rung]) -> int:
    return min(limits, key=lambda multiplicity: limits[multiplicity].energy)


def _threats(limits: dict[int, Rung]) -> dict[int, float]:
    """The error that each spin puts on the result: its own if it is lowest, and less the higher it lies."""
    lowest = limits[lowest_spin(limits)].energy
    return {spin: limit.error - (limit.energy - lowest) / _CLEAR for spin, limit in limits.items()}


def least_certain(limits: dict[int, Rung]) -> int:
    """One that cannot yet be extrapolated comes first, unless even the guess of its error rules it out."""
    threats = _threats(limits)
    return max(limits, key=lambda spin: (bool(limits[spin].doubt) and threats[spin] > 0, threats[spin]))


def lowest_limit(frame: pd.DataFrame, metadata: Mapping[str, Any]) -> Rung:
    """With an error that also holds the chance of another spin being lower."""
    limits = spin_limits(frame)
    spin = lowest_spin(limits)
    best, doubt = limits[spin], limits[least_certain(limits)].doubt
    if spin == max(limits) and not spin >= number_in(metadata, "highest_multiplicity"):
        doubt = doubt or "A higher spin may lie lower, and is not yet tried. Run longer, or set system.multiplicity."
    error, equilibration = max(_threats(limits).values()), best.budget["equilibration"]
    doubt = doubt or rounding_doubt(frame["variational_energy"], float(metadata["reference_energy"]), error)
    return best._replace(
        budget=error_budget(0, math.sqrt(max(error**2 - equilibration**2, 0)), equilibration), doubt=doubt
    )
