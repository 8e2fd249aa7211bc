"""Iterating until what is left unconverged meets the target."""

import math
import time
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from chebyqmc.analysis import Analysis, analyse, has_stalled, reached_target
from chebyqmc.contraction.solver import COLUMNS, Solver
from chebyqmc.engine import History, Listener
from chebyqmc.steering import Goal

_FINEST_ERROR = 1.5e-7  # hartree: a little above the rounding
_NEGLIGIBLE = 0.2  # beside the error that fci takes for the ranks that it cannot reach


def contraction_history(solver: Solver, labels: dict[str, Any], earlier: pd.DataFrame | None = None) -> History:
    return History(COLUMNS, {"reference_energy": solver.problem.reference_energy, "method": "ccmc"} | labels, earlier)


def converge(solver: Solver, history: History, goal: Goal, listener: Listener, threads: Executor | None = None) -> str:
    """Returns the reason for stopping. One iteration is always done, so that there is an energy."""
    began = time.perf_counter()
    while not (solver.standing.iteration and (reason := _finished(history, goal) or listener.interruption())):
        listener.iterated(history.add(solver.iterate(threads), time.perf_counter() - began))
    return reason


def _finished(history: History, goal: Goal) -> str | None:
    analysis = analyse(frame := history.frame(), history.metadata)
    if goal.target_error and reached_target(analysis, goal.target_error):
        return "target_error"
    if len(frame) >= (goal.iterations or math.inf):
        return "iterations"
    if analysis.wrong_state:
        return "wrong_state"
    is_spent = has_stalled(frame) or (frame["stage"].iloc[-1] and _lacks_only_higher_ranks(analysis))
    return "precision" if is_spent or reached_target(analysis, _FINEST_ERROR) else None


def _lacks_only_higher_ranks(analysis: Analysis) -> bool:
    """Of fci, whose first rung is that of selected CI."""
    return any(
        not rung.doubt and rung.budget["equilibration"] < _NEGLIGIBLE * rung.budget["extrapolation"]
        for rung in analysis.rungs[1:][-1:]
    )
