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
Decay = Callable[[int], float]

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


def _exponential(cardinal: int) -> float:
    return math.exp(-calibration.FOCK_DECAY * cardinal)


def _cubic(cardinal: int) -> float:
    return cardinal**-3


def _shares(series: Series, decay: Decay) -> dict[int, float]:
    """E(X) = E + A f(X), through the last two."""
    *earlier, last = series
    if not earlier:
        return {last: 1.0}
    reach = decay(last) / (decay(earlier[-1]) - decay(last))
    return {earlier[-1]: -reach, last: 1 + reach}


def _limit(series: Series, decay: Decay) -> float:
    return sum(share * series[cardinal] for cardinal, share in _shares(series, decay).items())


def _term(name: str, level: str, series: Series, decay: Decay, of_distance: float) -> Term:
    limit, last = _limit(series, decay), max(series)
    error = of_distance * abs(limit - series[last])
    if len(series) > 2:
        before = _limit({cardinal: series[cardinal] for cardinal in series if cardinal < last}, decay)
        error = math.hypot(error, calibration.OF_CHANGE[last] * (limit - before))
    else:
        error *= calibration.WITHOUT_CHANGE
    return Term(name, level, series, limit, error, _shares(series, decay))


def hartree_fock(level: str, series: Series) -> Term:
    return _term("Hartree-Fock", level, series, _exponential, calibration.OF_FOCK_DISTANCE)


def correlation(name: str, level: str, series: Series, widening: float = 1.0) -> Term:
    term = _term(name, level, series, _cubic, widening * calibration.OF_DISTANCE.get(max(series), 0.0))
    return term if len(series) > 1 else term._replace(error=_UNKNOWN * abs(term.limit))


def whole_energy(level: str, series: Series, fock: Series) -> Term:
    """Where one determinant is no guide, Hartree-Fock converges otherwise than the state does, and cannot be parted."""
    term = correlation("whole energy", level, series, calibration.WITH_FOCK)
    return term if len(series) > 1 else term._replace(error=_UNKNOWN * abs(term.limit - fock[max(series)]))


def higher_levels(name: str, level: str, series: Series, triples: Series) -> Term:
    """They change little with the basis, and mostly as the first triples do."""
    limit, last = _limit(series, _cubic), max(series)
    own = calibration.OF_HIGHER_DISTANCE * (limit - series[last]) if len(series) > 1 else calibration.OF_SIZE * limit
    unseen = calibration.OF_TRIPLES[len(series) > 1] * (_limit(triples, _cubic) - triples[last])
    return Term(name, level, series, limit, math.hypot(own, unseen), _shares(series, _cubic))
