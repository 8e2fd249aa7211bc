"""From the pieces to each increment in all the orbitals, and to their sum. docs/increments.md explains the rules."""

import math
from collections.abc import Sequence
from typing import NamedTuple

from chebyqmc.core.analysis import Calibrated, Extrapolation, Increment, Subspace, error_budget, number_in
from chebyqmc.errors import InputError
from chebyqmc.solvers.cc.calibration import CALIBRATED
from chebyqmc.solvers.history import PartTable
from chebyqmc.solvers.task import PIECE
from chebyqmc.workflows.fci.increments import calibration
from chebyqmc.workflows.fci.increments.pieces import ALL_ORBITALS, Level, Piece, Value, pieces_of, value_at

NAMES = {Level.CCSDT: "triples", Level.CCSDTQ: "quadruples", Level.FCI: "higher levels"}
_ORIGIN = "CCSD with the increments of the higher levels, each extrapolated from subspaces of natural orbitals"
_TOO_FEW = "An increment has too few subspaces to extrapolate, so the error is a guess. Run longer."
_NOT_ONE_REFERENCE = (
    f"A double amplitude is above {calibration.LARGEST_AMPLITUDE}, so the increments of coupled cluster cannot be "
    "trusted. Use method: {name: mr-ccmc, correction: true}."
)


class Limit(NamedTuple):
    """An increment in all the orbitals."""

    energy: float
    extrapolation: float
    noise: float  # from what the pieces have left unconverged
    subspaces: tuple[Subspace, ...]
    missing: float | None = None  # the last one's share of the energy of CCSD. None if there are too few to judge

    @property
    def error(self) -> float:
        return math.hypot(self.extrapolation, self.noise)


class Increments(NamedTuple):
    ccsd: Value
    limits: dict[Level, Limit]
    total: Extrapolation

    def as_shown(self, reference_energy: float) -> tuple[Increment, ...]:
        own = (Increment(NAMES[level], one.energy, one.error, one.subspaces) for level, one in self.limits.items())
        return Increment("singles and doubles", self.ccsd.energy - reference_energy, self.ccsd.error, ()), *own


def increments_of(parts: Sequence[PartTable]) -> Increments:
    whole = next((part for part in parts if ALL_ORBITALS in part.comments and PIECE not in part.comments), None)
    if whole is None:
        raise InputError("the part with CCSD in all the orbitals is lost. Use the original CSV.")
    ccsd, pieces, last = value_at(whole.frame, Level.CCSD), pieces_of(parts), whole.frame.iloc[-1]
    correlation = ccsd.energy - number_in(whole.comments, "reference_energy")
    shares = {
        one.orbitals: (one.values[Level.CCSD].energy - ccsd.energy) / -correlation
        for one in pieces
        if Level.CCSD in one.values
    }
    limits, lower = {}, correlation / 3  # the triples are a smaller share of this than each later level is of the last
    for level in NAMES:
        limits[level] = limit = _limit_of(_subspaces(pieces, level), shares, lower)
        lower = limit.energy if limit.missing is not None else calibration.USUAL_RATIO * lower
    missing = [one.missing for one in limits.values()]
    doubt = _TOO_FEW if None in missing or last["residual"] > CALIBRATED else None
    doubt = _NOT_ONE_REFERENCE if last["largest_double"] > calibration.LARGEST_AMPLITUDE else doubt
    budget = error_budget(
        0,
        math.hypot(*(one.extrapolation for one in limits.values())),
        math.hypot(ccsd.error, *(one.noise for one in limits.values())),
    )
    found = ccsd.energy + sum(one.subspaces[-1].energy for one in limits.values() if one.subspaces)
    energy = ccsd.energy + sum(one.energy for one in limits.values())
    total = Extrapolation("increments", 0, 0, found, energy, budget, doubt, _ORIGIN).within(
        Calibrated("the largest double amplitude", float(last["largest_double"]), calibration.TRIED_AMPLITUDE)
    )
    return Increments(ccsd, limits, total)


def _subspaces(pieces: Sequence[Piece], level: Level) -> list[Subspace]:
    """The increment in each one that has it, smallest first. Of two pieces, the later is the more precise."""
    own, lower = ({one.orbitals: one for one in pieces if own in one.values} for own in (level, Level(level - 1)))
    found = []
    for orbitals in sorted(own.keys() & lower.keys()):
        piece = own[orbitals]
        high, low = piece.values[level], (lower[orbitals].values | piece.values)[Level(level - 1)]
        found.append(Subspace(orbitals, piece.discarded, high.energy - low.energy, math.hypot(high.error, low.error)))
    return found


def _limit_of(subspaces: list[Subspace], shares: dict[int, float], lower: float) -> Limit:
    """`shares` are what each subspace lacks of the energy of CCSD, and `lower` is the increment before this one."""
    shown = tuple(subspaces)
    if subspaces and not subspaces[-1].discarded_occupation:
        return Limit(subspaces[-1].energy, 0.0, subspaces[-1].error, shown, 0.0)
    now, before = _extrapolated(subspaces), _extrapolated(subspaces[:-1])
    if now is None or before is None:
        energy = now.energy if now else subspaces[-1].energy if subspaces else 0.0
        return Limit(energy, max(abs(energy), calibration.USUAL_RATIO * abs(lower)), 0.0, shown)
    last, missing = subspaces[-1], min(max(shares[subspaces[-1].orbitals], 0.0), 0.99)
    step = subspaces[-2].discarded_occupation - last.discarded_occupation
    size = max(*(abs(one.energy) for one in subspaces[-3:]), calibration.LEAST_RATIO * abs(lower) * (1 - missing))
    error = math.hypot(
        calibration.OF_DISTANCE * (now.energy - last.energy),
        calibration.OF_CHANGE * (now.energy - before.energy) * min(last.discarded_occupation / step, 1),
        calibration.OF_PROPORTION * size * missing / (1 - missing),
    )
    return Limit(now.energy, error, now.error, shown, missing)


def _extrapolated(subspaces: Sequence[Subspace]) -> Value | None:
    """Along the line through the last one, and the nearest that leaves out enough more."""
    for earlier in reversed(subspaces[:-1]):
        last = subspaces[-1]
        if earlier.discarded_occupation >= calibration.BASELINE * last.discarded_occupation:
            reach = last.discarded_occupation / (earlier.discarded_occupation - last.discarded_occupation)
            energy = last.energy + reach * (last.energy - earlier.energy)
            return Value(energy, math.hypot((1 + reach) * last.error, reach * earlier.error))
    return None
