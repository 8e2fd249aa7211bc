"""What the table of each piece says. It needs no kernel."""

import math
from collections.abc import Sequence
from enum import IntEnum
from typing import Any, NamedTuple

import pandas as pd

from chebyqmc.chem.outer.error_model import LEFT_OUT
from chebyqmc.core.analysis import number_in, require_columns
from chebyqmc.errors import InputError
from chebyqmc.solvers.cc.error_model import QUADRUPLES_COLUMNS, is_converged
from chebyqmc.solvers.cc.staged_model import has_enough_samples
from chebyqmc.solvers.error_model import PIECE
from chebyqmc.solvers.history import PartTable
from chebyqmc.solvers.sci.error_model import StageModel

ALL_ORBITALS = "all_orbitals"  # the comment that the part with CCSD in all of them has, and passes on to the pieces
HIGHEST_LEVEL = "highest_level"  # that of a run which stops short of full CI
SAMPLING_ERROR = "sampling_error"  # that of a piece which samples the first quadruples, and is finished at this error
_MOST_ITERATIONS = 40  # of one level
_OF_CLUSTERS = ("truncation", "trial_energy", "unconverged", "residual")
_NUMBERS = ("piece_level", "kept_orbitals", "discarded_occupation", "tolerance")


class Level(IntEnum):
    CCSD = 0
    FIRST_TRIPLES = 1  # after their first iteration
    CCSDT = 2
    FIRST_QUADRUPLES = 3
    CCSDTQ = 4
    FCI = 5

    @property
    def truncation(self) -> int | None:
        return (2, 3, 3, 3, 4, None)[self]

    @property
    def title(self) -> str:
        return ("CCSD", "the first triples", "CCSDT", "the first quadruples", "CCSDTQ", "selected CI")[self]


class Request(NamedTuple):
    """All that the rows of a piece depend on."""

    level: Level
    cut: int  # the number of its subspace
    tolerance: float
    sampling_error: float | None = None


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

    @property
    def is_over(self) -> bool:
        return bool(self.values) or self.has_failed


def piece_labels(level: Level, orbitals: int, discarded: float, tolerance: float) -> dict[str, Any]:
    numbers = dict(zip(_NUMBERS, (int(level), orbitals, discarded, tolerance), strict=True))
    return {PIECE: f"{level.title} in {orbitals} orbitals", **numbers}


def pieces_of(parts: Sequence[PartTable]) -> list[Piece]:
    return [piece_of(part) for part in parts if PIECE in part.comments and LEFT_OUT not in part.comments]


def piece_of(part: PartTable) -> Piece:
    numbers = [number_in(part.comments, key) for key in _NUMBERS]
    numbers.append(number_in(part.comments, SAMPLING_ERROR) if numbers[0] == Level.FIRST_QUADRUPLES else 0.0)
    if not math.isfinite(sum(numbers)) or numbers[0] not in list(Level):
        raise InputError(f"a comment of the piece {part.comments[PIECE]!r} is lost. Use the original CSV.")
    piece = Piece(Level(int(numbers[0])), int(numbers[1]), numbers[2], numbers[3], {})
    if piece.level is Level.FCI:
        found = StageModel().analyse(*part)
        value = Value(found.energy, found.error or 0.0)
        return piece._replace(values={Level.FCI: value}) if found.reliable and value.error <= piece.tolerance else piece
    require_columns(frame := part.frame, *_OF_CLUSTERS)
    if frame["stage"].iloc[-1] == 1 if piece.level is Level.FIRST_TRIPLES else is_converged(frame, piece.tolerance):
        values = {level: value_at(frame, level) for level in Level if level <= piece.level}
        is_sampling = piece.level is Level.FIRST_QUADRUPLES and not _is_sampled(frame.iloc[-1], numbers[-1])
        return piece if is_sampling else piece._replace(values=values)
    at_last_level = (frame["truncation"] == frame["truncation"].iloc[-1]).sum()
    return piece._replace(has_failed=bool(at_last_level > _MOST_ITERATIONS))


def _is_sampled(row: pd.Series, error: float) -> bool:
    return has_enough_samples(row) and bool(row["first_quadruples_error"] <= error)


def value_at(frame: pd.DataFrame, level: Level) -> Value:
    """A subspace may have too few electrons for this level, and the one below is then exact."""
    require_columns(frame, *_OF_CLUSTERS)
    truncations, energies, errors, residuals = (frame[name].to_numpy(dtype=float) for name in _OF_CLUSTERS)
    is_first = level is Level.FIRST_TRIPLES
    row = int((truncations <= (Level.CCSD if is_first else level).truncation).sum()) - 1
    value = Value(float(energies[row]), float(errors[row])) if row >= 0 else Value(math.nan, math.nan)
    if is_first and 0 <= row < len(frame) - 1:  # it goes as the square of the doubles
        value = Value(energies[row + 1], math.hypot(value.error, residuals[row] * (energies[row + 1] - value.energy)))
    if level is Level.FIRST_QUADRUPLES:
        require_columns(frame, *QUADRUPLES_COLUMNS)
        added, noise = (float(frame[name].iloc[-1]) for name in QUADRUPLES_COLUMNS[:2])
        value = Value(value.energy + added, math.hypot(value.error, noise))
    if not math.isfinite(sum(value)):
        raise InputError(f"a piece has no finite energy of {level.title}. Use the original CSV.")
    return value
