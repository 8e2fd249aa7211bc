"""Iterating until what is left unconverged meets the target."""

import math
import time
from concurrent.futures import Executor
from typing import Any

import pandas as pd

from chebyqmc.analysis import analyse, has_stalled, reached_target
from chebyqmc.contraction.solver import COLUMNS, Solver
from chebyqmc.engine import History, Listener
from chebyqmc.steering import Goal

_FINEST_ERROR = 1.5e-7  # hartree: a little above the rounding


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
    return "precision" if has_stalled(frame) or reached_target(analysis, _FINEST_ERROR) else None
