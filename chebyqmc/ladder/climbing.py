"""Climbing until the whole error meets the target, or the next rung would not fit in the time or the memory."""

import math
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np
import pandas as pd

from chebyqmc.analysis import Analysis, analyse, reached_target
from chebyqmc.engine import History, Listener
from chebyqmc.ladder.rungs import GROWTH, Ladder
from chebyqmc.properties import density_bytes
from chebyqmc.steering import Goal

_BYTES_PER_ENTRY = 5.0  # half of the matrix is stored, in blocks that have grown by steps
_BYTES_PER_DETERMINANT, _BYTES_PER_WORD = 1500, 1500  # mostly the terms that lead out of the selection
_BYTES_PER_FURTHER_STATE = 600  # its vectors in Davidson's method, and its candidates
_DENSER = 1.5  # each row of the matrix, from one rung to the next
_SLOWER = 1.4  # each determinant, likewise
_SLOWEST_FALL, _FASTEST_FALL = 0.3, 1.0  # the power of the size by which the error falls
_ONCE_RELIABLE = 0.1  # of an error that is only a guess
_FINEST_ERROR = 2e-7  # hartree

Successor = TypeVar("Successor")


def ladder_history(ladder: Ladder, labels: dict[str, Any], earlier: pd.DataFrame | None = None) -> History:
    metadata: dict[str, Any] = {
        "reference_energy": ladder.problem.reference_energy,
        "method": "fci",
        "seed": ladder.seed,
    }
    metadata |= {"states_asked": ladder.states} if len(ladder.vectors) > 1 else {}
    return History(ladder.columns, metadata | labels, earlier)


def climb(
    ladder: Ladder,
    history: History,
    goal: Goal,
    listener: Listener,
    seconds: float = math.inf,
    memory: float = math.inf,
    successor: Callable[[], Successor | None] = lambda: None,
) -> str | Successor:
    """Returns the reason for stopping. The first rung is always done, so that there is an energy.

    `successor` is asked between rungs for another solver to go on with, which is then returned instead.
    """
    began = time.perf_counter()
    while True:
        if ladder.last:
            listener.reviewed(analysis := analyse(frame := history.frame(), history.metadata))
            if reason := _finished(frame, analysis, goal) or listener.interruption():
                return reason
            if other := successor():
                return other
            if reason := _beyond(ladder, frame, seconds - (time.perf_counter() - began), memory):
                return reason
        try:
            row = ladder.climb()
        except MemoryError:
            if ladder.last is None:
                raise
            return "memory"
        listener.iterated(history.add(row, time.perf_counter() - began))


def _finished(frame: pd.DataFrame, analysis: Analysis, goal: Goal) -> str | None:
    if goal.target_error and reached_target(analysis, goal.target_error):
        return "target_error"
    if len(frame) >= (goal.iterations or math.inf):
        return "iterations"
    last, residuals = frame.tail(4), frame.tail(4).filter(like="residual").max(axis=1)
    is_stuck = len(last) == 4 and np.ptp(last["states"]) == 0 and 2 * residuals.iloc[-1] > residuals.max()
    return "precision" if is_stuck or reached_target(analysis, _FINEST_ERROR) else None


def _beyond(ladder: Ladder, frame: pd.DataFrame, seconds: float, memory: float) -> str | None:
    if _bytes_for(ladder, ladder.next_size) > memory:
        return "memory"
    return "wall_time" if _seconds_for(frame, ladder.next_size) > seconds else None


def _rungs_to(size: float, reached: float) -> float:
    return math.log(max(size / reached, 1), GROWTH)


def _bytes_for(ladder: Ladder, size: float) -> float:
    assert ladder.last is not None
    entries = ladder.last["matrix_entries"] / len(ladder.dets) * _DENSER ** min(_rungs_to(size, len(ladder.dets)), 3)
    states, orbitals = len(ladder.vectors), ladder.problem.hamiltonian.orbitals
    each = _BYTES_PER_ENTRY * entries + _BYTES_PER_DETERMINANT + _BYTES_PER_WORD * ladder.dets.shape[1]
    densities = density_bytes(orbitals, ladder.density, 2 * states) if ladder.density else 0
    return size * (each + _BYTES_PER_FURTHER_STATE * (states - 1)) + densities


def _seconds_for(frame: pd.DataFrame, size: float) -> float:
    last_rung = np.diff(frame["seconds"], prepend=0)[-1]
    return float(last_rung * (GROWTH * _SLOWER) ** min(_rungs_to(size, frame["states"].iloc[-1]), 50))


def _error_and_fall(frame: pd.DataFrame, analysis: Analysis) -> tuple[float, float]:
    """The error of an extrapolation from here, if there could be one, and the power of the size by which it falls."""
    owed = np.maximum(abs(frame["second_order"].to_numpy()[-3:]), _FINEST_ERROR)
    fall = np.clip(math.log(owed[0] / owed[-1], GROWTH) / max(len(owed) - 1, 1), _SLOWEST_FALL, _FASTEST_FALL)
    return (analysis.largest_error or owed[-1]) * (1 if analysis.reliable else _ONCE_RELIABLE), float(fall)


def error_at(history: History, size: float) -> float:
    """Roughly, with so many determinants."""
    error, fall = _error_and_fall(frame := history.frame(), analyse(frame, history.metadata))
    return float(error * (frame["states"].iloc[-1] / size) ** fall)


def foresee(ladder: Ladder, history: History, goal: Goal) -> tuple[float, float]:
    """Roughly the determinants and the bytes of the rung that will meet the goal."""
    frame = history.frame()
    analysis, reached = analyse(frame, history.metadata), len(ladder.dets)
    error, fall = _error_and_fall(frame, analysis)
    excess = max(error / (goal.target_error or _FINEST_ERROR), 1)
    rungs = max(math.ceil(math.log(excess, GROWTH) / fall), not analysis.reliable)
    size = min(float(reached) * GROWTH ** min(rungs, (goal.iterations or math.inf) - len(frame)), ladder.sector)
    return size, _bytes_for(ladder, size)


def what_more_takes(ladder: Ladder, history: History, goal: Goal) -> str:
    size, needed = foresee(ladder, history, Goal(None, goal.target_error))
    return (
        f"The target error is not met. It would take very roughly {size:.0e} determinants, {needed / 1e9:.2g} GB and "
        f"{_seconds_for(history.frame(), size) / 3600:.2g} hours. --resume goes on from the last rung."
    )
