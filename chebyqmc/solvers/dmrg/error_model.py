"""From the sweeps of DMRG to the exact energy and its whole error. docs/dmrg.md explains and calibrates the rule.

The bond dimension doubles in four sweeps. What the energy still lacks is estimated from how far it fell in the last
four, and from how the discarded weight fell with it. Each spin has its own rows, and each of its states
has a column. The lowest are the result.
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import pandas as pd
from numpy.lib.stride_tricks import sliding_window_view

from chebyqmc.core.analysis import (
    Analysis,
    Calibrated,
    Extrapolation,
    StateTable,
    combine_states,
    error_budget,
    number_in,
    of_state,
    own_columns,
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
_MISSED = "A selected CI has a lower energy in this place, so DMRG has missed a state. Try method.solver: selection."
_TOO_FEW = "DMRG has found fewer states than are asked for. Try method.solver: selection."
LACKING = (_MISSED, _TOO_FEW)
_CREEPING = "The energy is still falling steadily, though nothing is discarded. Run longer."


class SweepModel(ErrorModel):
    required = ("iteration", *_NEEDED)
    columns, energy_column, is_full_ci = required, "variational_energy", True

    def analyse(self, frame: pd.DataFrame, comments: Comments, start: int | None = None) -> Analysis:
        refuse_start(start)
        last = int(frame["iteration"].iloc[-1])
        analyses = [
            replace(Analysis.of_extrapolation(limit, comments, last), extrapolations=(limit,))
            for limit in _results(frame, comments)
        ]
        if states_asked(frame) == 1:
            return analyses[0]
        return combine_states(self.state_tables(frame, comments), dict(enumerate(analyses)), {}, self.error_of_gap)

    analyse_state = analyse

    def state_tables(self, frame: pd.DataFrame, comments: Comments, start: int | None = None) -> list[StateTable]:
        return [StateTable(_rows_of(frame, root), dict(comments), np.ones(1)) for root in StateLimits(frame).wanted]

    def extrapolations(self, frame: pd.DataFrame, comments: Comments) -> list[Extrapolation]:
        return _results(frame, comments)[:1]

    def draw(self, runs: "Sequence[PlottedRun]") -> "Figure":
        from chebyqmc.solvers.dmrg.picture import draw_sweeps

        return draw_sweeps(runs)


class Root(NamedTuple):
    multiplicity: int
    number: int  # among the states of that spin


def states_asked(frame: pd.DataFrame) -> int:
    return sum(of_state("variational_energy", number) in frame for number in range(frame.shape[1]))


def _rows_of(frame: pd.DataFrame, root: Root) -> pd.DataFrame:
    """Empty if the last sweep of its spin lacks it."""
    rows = own_columns(frame[frame["multiplicity"] == root.multiplicity], root.number)
    has_it = rows["variational_energy"].notna()
    return rows[has_it & has_it.iloc[-1]]


class StateLimits:
    """Of every state that has been swept. The `wanted` are the lowest, in their order."""

    def __init__(self, frame: pd.DataFrame) -> None:
        if not np.isfinite(frame[_NEEDED].to_numpy(dtype=float)).all():
            raise InputError("a sweep has no finite energy. Use the original CSV.")
        self.multiplicities, self._asked = sorted(set(frame["multiplicity"].astype(int))), states_asked(frame)
        roots = (Root(one, number) for one in self.multiplicities for number in range(self._asked))
        self.of = {root: _extrapolate(rows) for root in roots if len(rows := _rows_of(frame, root))}
        self.wanted = sorted(self.of, key=lambda root: self.of[root].energy)[: self._asked]

    def is_higher_spin_due(self, comments: Comments) -> bool:
        """While the highest so far has a wanted state, or a state of selected CI is of a higher one."""
        highest, of_selected = (
            self.multiplicities[-1],
            math.sqrt(1 + 4 * abs(number_in(comments, "selected_s_squared"))),
        )
        is_likely = any(root.multiplicity == highest for root in self.wanted) or of_selected > highest + 1
        return is_likely and not highest >= number_in(comments, "highest_multiplicity")

    def threats(self, place: int) -> dict[Root, float]:
        """The error that each state puts on the wanted one: its own if it is that, and less the further off it lies."""
        energy = self.of[self.wanted[place]].energy
        return {root: limit.error - abs(limit.energy - energy) / _CLEAR for root, limit in self.of.items()}

    def least_certain(self) -> Root:
        """One that cannot yet be extrapolated comes first, unless even the guess of its error rules it out."""
        each = [self.threats(place) for place in range(len(self.wanted))]
        threats = {root: max(own[root] for own in each) for root in self.of}
        return max(self.of, key=lambda root: (bool(self.of[root].doubt) and threats[root] > 0, threats[root]))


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


def _results(frame: pd.DataFrame, comments: Comments) -> list[Extrapolation]:
    """Each with an error that also holds the chance of another state taking its place."""
    limits, origin, found = StateLimits(frame), float(comments["reference_energy"]), []
    shared = limits.of[limits.least_certain()].doubt
    if limits.is_higher_spin_due(comments):
        shared = shared or "A higher spin may lie lower, and is not yet tried. Run longer, or set system.multiplicity."
    if len(limits.wanted) < states_asked(frame):
        shared = shared or _TOO_FEW
    for place, best in enumerate(limits.of[root] for root in limits.wanted):
        error, rounding = max(limits.threats(place).values()), rounding_error(best.energy - origin, unit_of(comments))
        doubt = shared or rounding_doubt(frame["variational_energy"], origin, error + rounding)
        bound = number_in(comments, of_state("selected_bound", place)) if states_asked(frame) > 1 else math.inf
        best = best._replace(
            budget=error_budget(0, error, rounding),
            doubt=doubt or (_MISSED if best.energy - 2 * _CLEAR * (error + rounding) > bound else None),
            origin=f"Extrapolated DMRG, from iterations {best.start} to {best.end}",
        )
        found.append(best.within(Calibrated("the error itself", error, calibration.MOST_ERROR * unit_of(comments))))
    return found
