"""From the records of the runs to any weighted sum of their species' energies. docs/differences.md has the rules.

    E = Hartree-Fock + (CCSD and the first triples) + (the deck's method less those)

Each term goes to the limit through the bases that all the species have. Species whose cheap level is unsound have only
one term. The errors of different runs, and of different terms, add as squares.
"""

import math
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from itertools import count, takewhile
from typing import NamedTuple

from chebyqmc.workflows.composite import calibration, limit
from chebyqmc.workflows.composite.limit import Series, Term
from chebyqmc.workflows.composite.records import CHEAP, METHOD, Key, Record

_TOO_FEW = (
    "The error of the limit is a guess, since too few bases were reached. It needs quadruple zeta, and any method but "
    "fci must itself have run in two bases."
)
_DOUBLES_ONLY = "ccsd"  # a method whose limit is that of the cheap level, without its triples


class Estimate(NamedTuple):
    energy: float
    run_error: float  # from the errors of the runs. NaN if one has none
    basis_error: float
    truncation_error: float | None
    terms: tuple[Term, ...]  # none, unless the limit is asked for
    shares: Mapping[Key, float]  # of each run's energy in this one
    is_rough: bool  # a run that counts is not reliable
    lacking: tuple[str, ...]  # the levels that need a larger basis before their error is more than a guess

    @property
    def doubt(self) -> str | None:
        return _TOO_FEW if self.lacking else None

    @property
    def error(self) -> float | None:
        return None if math.isnan(self.run_error) else math.hypot(self.run_error, self.basis_error)

    @property
    def reliable(self) -> bool:
        return not (self.is_rough or self.doubt)


def method_label(name: str, truncation: int | None, is_corrected: bool) -> str:
    """As `estimate` takes it."""
    return _DOUBLES_ONLY if (name, truncation, is_corrected) == ("ccmc", 2, False) else name


def estimate(records: Sequence[Record], weights: Mapping[str, float], method: str) -> Estimate:
    """Any species may have a weight of zero, and still limits the bases."""
    runs = {record.key: record for record in records}
    terms: list[Term] = []
    shares, lacking = {key: weights.get(key.species, 0.0) for key in runs}, list[str]()
    if first := min(key.cardinal for key in runs):
        shares = defaultdict(float)
        for has_cheap in (True, False):
            names = [key.species for key in runs if key[1:] == (METHOD, first)]
            own = {name: weights.get(name, 0.0) for name in names if (Key(name, CHEAP, first) in runs) == has_cheap}
            if any(own.values()):
                group = _Group(runs, own, first)
                terms += (found := group.with_cheap_level(method) if has_cheap else group.by_method_alone())
                lacking += _lacking(found, method)
                group.add_shares(found, shares)
    used = [(share, runs[key]) for key, share in shares.items() if share]
    truncations = [share * run.truncation_error for share, run in used if math.isfinite(run.truncation_error)]
    return Estimate(
        energy=sum(term.limit for term in terms) if terms else sum(share * run.energy for share, run in used),
        run_error=math.hypot(*(share * run.error for share, run in used)),
        basis_error=math.hypot(*(term.error for term in terms)),
        truncation_error=math.hypot(*truncations) if truncations else None,
        terms=tuple(terms),
        shares=dict(shares),
        is_rough=not all(run.reliable for _, run in used),
        lacking=tuple(lacking),
    )


def _lacking(terms: Sequence[Term], method: str) -> list[str]:
    """Only for full CI is it known how little the higher levels change with the basis."""
    correlation, *higher = terms[-2:]
    is_short = len(correlation.series) < 2 or max(correlation.series) < calibration.FIRST_TRUSTED
    needs_two = method not in ("fci", "fciqmc", _DOUBLES_ONLY)
    return [correlation.level] * is_short + [term.level for term in higher if needs_two and len(term.series) < 2]


class _Group:
    """Species that have the same terms."""

    def __init__(self, runs: Mapping[Key, Record], weights: Mapping[str, float], first: int) -> None:
        self._runs, self._weights, self._first = runs, weights, first

    def _series(self, level: str, part: Callable[[Record], float]) -> Series:
        def has_all(cardinal: int) -> bool:
            return all(Key(name, level, cardinal) in self._runs for name in self._weights)

        return {
            cardinal: sum(
                weight * part(self._runs[Key(name, level, cardinal)]) for name, weight in self._weights.items()
            )
            for cardinal in takewhile(has_all, count(self._first))
        }

    def by_method_alone(self) -> list[Term]:
        whole, fock = self._series(METHOD, lambda run: run.energy), self._series(METHOD, lambda run: run.scf_energy)
        return [limit.whole_energy(METHOD, whole, fock)]

    def with_cheap_level(self, method: str) -> list[Term]:
        counted = float(method != _DOUBLES_ONLY)
        fock, triples = self._series(CHEAP, lambda run: run.scf_energy), self._series(CHEAP, lambda run: run.triples)
        cheap = self._series(CHEAP, lambda run: run.energy - (1 - counted) * run.triples)
        own = self._series(METHOD, lambda run: run.energy)
        return [
            limit.hartree_fock(CHEAP, fock),
            limit.correlation(
                "CCSD" + " and first triples" * bool(counted), CHEAP, {one: cheap[one] - fock[one] for one in cheap}
            ),
            limit.higher_levels(
                "higher levels",
                METHOD,
                {cardinal: own[cardinal] - cheap[cardinal] for cardinal in own if cardinal in cheap},
                {cardinal: counted * energy for cardinal, energy in triples.items()},
            ),
        ]

    def add_shares(self, terms: Sequence[Term], shares: dict[Key, float]) -> None:
        """Hartree-Fock has no error but that of its basis. The higher levels are a difference of two runs."""
        correlation, *higher = terms[-2:]
        signed = [(correlation, correlation.level, 1)]
        signed += [(term, level, sign) for term in higher for level, sign in ((METHOD, 1), (CHEAP, -1))]
        for term, level, sign in signed:
            for cardinal, share in term.shares.items():
                for name, weight in self._weights.items():
                    shares[Key(name, level, cardinal)] += sign * share * weight
