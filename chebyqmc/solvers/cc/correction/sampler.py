"""The sum over the determinants K outside the space, by importance sampling.

A parent J is drawn from Psi, and a term of H takes it to K. The chance of reaching K by any way is summed exactly,
together with <Psi|H|K>, and the term of K is exact too. So the draws are independent, and their mean has no bias.
That coupling costs more than a draw, and the rest of the term a hundred times more again. So before each of the two,
the K that promise little are dropped at random, and the rest count for more.
"""

from collections.abc import Callable, Sequence
from functools import reduce
from itertools import chain
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.correction_terms import HIGHEST, CorrectionTerms
from chebyqmc.core.space import Bits, Floats, single_bits
from chebyqmc.solvers.cc.correction.parents import Parents, Stored
from chebyqmc.solvers.cc.correction.stretches import Holder
from chebyqmc.solvers.cc.correction.terms import tables_of
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.tensors import Values

_WORK_PER_DRAW, _OF_COUPLINGS = 900.0, 0.3  # elements, for the terms; and over that, for the couplings
_FIRST_WORK, _COUPLING_WORK = 1e5, 2500.0  # of a term, until one of its level has been measured; and of a coupling
_TERMS_TO_JUDGE = 10  # of a level: until then its terms are taken to be as large as the others
_GAP_POWERS = 2.5, 1.5  # by which a term falls with its gap: before its coupling is known, and after
_FIRST_DRAWS, _MOST_DRAWS = 20_000, 250_000  # of one batch
_LOTS, _DRAWS_PER_LOT = 8, 8000  # a batch has a multiple of so many
_UNFORESEEN = 0.05  # of the mean size, is added to each: a term may be far larger than its coupling suggests


