"""One term of an energy in ever larger bases, and its limit.

The correlation energy goes as X^-3 in the cardinal number, after Helgaker et al., J. Chem. Phys. 106, 9639 (1997), and
Hartree-Fock exponentially, after Halkier et al., Chem. Phys. Lett. 302, 437 (1999). A series is that of the whole
difference, so whatever cancels between the species is seen to cancel, and nothing else is assumed to.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

from chebyqmc.workflows.composite import calibration

Series = Mapping[int, float]  # by cardinal number, ascending
Reach = Callable[[int], float]

_UNKNOWN = 0.5  # of a term that has only one basis


class Term(NamedTuple):
    name: str
    level: str  # whose runs would take it to a larger basis
    series: Series
    limit: float
    error: float  # from the basis alone
    shares: Series  # of each value in the limit

    def to_dict(self) -> dict[str, Any]:
        values = [{"cardinal": cardinal, "energy": energy} for cardinal, energy in self.series.items()]
        return {"name": self.name, "energy": self.limit, "error": self.error, "bases": values}


def fock_reach(cardinal: int) -> float:
    """How far the limit lies beyond this basis, in steps from the one before."""
    return 1 / math.expm1(calibration.FOCK_DECAY)


def cubic_reach(cardinal: int) -> float:
    return 1 / ((cardinal / (cardinal - 1)) ** 3 - 1)


def _correlation_reach(cardinal: int) -> float:
    return cubic_reach(cardinal) * (1 - calibration.OVERSHOOT.get(cardinal, 0))


def _shares(series: Series, reach: Reach) -> dict[int, float]:
    last = max(series)
    return {last - 1: -reach(last), last: 1 + reach(last)} if len(series) > 1 else {last: 1.0}


def extrapolated(series: Series, reach: Reach) -> float:
    return sum(share * series[cardinal] for cardinal, share in _shares(series, reach).items())


def _term(name: str, level: str, series: Series, reach: Reach, of_distance: float) -> Term:
    limit, last = extrapolated(series, reach), max(series)
    error = of_distance * abs(limit - series[last])
    if len(series) > 2:
        before = extrapolated({cardinal: series[cardinal] for cardinal in series if cardinal < last}, reach)
        error = math.hypot(error, calibration.OF_CHANGE[last] * (limit - before))
    else:
        error *= calibration.WITHOUT_CHANGE
    return Term(name, level, series, limit, error, _shares(series, reach))


def hartree_fock(level: str, series: Series) -> Term:
    return _term("Hartree-Fock", level, series, fock_reach, calibration.OF_FOCK_DISTANCE)


def correlation(name: str, level: str, series: Series, widening: float = 1.0) -> Term:
    term = _term(name, level, series, _correlation_reach, widening * calibration.OF_DISTANCE.get(max(series), 0.0))
    return term if len(series) > 1 else term._replace(error=_UNKNOWN * abs(term.limit))


def whole_energy(level: str, series: Series, fock: Series) -> Term:
    """Where one determinant is no guide, Hartree-Fock converges otherwise than the state does, and cannot be parted."""
    term = correlation("whole energy", level, series, calibration.WITH_FOCK)
    return term if len(series) > 1 else term._replace(error=_UNKNOWN * abs(term.limit - fock[max(series)]))


def higher_levels(name: str, level: str, series: Series, triples: Series) -> Term:
    """They change little with the basis, and mostly as the first triples do."""
    limit, last = extrapolated(series, _correlation_reach), max(series)
    own = calibration.OF_HIGHER_DISTANCE * (limit - series[last]) if len(series) > 1 else calibration.OF_SIZE * limit
    unseen = calibration.OF_TRIPLES[len(series) > 1] * (extrapolated(triples, _correlation_reach) - triples[last])
    return Term(name, level, series, limit, math.hypot(own, unseen), _shares(series, _correlation_reach))
