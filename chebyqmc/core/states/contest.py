"""Selections that are grown side by side, until the states that they hold have parted.

A selection improves only the states that it follows, and it converges some sooner than others: a high spin before a
low one, and the state that the orbitals were made for before any other. So each kind of state has its own, states are
ranked with their second-order energies, and one is dropped only when it is clearly too high.
"""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import replace

from chebyqmc.core.hamiltonian import Hamiltonian
from chebyqmc.core.selection import Candidates, Selector, Solved, State, residual_for
from chebyqmc.core.space import places_in
from chebyqmc.core.states.blocks import UNCOUPLED
from chebyqmc.core.states.kinds import multiplicity_of

SIZES = (100, 400, 1600)  # for each state. The last is reached only while some are level
_FURTHER_SIZES = (4, 16)  # times the last: for a solver to which a guard costs more than these do
MOST_GUARDS = 12  # as many as the terms of two open-shell atoms far apart need
_BLIND, _BLIND_GUARDS = 0.1, 3  # with such a first-order weight all seem level, and no result is reliable
_PARTNERS = 0.005  # of the doubts: two selections come this close only if symmetry makes their states degenerate
_TERMS_PER_DETERMINANT = 100  # in a second-order energy
_ROUGHER = 0.7  # the power of the size, by which a small selection takes fewer of the terms of a large basis
_CANDIDATES_PER_DETERMINANT, _FEWEST_CANDIDATES = 8, 20_000  # that are kept for the next round
_LEVEL, _LEVEL_IF_OPEN = 0.2, 1.0  # of the doubts: a state that is higher by less may yet be lower
_FEW_DETERMINANTS = 20  # over those of a state, adds to that: the second order of a small selection is rough
_UNSEEN = 2.0  # a factor on the doubt
RECOUPLING = 0.005  # in the unit: what open shells may gain by another coupling, which second order does not see
# Two states differ in a few electrons. Beyond this much, in the unit, the second-order energy that they have in common
# is that of the other electrons, and most of its error cancels.
_UNSHARED, _CANCELLED = 0.05, 0.8
CLEAR = 0.1  # of the doubts: one that is lower by more is taken to be truly lower
_ERRORS_IN_REACH = 2.0  # the margin within which states count as level, in standard errors
_SAME_STATE = 0.5  # of its weight, on those that are lower
_NOTABLE = 1e-3  # of the largest weight


def is_level(rival: State, last: State, hamiltonian: Hamiltonian, size: float = math.inf) -> bool:
    """Whether `rival` may yet turn out to lie below `last`, when each has had `size` determinants."""
    return _reach_below(rival, last, hamiltonian, size) > 0


def error_from_close_states(state: State, of_other_sectors: Iterable[State], hamiltonian: Hamiltonian) -> float:
    """A standard error for the chance that one of these is lower, or a guard with the same spin."""
    spin = multiplicity_of(state.s_squared)
    alike = (one for one in state.companions if multiplicity_of(one.s_squared) == spin or not hamiltonian.restricted)
    close = (one for one in (*alike, *of_other_sectors) if not are_partners(one, state))
    reaches = (_reach_below(one, state, hamiltonian) for one in close)
    return max([0.0, *reaches]) / _ERRORS_IN_REACH


def _reach_below(rival: State, last: State, hamiltonian: Hamiltonian, size: float = math.inf) -> float:
    shared = max(min(abs(rival.second_order), abs(last.second_order)) - _UNSHARED * hamiltonian.energy_unit, 0)
    margin = (_LEVEL + _FEW_DETERMINANTS / size) * (rival.doubt + last.doubt - 2 * _CANCELLED * shared)
    margin += UNCOUPLED * hamiltonian.energy_unit
    if rival.outside > _BLIND / 2:  # second order then sees only a part of what it lacks, as among lattice sites
        margin += _UNSEEN * max(rival.doubt - _UNSEEN * last.doubt, 0)
    # With too few determinants for its open shells, a selection lacks far more than its second-order energy shows.
    if rival.doubt and len(rival.dets) < rival.open_shell_states:
        spins = multiplicity_of(rival.s_squared) - multiplicity_of(last.s_squared) if hamiltonian.restricted else 0
        unseen = max(_LEVEL_IF_OPEN * rival.doubt, RECOUPLING * hamiltonian.energy_unit)
        margin += math.inf if spins < 0 else unseen * (spins == 0)
    return margin - (rival.estimate - last.estimate)


def are_partners(one: State, other: State) -> bool:
    """Whether they seem to be degenerate, and so would never part."""
    return abs(one.estimate - other.estimate) <= _PARTNERS * (one.doubt + other.doubt)