class Tally(NamedTuple):
    """Sums over the draws. The first three have one for the K within a larger space, and one for those beyond it."""

    terms: Floats = np.zeros(2)
    squares: Floats = np.zeros(2)
    sizes: Floats = np.zeros(2)
    kept: Floats = np.zeros(HIGHEST + 1)  # by level
    work: Floats = np.zeros(HIGHEST + 1)
    scaled_squares: Floats = np.zeros(HIGHEST + 1)  # of the terms, over the sizes that were expected
    draws: Floats = np.zeros(1)

    def plus(self, other: "Tally") -> "Tally":
        return Tally(*(own + more for own, more in zip(self, other, strict=True)))

    @property
    def next_draws(self) -> int:
        return min(_FIRST_DRAWS + int(self.draws[0]) // 2, _MOST_DRAWS)

    def as_arrays(self) -> dict[str, NDArray]:
        return {f"tally/{name}": array for name, array in self._asdict().items()}

    @property
    def means(self) -> Floats:
        return self.terms / self.draws

    @property
    def errors(self) -> Floats:
        return np.sqrt(np.maximum(self.squares / self.draws - self.means**2, 0) / self.draws)

    @property
    def usual_work(self) -> Floats:
        return np.where(self.work > 0, self.work / np.maximum(self.kept, 1), _FIRST_WORK)

    @property
    def usual_squares(self) -> Floats:
        """The mean `scaled_squares` of each level, over that of all."""
        overall = self.scaled_squares.sum() / max(self.kept.sum(), 1) or 1.0
        return (self.scaled_squares / overall + _TERMS_TO_JUDGE) / (self.kept + _TERMS_TO_JUDGE)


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
        layouts = [equations.layout(level) for level in range(1, len(clusters) + 1)]
        self._holder = Holder(equations.division, 2 * layouts)
        self._tables = tables = tables_of(equations, clusters, self._holder, threads)
        wavefunction = cast(list[Stored], tables.tensors[: 1 + len(clusters)])
        self.terms, self._parents = CorrectionTerms(tables), Parents(wavefunction)
        self.norm, self.vacancy = (
            float(tables.coefficients @ tables.coefficients),
            float(tables.vacancies.max(initial=0)),
        )
        self._reference, self._is_within, self._goes_beyond = equations.problem.reference, is_within, goes_beyond
        self._ranks = equations.division.ranks

    def sample(self, seeds: Sequence[int], draws: int, so_far: Tally, threads: int = 1) -> Tally:
        """The draws are made in lots, each with its own random numbers, which the ranks share out."""
        done = int(so_far.draws[0])
        count = _LOTS * -(-draws // (_LOTS * _DRAWS_PER_LOT))
        own = [
            self._sums(
                np.random.default_rng([*seeds, done, lot]),
                draws * (lot + 1) // count - draws * lot // count,
                so_far,
                threads,
            )
            for lot in self._ranks.share(count)
        ]
        self._holder.serve_the_others()
        return reduce(Tally.plus, chain.from_iterable(self._ranks.gather(own)), so_far)

    def _sums(self, generator: np.random.Generator, draws: int, so_far: Tally, threads: int = 1) -> Tally:
        drawn = self._parents.draw(generator, draws if self._parents.total else 0)
        weights = self.terms.move(drawn, generator.random((len(drawn), 3))) * (self._parents.total / self.norm)
        drawn, weights = drawn[weights > 0], weights[weights > 0]
        is_beyond = ~self._is_within(self._determinants(drawn)) if self._is_within else np.ones(len(drawn), bool)
        budget, gaps, levels = _WORK_PER_DRAW * draws, self._gaps(drawn), drawn["level"]
        worth = (self._goes_beyond | ~is_beyond) * gaps ** -_GAP_POWERS[0] / np.sqrt(so_far.usual_work[levels])
        chances = _chances(worth, np.full(len(drawn), _COUPLING_WORK), _OF_COUPLINGS * budget)
        kept = np.flatnonzero(generator.random(len(drawn)) < chances)
        found, levels = self._holder.evaluate(self.terms.couplings, drawn[kept], threads), levels[kept]
        factors = weights[kept] / chances[kept] * found["value"] / np.maximum(found["importance"], 1e-300)
        # A moment is about as large as the coupling, or as one of its parts if those cancel.
        sizes = abs(factors) * np.hypot(found["value"], found["importance"] ** (2 / 3)) * gaps[kept] ** -_GAP_POWERS[1]
        sizes += _UNFORESEEN * (np.bincount(levels, sizes) / np.maximum(np.bincount(levels), 1))[levels]
        work = so_far.usual_work[levels]
        chances = _chances(sizes * np.sqrt(so_far.usual_squares[levels] / work), work, budget)
        again = generator.random(len(kept)) < chances
        found, levels = self._holder.evaluate(self.terms.coefficients, drawn[kept[again]], threads), levels[again]
        terms = factors[again] * found["value"] / chances[again]
        return Tally._make(
            (
                *(np.bincount(is_beyond[kept[again]], values, 2) for values in (terms, terms**2, abs(terms))),
                *(
                    np.bincount(levels, values, HIGHEST + 1)
                    for values in (None, found["work"], (terms * chances[again] / sizes[again]) ** 2)
                ),
                np.array([draws]),
            )
        )

    def _gaps(self, drawn: NDArray) -> Floats:
        sides = zip(self._tables.energies, drawn["members"].swapaxes(0, 1), strict=True)
        gaps = sum((energies[members] * _is_member(drawn)).sum(axis=1) for energies, members in sides if len(drawn))
        return np.maximum(gaps / self._tables.smallest_gap, np.ones(len(drawn)))

    def _determinants(self, drawn: NDArray) -> Bits:
        dets, is_member = np.tile(self._reference, (len(drawn), 1)), _is_member(drawn)
        for side, members in zip(self._tables.sides, drawn["members"].swapaxes(0, 1), strict=True):
            for place in range(drawn["level"].max(initial=0)):
                dets ^= single_bits(side.bits[members[:, place]], dets.shape[1]) * is_member[:, place, None]
        return dets


def _chances(worth: Floats, work: Floats, budget: float) -> Floats:
    """Of being kept. The noise is least if the worth of a term is its expected size over the root of its work."""
    worth, low, high, chances = worth / (worth.max(initial=0) or 1), 1e-4, 1e12, np.ones(0)
    for _ in range(12):
        chances = np.minimum((middle := (low * high) ** 0.5) * worth, 1)
        low, high = (middle, high) if chances @ work < budget else (low, middle)
    return chances


def _is_member(excitations: NDArray) -> NDArray[np.bool_]:
    return np.arange(HIGHEST) < excitations["level"][:, None]
