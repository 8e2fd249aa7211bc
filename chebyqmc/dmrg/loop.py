"""Sweeping until the whole error meets the target, or the next sweep would not fit in the time or the memory."""

import math
import time
from typing import Any

import numpy as np
import pandas as pd

from chebyqmc.analysis import Analysis, analyse, least_certain, lowest_spin, reached_target, spin_limits
from chebyqmc.dmrg.solver import COLUMNS, Dmrg
from chebyqmc.dmrg.sweeper import GROWTH
from chebyqmc.engine import History, Listener
from chebyqmc.steering import Goal

_FINEST_ERROR = 2e-7  # hartree
_SLOWER = GROWTH**3  # each sweep, than the one before
_FALL = 1.5  # the power of the bond dimension by which the error is taken to fall
_PER_WEIGHT = 20.0  # hartree: roughly what the energy lacks, over the weight discarded


def dmrg_history(dmrg: Dmrg, labels: dict[str, Any], earlier: pd.DataFrame | None = None) -> History:
    """A new one begins with the row of the trial."""
    metadata = {"reference_energy": dmrg.reference_energy, "seed": dmrg.task.seed}
    history = History(COLUMNS, metadata | {"highest_multiplicity": dmrg.multiplicities[-1]} | labels, earlier)
    if earlier is None:
        history.add(dmrg.row(dmrg.multiplicities[0]), 0.0)
    return history


def sweep_on(
    dmrg: Dmrg, history: History, goal: Goal, listener: Listener, seconds: float = math.inf, memory: float = math.inf
) -> str:
    """Returns the reason for stopping."""
    began = time.perf_counter()
    while True:
        listener.reviewed(analysis := analyse(frame := history.frame(), history.metadata))
        if reason := _finished(analysis, goal) or listener.interruption():
            return reason
        multiplicity = _next_multiplicity(dmrg, frame)
        if dmrg.bytes_needed(multiplicity) > memory:
            return "memory"
        if _SLOWER * _last_seconds(frame, multiplicity) > seconds - (time.perf_counter() - began):
            return "wall_time"
        try:
            row = dmrg.advance(multiplicity)
        except MemoryError:
            return "memory"
        listener.iterated(history.add(row, time.perf_counter() - began))


def _finished(analysis: Analysis, goal: Goal) -> str | None:
    if goal.target_error and reached_target(analysis, goal.target_error):
        return "target_error"
    if analysis.iterations >= (goal.iterations or math.inf):
        return "iterations"
    return "precision" if not analysis.rungs[-1].doubt and analysis.rungs[-1].error <= _FINEST_ERROR else None


def _next_multiplicity(dmrg: Dmrg, frame: pd.DataFrame) -> int:
    """A new one while the highest so far has the lowest energy, and else that which holds up the result."""
    limits = spin_limits(frame)
    lowest, waiting = lowest_spin(limits), dmrg.multiplicities[len(limits) :]
    if waiting and lowest == max(limits) and not limits[lowest].doubt:
        return waiting[0]
    return least_certain(limits)


def _last_seconds(frame: pd.DataFrame, multiplicity: int) -> float:
    return float(np.diff(frame["seconds"], prepend=0)[frame["multiplicity"] == multiplicity][-1:].sum())


def foresee_sweeps(dmrg: Dmrg, history: History, goal: Goal) -> tuple[float, float, float]:
    """Roughly the bond dimension, the bytes and the further seconds that the goal will take."""
    limits = spin_limits(frame := history.frame())
    multiplicity = lowest_spin(limits)
    last, limit = dmrg.row(multiplicity), limits[multiplicity]
    error = _PER_WEIGHT * last["discarded_weight"] if limit.doubt else limit.error
    growth = max(error / (goal.target_error or _FINEST_ERROR), 1) ** (1 / _FALL)
    seconds = _last_seconds(frame, multiplicity) * growth**3 * _SLOWER / (_SLOWER - 1)
    return growth * last["bond_dimension"], dmrg.bytes_needed(multiplicity, growth), seconds


def what_more_sweeps_take(dmrg: Dmrg, history: History, goal: Goal) -> str:
    states, needed, seconds = foresee_sweeps(dmrg, history, goal)
    return (
        f"The target error is not met. It would take very roughly a bond dimension of {states:.0f}, "
        f"{needed / 1e9:.2g} GB and {seconds / 3600:.2g} hours. --resume goes on from the last sweep."
    )
