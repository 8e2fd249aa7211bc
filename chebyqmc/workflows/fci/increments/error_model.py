"""From the pieces to each increment in all the orbitals, and to their sum. docs/increments.md explains the rules."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chebyqmc.core.analysis import Calibrated, Extrapolation, Increment, Subspace, error_budget, number_in
from chebyqmc.errors import InputError
from chebyqmc.solvers.cc.calibration import CALIBRATED
from chebyqmc.solvers.error_model import PIECE
from chebyqmc.solvers.history import PartTable
from chebyqmc.workflows.fci.increments import calibration
from chebyqmc.workflows.fci.increments.pieces import (
    ALL_ORBITALS,
    HIGHEST_LEVEL,
    Level,
    Piece,
    Value,
    pieces_of,
    value_at,
)

NAMES = {
    Level.FIRST_TRIPLES: "first triples",
    Level.CCSDT: "other triples",
    Level.FIRST_QUADRUPLES: "first quadruples",
    Level.CCSDTQ: "other quadruples",
    Level.FCI: "higher levels",
}
_FEWEST_SUBSPACES, _MOST_SHARE, _NOTHING = 3, 0.99, 1e-12
_FITTED, _LEAST_SPREAD = 4, 0.1  # subspaces for a slope; and of the first quadruples: with less it is damped
_ORIGIN = "CCSD with the increments of the higher levels, each extrapolated from subspaces of natural orbitals"
_TOO_FEW = "An increment has too few subspaces to extrapolate, so the error is a guess. Run longer."
_NOT_ONE_REFERENCE = (
    f"A double amplitude is above {calibration.LARGEST_AMPLITUDE}, so the increments of coupled cluster cannot be "
    "trusted. Use method: {name: mr-ccmc, correction: true}."
)


class Gap(NamedTuple):
    """What a subspace lacks."""

    distance: float  # in which an increment is extrapolated
    of_guide: float  # a share of the energy that guides the increment: that of CCSD, or of the first triples
    of_triples: float = 0.0  # the same, of the first triples
    baseline: float = calibration.BASELINES[0]  # the ratio of distances that is wished for a slope


class Limit(NamedTuple):
    """An increment in all the orbitals."""

    energy: float
    extrapolation: float
    noise: float  # from what the pieces have left unconverged
    subspaces: tuple[Subspace, ...]
    is_guess: bool = False  # there are too few subspaces to judge by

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
    gaps = {
        one.orbitals: Gap(one.discarded, (ccsd.energy - one.values[Level.CCSD].energy) / correlation)
        for one in pieces
        if Level.CCSD in one.values
    }
    limits: dict[Level, Limit] = {}
    lower = calibration.USUAL_RATIO * correlation
    for level in (level for level in NAMES if not level > number_in(whole.comments, HIGHEST_LEVEL)):
        own = _with_triples(gaps, limits[Level.FIRST_TRIPLES], level) if limits else gaps
        if level is Level.FIRST_QUADRUPLES:
            own = _with_sampling(own, pieces)
        if level is Level.CCSDTQ:
            limit = _other_quadruples(_subspaces(pieces, level), limits[Level.FIRST_QUADRUPLES], own, lower)
        else:
            limit = _limit_of(level, _subspaces(pieces, level), own, lower)
        limits[level] = limit
        size = math.copysign(limit.extrapolation, lower) if limit.is_guess else limit.energy
        lower = lower + size if level in (Level.CCSDT, Level.CCSDTQ) else size
    is_guess = any(one.is_guess for one in limits.values()) or last["residual"] > CALIBRATED
    doubt = _TOO_FEW if is_guess else None
    doubt = _NOT_ONE_REFERENCE if last["largest_double"] > calibration.LARGEST_AMPLITUDE else doubt
    budget = error_budget(
        0,
        math.hypot(*(one.extrapolation for one in limits.values())),
        math.hypot(ccsd.error, *(one.noise for one in limits.values())),
    )
    found = ccsd.energy + sum(one.subspaces[-1].energy for one in limits.values() if one.subspaces)
    energy = ccsd.energy + sum(one.energy for one in limits.values())
    total = Extrapolation("increments", 0, 0, found, energy, budget, doubt, _ORIGIN).within(
        Calibrated("the largest double amplitude", float(last["largest_double"]), calibration.TRIED_AMPLITUDE),
        Calibrated(
            "the quadruples' share of the correlation energy",
            abs(sum(one.energy for level, one in limits.items() if Level.CCSDT < level < Level.FCI) / correlation),
            calibration.TRIED_QUADRUPLES,
        ),
    )
    return Increments(ccsd, limits, total)


def _subspaces(pieces: Sequence[Piece], level: Level) -> list[Subspace]:
    """The increment in each one that has it, smallest first. Of two pieces, the more precise counts."""
    own, lower = (_most_precise(pieces, own) for own in (level, Level(level - 1)))
    found = []
    for orbitals in sorted(own.keys() & lower.keys()):
        piece = own[orbitals]
        high, low = piece.values[level], (lower[orbitals].values | piece.values)[Level(level - 1)]
        found.append(Subspace(orbitals, piece.discarded, high.energy - low.energy, math.hypot(high.error, low.error)))
    return found


def _most_precise(pieces: Sequence[Piece], level: Level) -> dict[int, Piece]:
    having = sorted((one for one in pieces if level in one.values), key=lambda one: -one.values[level].error)
    return {one.orbitals: one for one in having}


def _with_sampling(gaps: dict[int, Gap], pieces: Sequence[Piece]) -> dict[int, Gap]:
    own = _most_precise(pieces, Level.FIRST_QUADRUPLES).values()
    sampled = (one.orbitals for one in own if one.level is Level.FIRST_QUADRUPLES)
    return gaps | {orbitals: gaps[orbitals]._replace(baseline=calibration.SAMPLED_BASELINE) for orbitals in sampled}


def _with_triples(gaps: dict[int, Gap], first: Limit, level: Level) -> dict[int, Gap]:
    """The other triples follow the first ones far more closely than they follow the occupations."""
    found = {}
    for orbitals, _, energy, _ in first.subspaces:
        lacking = abs(first.energy - energy)
        share = lacking / max(abs(first.energy), _NOTHING)
        found[orbitals] = (
            Gap(lacking, share, share) if level is Level.CCSDT else gaps[orbitals]._replace(of_triples=share)
        )
    return found


def _limit_of(level: Level, subspaces: list[Subspace], gaps: dict[int, Gap], lower: float) -> Limit:
    """`lower` is the increment of the excitation level before."""
    shown, own = tuple(subspaces), [gaps[one.orbitals] for one in subspaces]
    if subspaces and not subspaces[-1].discarded_occupation:
        return Limit(subspaces[-1].energy, 0.0, subspaces[-1].error, shown)
    if (now := _extrapolated(subspaces, own)) is None or len(subspaces) < _FEWEST_SUBSPACES:
        return _guess(subspaces, lower)
    last, before = subspaces[-1], _extrapolated(subspaces[:-1], own[:-1]) or subspaces[-1]
    of_guide, of_triples = (min(abs(share), _MOST_SHARE) for share in own[-1][1:3])
    reach = own[-1].distance / max(own[-2].distance - own[-1].distance, own[-1].distance, _NOTHING)
    size = max(abs(one.energy) for one in subspaces[-3:])
    parts = [
        calibration.OF_DISTANCE * (now.energy - last.energy),
        calibration.OF_CHANGE * (now.energy - before.energy) * reach,
        calibration.OF_LOWER * lower * of_guide**2,  # a small subspace may show next to nothing of an increment
    ]
    if level is Level.FIRST_TRIPLES:
        parts += [calibration.OF_FIRST_SIZE * size * of_guide / (1 - of_guide)]
    else:  # a small subspace may show the wrong sign of the slope
        of_size = calibration.OF_OTHER_TRIPLES if level is Level.CCSDT else calibration.OF_SIZE
        parts += [of_size * size * of_triples / math.sqrt(1 - of_triples)]
    return Limit(now.energy, math.hypot(*parts), now.error, shown)


def _guess(subspaces: list[Subspace], lower: float) -> Limit:
    energy = subspaces[-1].energy if subspaces else 0.0
    return Limit(energy, max(abs(energy), calibration.USUAL_RATIO * abs(lower)), 0.0, tuple(subspaces), is_guess=True)


def _other_quadruples(subspaces: list[Subspace], first: Limit, gaps: dict[int, Gap], lower: float) -> Limit:
    """They follow the first ones, but those may go either way from one subspace to the next. So the slope is fitted."""
    if len(subspaces) < _FEWEST_SUBSPACES or not subspaces[-1].discarded_occupation:
        return _limit_of(Level.CCSDTQ, subspaces, gaps, lower)
    firsts = {one.orbitals: one.energy for one in first.subspaces}
    points = np.array([(firsts[one.orbitals] - first.energy, one.energy) for one in subspaces])
    size = max(abs(first.energy), *map(abs, firsts.values()), first.extrapolation, _NOTHING)
    now, before = (_fitted(own[-_FITTED:], _LEAST_SPREAD * size) for own in (points, points[:-1]))
    last, share = subspaces[-1], min(gaps[subspaces[-1].orbitals].of_triples, _MOST_SHARE)
    parts = (
        calibration.OF_QUADRUPLES_DISTANCE * (now - last.energy),
        calibration.OF_CHANGE * (now - before),
        calibration.OF_FIRST_QUADRUPLES * max(size * share, abs(points[-1, 0])),
        calibration.OF_SIZE * abs(points[-_FEWEST_SUBSPACES:, 1]).max() * share / math.sqrt(1 - share),
    )
    return Limit(now, math.hypot(*parts), last.error, tuple(subspaces))


def _fitted(points: np.ndarray, least_spread: float) -> float:
    """Where x is zero, on a line with the fitted slope through the last point."""
    x, y = (points - points.mean(axis=0)).T
    return float(points[-1, 1] - points[-1, 0] * (x @ y) / (x @ x + least_spread**2))


def _extrapolated(subspaces: Sequence[Subspace], gaps: Sequence[Gap]) -> Value | None:
    """Along the line through the last one, and the nearest that lies far enough behind it, or else the farthest."""
    if len(subspaces) < 2:
        return None
    distances = [gap.distance for gap in gaps]
    wished, least = gaps[-1].baseline * distances[-1], calibration.BASELINES[1] * distances[-1]
    earlier = max((k for k, own in enumerate(distances[:-1]) if own > wished), default=0)
    if distances[earlier] <= least:
        return None
    last, other, reach = subspaces[-1], subspaces[earlier], distances[-1] / (distances[earlier] - distances[-1])
    energy = last.energy + reach * (last.energy - other.energy)
    return Value(energy, math.hypot((1 + reach) * last.error, reach * other.error))
