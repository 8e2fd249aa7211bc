"""The sum over the determinants K outside the space, by importance sampling.

A parent J is drawn from Psi, and a term of H takes it to K. The chance of reaching K by any way is summed exactly,
together with <Psi|H|K>, and the term of K is exact too. So the draws are independent, and their mean has no bias.
A term costs far more than a draw, so most K with a large gap are dropped at random, and the rest count for more.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.correction_terms import HIGHEST, CorrectionTerms
from chebyqmc.core.space import Bits, Floats, pack, single_bits
from chebyqmc.solvers.cc.correction.parents import Parents, Stored
from chebyqmc.solvers.cc.correction.terms import tables_of
from chebyqmc.solvers.cc.determinants import locate
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.tensors import Values

_WORK_PER_DRAW = 600.0  # elements, for the terms: about three times what the draws themselves cost
_FIRST_WORK = 1e5  # of a term, until one of its level has been measured
_TERMS_TO_JUDGE = 10  # of a level: until then its terms are taken to be as large as the others
_GAP_POWER, _LEAST_CHANCE = 2.5, 1e-3  # a term's share of the noise falls about so fast with its gap


class Tally(NamedTuple):
    """Sums over the draws. The first three have one for the K within a larger space, and one for those beyond it."""

    terms: Floats = np.zeros(2)
    squares: Floats = np.zeros(2)
    sizes: Floats = np.zeros(2)
    kept: Floats = np.zeros(HIGHEST + 1)  # by level
    work: Floats = np.zeros(HIGHEST + 1)
    scaled_squares: Floats = np.zeros(HIGHEST + 1)  # of the terms, over the sizes that their gaps suggest
    draws: Floats = np.zeros(1)

    def plus(self, *other: NDArray | int) -> "Tally":
        return Tally(*(own + more for own, more in zip(self, other, strict=True)))

    @property
    def means(self) -> Floats:
        return self.terms / self.draws

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.maximum(self.squares / self.draws - self.means**2, 0) / self.draws)


class Sampler:
    """`is_within` marks the determinants of a larger space. Unless it `goes_beyond`, no others are sampled."""

    def __init__(
        self,
        equations: Equations,
        clusters: Sequence[Values],
        threads: int = 1,
        is_within: Callable[[Bits], NDArray[np.bool_]] | None = None,
        goes_beyond: bool = True,
    ) -> None:
        in_exponent = [None, *clusters[1:]] if equations.space.whole_level > 2 else clusters
        levels = enumerate([np.ones(1, np.float32), *equations.wavefunction(in_exponent, threads)])
        wavefunction = [(equations.layout(level), values) for level, values in levels]
        self._tables = tables = tables_of(equations, clusters, wavefunction, threads)
        _drop_inner_parents(equations, wavefunction)
        self.terms, self._parents = CorrectionTerms(tables), Parents(wavefunction)
        self.norm, self.vacancy = (
            float(tables.coefficients @ tables.coefficients),
            float(tables.vacancies.max(initial=0)),
        )
        self._reference, self._is_within, self._goes_beyond = equations.problem.reference, is_within, goes_beyond

    def sample(self, generator: np.random.Generator, draws: int, so_far: Tally, threads: int = 1) -> Tally:
        drawn = self._parents.draw(generator, draws if self._parents.total else 0)
        weights = self.terms.move(drawn, generator.random((len(drawn), 3))) * (self._parents.total / self.norm)
        drawn, weights = drawn[weights > 0], weights[weights > 0]
        is_beyond = ~self._is_within(self._determinants(drawn)) if self._is_within else np.ones(len(drawn), bool)
        sizes = self._sizes_by_gap(drawn)
        chances = _chances(drawn["level"], sizes, self._goes_beyond | ~is_beyond, so_far, _WORK_PER_DRAW * draws)
        is_kept = generator.random(len(drawn)) < chances
        found, levels = self.terms.evaluate(drawn[is_kept], threads), drawn["level"][is_kept]
        terms = weights[is_kept] / chances[is_kept] * found["term"] / np.maximum(found["importance"], 1e-300)
        return so_far.plus(
            *(np.bincount(is_beyond[is_kept], values, 2) for values in (terms, terms**2, abs(terms))),
            *(
                np.bincount(levels, values, HIGHEST + 1)
                for values in (None, found["work"], (terms * (chances / sizes)[is_kept]) ** 2)
            ),
            draws,
        )

    def _sizes_by_gap(self, drawn: NDArray) -> Floats:
        sides = zip(self._tables.energies, drawn["members"].swapaxes(0, 1), strict=True)
        gaps = sum((energies[members] * _is_member(drawn)).sum(axis=1) for energies, members in sides if len(drawn))
        return np.maximum(gaps / self._tables.smallest_gap, np.ones(len(drawn))) ** -_GAP_POWER

    def _determinants(self, drawn: NDArray) -> Bits:
        dets, is_member = np.tile(self._reference, (len(drawn), 1)), _is_member(drawn)
        for side, members in zip(self._tables.sides, drawn["members"].swapaxes(0, 1), strict=True):
            for place in range(drawn["level"].max(initial=0)):
                dets ^= single_bits(side.bits[members[:, place]], dets.shape[1]) * is_member[:, place, None]
        return dets


def _drop_inner_parents(equations: Equations, wavefunction: list[Stored]) -> None:
    """H cannot take them out of the space, and they have the largest coefficients."""
    space = equations.space
    for level, (layout, values) in enumerate(wavefunction):
        if level + 2 <= space.whole_level:
            values[:] = 0
        elif space.truncation >= 2:
            values[locate(layout, equations.problem.reference, pack(space.references)).places] = 0


def _chances(levels: NDArray, sizes: Floats, is_wanted: NDArray[np.bool_], so_far: Tally, budget: float) -> Floats:
    """Of being kept, in proportion to the expected size of a term over the root of its work."""
    work = np.where(so_far.kept > 0, so_far.work / np.maximum(so_far.kept, 1), _FIRST_WORK)[levels]
    usual = so_far.scaled_squares.sum() / max(so_far.kept.sum(), 1) or 1.0
    of_level = (so_far.scaled_squares / usual + _TERMS_TO_JUDGE) / (so_far.kept + _TERMS_TO_JUDGE)
    worth, low, high, chances = sizes * np.sqrt(of_level[levels] / work), 1e-3, 1e15, np.ones(0)
    for _ in range(12):
        chances = is_wanted * np.clip((middle := (low * high) ** 0.5) * worth, _LEAST_CHANCE, 1)
        low, high = (middle, high) if chances @ work < budget else (low, middle)
    return chances


def _is_member(excitations: NDArray) -> NDArray[np.bool_]:
    return np.arange(HIGHEST) < excitations["level"][:, None]
