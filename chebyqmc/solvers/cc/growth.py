"""The stages of a multireference run: ever larger sets of references, each within the next.

Chosen references are the excitations among the orbitals whose occupations are furthest from 0 and 2, up to the level
at which a selected CI has little weight left. Such a set is complete in spin and symmetry, and closed. From the second
stage on, all single excitations are references too, which puts all the triples into the space.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.special import comb

from chebyqmc._kernels.correction_terms import HIGHEST
from chebyqmc.core.selection import State
from chebyqmc.core.space import Floats, Occupations, Problem, references_up_to, unpack, with_all_singles
from chebyqmc.solvers.cc.cost import MOST_BYTES, SpaceCost, cost_of
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.task import SettingError

_STRONG, _WEAKEST = 0.1, 0.01  # electrons from a whole occupation: such an orbital is always active, or never
_ALIKE = 0.97  # the ratio of two of those, above which the orbitals are taken together
_WEIGHTS_LEFT = (0.05, 0.015)  # by the level of the references, at first and later
_MOST_ACTIVE, _MOST_STAGES, MOST_REFERENCES = 16, 6, 1e5
_WIDE_GAP, _MERIT_OF_SIZE = 1.5, 0.2  # a ratio of departures, and the power of the cost that counts beside it
_GROWTH, _LEAST_GROWTH = 12.0, 2.0  # of the cost from one stage to the next
_FIRST_SECONDS, _TRIPLES_SECONDS, _SMALL_SECONDS = 100.0, 60.0, 1.0  # of an iteration: the most, and next to nothing


class Stages(NamedTuple):
    references: list[Occupations]
    are_chosen: bool = False  # or else they lead up to the references that were given
    strong: Occupations = np.zeros((2, 0), bool)  # the orbitals among which a selected CI gives the first amplitudes
    level_needed: int = 2  # by that state, of the references


class _Choice(NamedTuple):
    active: Occupations
    level: int
    has_singles: bool


def given_stages(problem: Problem, references: Occupations, state: State | None) -> Stages:
    """A large set is taken a level at a time, since the high ones may prove to be too small to matter."""
    space, levels = ClusterSpace(references, problem.truncation), (references ^ references[0]).sum(axis=(1, 2)) // 2
    if space.highest_level > HIGHEST - 2 and len(references) == 1:
        raise SettingError("method.truncation", f"can be {HIGHEST - 2} at most with method.correction; lower it")
    first = _Chooser(problem, state, None, None).level_for(space.active, _WEIGHTS_LEFT[0])
    highest = min(int(levels.max()), HIGHEST - 2 - problem.truncation)
    if (
        levels.max() <= first
        or not space.is_closed
        or (highest == levels.max() and cost_of(problem, space).seconds < _SMALL_SECONDS)
    ):
        return Stages([references], False, space.active, first)
    lower = [references[levels <= level] for level in range(first, min(highest, levels.max() - 1) + 1)]
    return Stages([*lower, references], False, space.active, first)


def chosen_stages(
    problem: Problem, state: State | None, occupations: Floats | None, within: Occupations | None = None
) -> Stages:
    """`occupations` are the natural ones, if the orbitals are. `within` confines the choice to some orbitals."""
    chooser = _Chooser(problem, state, occupations, within)
    choices = [first := chooser.first()]
    with_triples = first._replace(has_singles=True)
    if within is None and chooser.fits(with_triples, _TRIPLES_SECONDS + 2 * chooser.cost(first).seconds):
        choices.append(with_triples)
    while len(choices) < _MOST_STAGES and (larger := chooser.after(choices[-1])):
        choices.append(larger)
    costs = [chooser.cost(choice).seconds for choice in choices]
    is_wasted = len(choices) > 1 and choices[1] is with_triples and _LEAST_GROWTH * costs[0] > costs[1] > _SMALL_SECONDS
    return Stages([chooser.references(choice) for choice in choices[is_wasted:]], True, first.active)


class _Chooser:
    def __init__(
        self, problem: Problem, state: State | None, occupations: Floats | None, within: Occupations | None
    ) -> None:
        self._problem, self._primary = problem, problem.references[0]
        dets, coefficients = state.in_full if state else (problem.reference[None], np.ones(1))
        filled = unpack(dets, problem.hamiltonian.orbitals)
        self._flips, self._weights = filled ^ self._primary, coefficients**2 / (coefficients @ coefficients)
        electrons = self._weights @ filled.sum(axis=1) if occupations is None else occupations
        departures = np.minimum(electrons, 2 - electrons) + 2 * (self._primary.sum(axis=0) == 1)
        self._departures = departures * (True if within is None else within.any(axis=0))

    def first(self) -> _Choice:
        """With fewer levels, and then fewer orbitals, than its state needs, if it would not fit otherwise."""
        for active in [np.zeros_like(self._primary), *self._active_sets(_STRONG)][::-1]:
            for level in range(self.level_for(active, _WEIGHTS_LEFT[0]), 1, -1):
                if self.fits(choice := _Choice(active, level, False), _FIRST_SECONDS):
                    return choice
        return choice

    def after(self, last: _Choice) -> _Choice | None:
        """A higher level if the state calls for it, or else more orbitals.

        A bonding orbital is of little use without its antibonding partner, whose departure is about the same. So of
        the sets that a step in cost allows, one that ends at a wide gap in the departures is taken.
        """
        higher = last._replace(level=self.level_for(last.active, _WEIGHTS_LEFT[1]))
        if higher.level > last.level and self.fits(higher):
            return higher
        before, merits = self.cost(last), list[tuple[float, _Choice]]()
        for active in (one for one in self._active_sets(_WEAKEST) if one.sum() > last.active.sum()):
            choice = last._replace(active=active)
            if not self.fits(choice, max(_GROWTH * before.seconds, _SMALL_SECONDS) if merits else np.inf):
                break
            gap = self._departures[active[0]].min() / max(self._departures[~active[0]].max(initial=0), _WEAKEST)
            if (cost := self.cost(choice)).amplitudes > before.amplitudes:
                merits.append((gap * cost.seconds**_MERIT_OF_SIZE, choice))
                if gap > _WIDE_GAP and cost.seconds > _LEAST_GROWTH * before.seconds:
                    return choice
        return max(merits, key=lambda pair: pair[0])[1] if merits else None

    def _active_sets(self, least: float) -> Iterator[Occupations]:
        ranked = np.sort(self._departures)[::-1][: _MOST_ACTIVE + 1]
        for own, following in zip(
            ranked, np.append(ranked[1:], ranked[-1] * (len(ranked) > _MOST_ACTIVE)), strict=True
        ):
            if own > least and following < _ALIKE * own:
                yield np.tile(self._departures >= own, (2, 1))

    def level_for(self, active: Occupations, left: float) -> int:
        is_inside = ~(self._flips & ~active).any(axis=(1, 2))
        weights = np.bincount(self._flips[is_inside].sum(axis=(1, 2)) // 2, self._weights[is_inside], 1)
        return max(int(np.searchsorted(np.cumsum(weights), (1 - left) * weights.sum())), 2)

    def references(self, choice: _Choice) -> Occupations:
        references = references_up_to(self._primary, choice.active, choice.level)
        return with_all_singles(references) if choice.has_singles else references

    def cost(self, choice: _Choice) -> SpaceCost:
        return cost_of(self._problem, ClusterSpace(self.references(choice), self._problem.truncation))

    def fits(self, choice: _Choice, seconds: float = np.inf) -> bool:
        if _count_of(self._primary, choice) > MOST_REFERENCES:
            return False
        cost = self.cost(choice)
        return cost.bytes < MOST_BYTES and cost.seconds <= seconds


def _count_of(primary: Occupations, choice: _Choice) -> float:
    levels = np.arange(choice.level + 1)
    alpha, beta = (
        comb((own & active).sum(), levels) * comb((~own & active).sum(), levels)
        for own, active in zip(primary, choice.active, strict=True)
    )
    return float(np.convolve(alpha, beta)[: choice.level + 1].sum())
