"""What the next stages will cost, and how fast their error will fall."""

import math

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import Analysis
from chebyqmc.core.properties import density_bytes
from chebyqmc.solvers.sci.stages import GROWTH, Stages

_BYTES_PER_ENTRY = 5.0  # half of the matrix is stored, in blocks that have grown by steps
_BYTES_PER_DETERMINANT, _BYTES_PER_WORD = 1500, 1500  # mostly the terms that lead out of the selection
_LISTED_BYTES, _LISTED_BYTES_PER_WORD = 150, 60  # of those: the list of determinants and its index
_BYTES_PER_FURTHER_STATE = 600  # its vectors in Davidson's method, and its candidates
_DENSER = 1.5  # each row of the matrix, from one stage to the next
_SLOWER = 1.4  # each determinant, likewise
_SLOWEST_FALL, _FASTEST_FALL = 0.3, 1.0  # the power of the size by which the error falls
_ONCE_RELIABLE = 0.1  # of an error that is only a guess
FINEST_ERROR = 2e-7  # hartree


def _stages_to(size: float, reached: float) -> float:
    return math.log(max(size / reached, 1), GROWTH)


def bytes_for(stages: Stages, size: float) -> tuple[float, float]:
    """Those on every rank, and those that the ranks divide."""
    assert stages.last is not None
    entries = stages.last["matrix_entries"] / len(stages.dets) * _DENSER ** min(_stages_to(size, len(stages.dets)), 3)
    states, orbitals = len(stages.going_on), stages.problem.hamiltonian.orbitals
    each = _BYTES_PER_ENTRY * entries + _BYTES_PER_DETERMINANT + _BYTES_PER_WORD * stages.dets.shape[1]
    densities = density_bytes(orbitals, stages.density, 2 * states) if stages.density else 0
    listed = _LISTED_BYTES + _LISTED_BYTES_PER_WORD * stages.dets.shape[1]
    return size * listed + densities, size * (each - listed + _BYTES_PER_FURTHER_STATE * (states - 1))


def seconds_for(frame: pd.DataFrame, size: float) -> float:
    last_stage = np.diff(frame["seconds"], prepend=0)[-1]
    return float(last_stage * (GROWTH * _SLOWER) ** min(_stages_to(size, frame["states"].iloc[-1]), 50))


def error_and_fall(frame: pd.DataFrame, analysis: Analysis) -> tuple[float, float]:
    """The error of an extrapolation from here, if there could be one, and the power of the size by which it falls."""
    missing = np.maximum(abs(frame["second_order"].to_numpy()[-3:]), FINEST_ERROR)
    fall = np.clip(math.log(missing[0] / missing[-1], GROWTH) / max(len(missing) - 1, 1), _SLOWEST_FALL, _FASTEST_FALL)
    return (analysis.largest_error or missing[-1]) * (1 if analysis.reliable else _ONCE_RELIABLE), float(fall)
