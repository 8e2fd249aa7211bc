"""From the last row of NEVPT2 to its result. It needs neither a kernel nor PySCF."""

import math
from dataclasses import replace
from typing import ClassVar

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import (
    Analysis,
    Extrapolation,
    StateTable,
    error_budget,
    require_columns,
    rounding_doubt,
    rounding_error,
    unmixed_tables,
)
from chebyqmc.errors import InputError
from chebyqmc.solvers.error_model import Comments, ErrorModel, refuse_start

_MOST_WEIGHT = 0.1  # of one perturber in the first-order wavefunction
_UNFINISHED = "NEVPT2 still lacks some perturbers, so the error is a guess. Run longer."
_INTRUDER = (
    "NEVPT2 has an intruder state: the smallest gap of a perturber is {:.3f} hartree, and the largest weight {:.2g}. "
    "The active space lacks an orbital that this state needs, so enlarge it."
)


def is_intruder(smallest_gap: float, largest_weight: float) -> bool:
    return smallest_gap <= 0 or largest_weight > _MOST_WEIGHT


class PerturberModel(ErrorModel):
    columns: ClassVar[tuple[str, ...]] = (
        *("active_space_energy", "perturbed_energy", "perturbers_left"),
        *("smallest_gap", "largest_weight", "unconverged"),
    )
    required = columns
    energy_column, intruder = "perturbed_energy", _INTRUDER

    def state_tables(self, frame: pd.DataFrame, comments: Comments, start: int | None = None) -> list[StateTable]:
        return unmixed_tables(frame, self.energy_column, comments)

    def analyse_state(self, frame: pd.DataFrame, comments: Comments, start: int | None) -> Analysis:
        refuse_start(start)
        require_columns(frame, "iteration", *self.columns)
        last = frame[["iteration", *self.columns]].tail(1).to_numpy(dtype=float).ravel()
        if not (len(last) and np.isfinite(last).all()):
            raise InputError("its last row has no finite energy. Use the original CSV.")
        iteration, active, energy, left, gap, weight, unconverged, *of_levels = last.tolist()
        truncation, noise = of_levels[1:] or (0.0, 0.0)
        truncation = math.hypot(truncation, (energy - active) * bool(left))
        budget = error_budget(noise, truncation, unconverged + rounding_error(energy - active))
        doubt = _UNFINISHED if left else self.intruder.format(gap, weight) if is_intruder(gap, weight) else None
        origin = f"Strongly contracted NEVPT2, on an energy of {active:.8f} in the active space"
        best = Extrapolation("nevpt2", int(iteration), int(iteration), active, energy, budget, doubt, origin)
        rounded = rounding_doubt(frame[self.energy_column], float(comments["reference_energy"]), best.error)
        return replace(Analysis.of_extrapolation(best, comments, int(iteration), rounded), method="nevpt2")


class LevelModel(PerturberModel):
    """On a matrix product state."""

    columns = required = (*PerturberModel.columns, "level_states", "level_error", "level_noise")
    intruder = f"{_INTRUDER} It may also be a false one, from a truncated state: if so, a smaller target removes it."