def all_sizes() -> tuple[int, ...]:
    return *SIZES, *(factor * SIZES[-1] for factor in _FURTHER_SIZES)


class Contender:
    """One selection, with states of one spin. Its energies count from `origin`."""

    def __init__(self, selector: Selector, solved: Solved, origin: float, fewest_terms: float) -> None:
        self._selector, self._origin, self._fewest_terms = replace(selector, follow=True), origin, fewest_terms
        self._solved = solved
        self._found: list[Candidates] = []
        self.states: list[State] = []

    def advance(self, size: int, is_last: bool = False) -> None:
        """To so many determinants for each state. A small selection gets a rough second order, unless it `is_last`."""
        solved, roots = self._solved, len(self._solved.energies)
        missing = min((abs(found.second_order) for found in self._found), default=math.inf)
        selector = replace(self._selector, kinds=[0] * roots, residual=residual_for(missing / self._selector.unit))
        weights = (solved.vectors**2).sum(axis=0)
        if not self._found:  # a configuration with many open shells needs room to grow
            solved = selector.grow_to(solved, max(size * roots, 3 * int((weights > _NOTABLE * weights.max()).sum())))
        elif any(len(found.dets) for found in self._found):
            solved = selector.grow(solved, max(size * roots, 2 * len(solved)), found=self._found)
        terms = max(
            _TERMS_PER_DETERMINANT * size, self._fewest_terms * (1 if is_last else min(size / SIZES[-1], 1) ** _ROUGHER)
        )
        self._solved, self._found, states = solved, [], []
        for root, (energy, vector) in enumerate(
            zip((self._origin + solved.energies).tolist(), solved.vectors, strict=True)
        ):
            most = max(_CANDIDATES_PER_DETERMINANT * len(solved), _FEWEST_CANDIDATES)
            self._found.append(found := selector.candidates(solved, terms, root, most))
            states.append(
                State.of_vector(solved.dets, vector, selector.spin_flip, energy, found.second_order, found.weight)
            )
        pairs = zip(states, self.states or states, strict=True)
        self.states = [replace(now, last_fall=before.estimate - now.estimate) for now, before in pairs]

    def keep(self, states: Sequence[State]) -> bool:
        """Those of its own among these, and any below them, which they would fall into. Returns whether any is left."""
        count = max((k for k, own in enumerate(self.states, 1) if any(own is one for one in states)), default=0)
        self._solved = Solved(self._solved.dets, self._solved.vectors[:count], self._solved.energies[:count])
        self._found, self.states = self._found[:count], self.states[:count]
        return count > 0


def hold_contest(
    contenders: Sequence[Contender],
    count: int,
    is_wanted: Callable[[State], bool],
    hamiltonian: Hamiltonian,
    must_part: bool,
) -> list[State]:
    """The `count` lowest, and then as guards any that are still level with the last of them."""
    live: list[State] = []
    for size in all_sizes():
        if size > SIZES[-1] and (not must_part or all(are_partners(one, live[count - 1]) for one in live[count:])):
            break
        for contender in contenders:
            contender.advance(size)
        ranked = _distinct(filter(is_wanted, (state for contender in contenders for state in contender.states)))
        live = ranked[:count]
        guards = [state for state in ranked[count:] if is_level(state, live[-1], hamiltonian, size)]
        is_blind = size >= SIZES[-1] and any(state.outside > _BLIND for state in live)
        live += _foremost(guards, _BLIND_GUARDS if is_blind else MOST_GUARDS, hamiltonian.restricted)
        contenders = [contender for contender in contenders if contender.keep(live)]
        if is_blind or (not guards and (size > SIZES[0] or not any(state.doubt for state in live))):
            break
    return live


def _foremost(guards: list[State], most: int, is_restricted: bool) -> list[State]:
    """The lowest, but the first of the lowest spin is always among them."""
    slowest = min(guards, key=lambda state: multiplicity_of(state.s_squared)) if guards and is_restricted else None
    return sorted(sorted(guards, key=lambda state: state is not slowest)[:most], key=lambda state: state.estimate)


def _distinct(states: Iterable[State]) -> list[State]:
    """Lowest first. Two selections may have come to the same state."""
    kept: list[State] = []
    for state in sorted(states, key=lambda one: one.estimate):
        if sum(_overlap(state, lower) ** 2 for lower in kept) < _SAME_STATE:
            kept.append(state)
    return kept


def _overlap(one: State, other: State) -> float:
    places = places_in(one.dets, other.dets)
    return float((one.vector[places] * other.vector)[places >= 0].sum())
