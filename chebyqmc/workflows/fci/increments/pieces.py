"""What the table of each piece says. It needs no kernel."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import pandas as pd

from chebyqmc.core.analysis import number_in, require_columns
from chebyqmc.errors import InputError
from chebyqmc.solvers.cc.calibration import CALIBRATED
from chebyqmc.solvers.history import PartTable
from chebyqmc.solvers.sci.error_model import StageModel
from chebyqmc.solvers.task import PIECE

ALL_ORBITALS = "all_orbitals"  # the comment that the part with CCSD in all of them has, and passes on to the pieces
_MOST_ITERATIONS = 40  # of one level
_NUMBERS = ("piece_level", "kept_orbitals", "discarded_occupation", "tolerance")


class Level(IntEnum):
    CCSD = 2
    CCSDT = 3
    CCSDTQ = 4
    FCI = 5


class Value(NamedTuple):
    energy: float
    error: float


class Piece(NamedTuple):
    level: Level
    orbitals: int
    discarded: float  # the summed distances of the other orbitals' occupations from 0 or 2
    tolerance: float  # the error at which it is finished
    values: dict[Level, Value]  # of its own level and any that it went through. Empty until it is finished
    has_failed: bool = False


def piece_labels(level: Level, orbitals: int, discarded: float, tolerance: float) -> dict[str, Any]:
    numbers = dict(zip(_NUMBERS, (int(level), orbitals, discarded, tolerance), strict=True))
    return {PIECE: f"{level.name} in {orbitals} orbitals", **numbers}


def pieces_of(parts: Sequence[PartTable]) -> list[Piece]:
    return [piece_of(part) for part in parts if PIECE in part.comments]


def piece_of(part: PartTable) -> Piece:
    numbers = [number_in(part.comments, key) for key in _NUMBERS]
    if not math.isfinite(sum(numbers)) or numbers[0] not in list(Level):
        raise InputError(f"a comment of the piece {part.comments[PIECE]!r} is lost. Use the original CSV.")
    piece = Piece(Level(int(numbers[0])), int(numbers[1]), numbers[2], numbers[3], {})
    if piece.level is Level.FCI:
        found = StageModel().analyse(*part)
        value = Value(found.energy, found.error or 0.0)
        return piece._replace(values={Level.FCI: value}) if found.reliable and value.error <= piece.tolerance else piece
    frame = part.frame
    if is_converged(frame, piece.tolerance):
        return piece._replace(values={level: value_at(frame, level) for level in Level if level <= piece.level})
    return piece._replace(
        has_failed=bool((frame["truncation"] == frame["truncation"].iloc[-1]).sum() > _MOST_ITERATIONS)
    )


def is_converged(frame: pd.DataFrame, tolerance: float) -> bool:
    """Of coupled cluster at its last level."""
    require_columns(frame, "truncation", "trial_energy")
    stage, residual, unconverged = (frame[name].iloc[-1] for name in ("stage", "residual", "unconverged"))
    return bool(stage == 1 and residual <= CALIBRATED and unconverged <= tolerance)


def value_at(frame: pd.DataFrame, level: Level) -> Value:
    """A subspace may have too few electrons for this level, and the one below is then exact."""
    rows = (frame["truncation"].to_numpy() <= level).nonzero()[0]
    value = Value(
        *(float(frame[name].iloc[rows[-1]]) if len(rows) else math.nan for name in ("trial_energy", "unconverged"))
    )
    if not math.isfinite(sum(value)):
        raise InputError(f"a piece has no finite energy of {level.name}. Use the original CSV.")
    return value
