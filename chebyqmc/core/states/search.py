"""The lowest states of a sector.

A small sector is diagonalised whole. In a larger one, H is first diagonalised among the low-lying configurations. That
matrix falls into blocks wherever H conserves something, whether or not a label shows it. The lowest states of each
block and each spin then enter a contest, and so does the state of each determinant that the caller starts from.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import cache, partial
from itertools import islice

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.sorted_moves import SortedMoves
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import Candidates, Selector, Solved, State, aligned
from chebyqmc.core.space import (
    Bits,
    Floats,
    Occupations,
    determinant_of,
    keys,
    on_one_list,
    pack,
    places_in,
    representatives,
    sector_size,
)
from chebyqmc.core.states import contest
from chebyqmc.core.states.blocks import FirstRoot, as_selection, first_roots, mixtures
from chebyqmc.core.states.contest import CLEAR, MOST_GUARDS, Contender, hold_contest
from chebyqmc.core.states.helpers import Helpers
from chebyqmc.core.states.kinds import SEARCHING_PENALTY, Demands, Target, kind_of, spin_of
from chebyqmc.core.states.low_lying import LowLying
from chebyqmc.core.states.whole import lowest_of_whole, stored_sector

WHOLE_SECTOR, _AS_CHEAP = 5000, 2  # determinants, and a factor on them
_WHOLE_RESIDUAL, _SAME_ENERGY = 1e-6, 2e-7  # in the unit
_FIRST_SIZE, _FIRST_PER_STATE = 200, 100  # determinants
_SPARE_STATES, _OF_OTHER_KINDS = 3, 5  # that enter the contest: the next lowest, and the lowest of further kinds
_CROWDED = 0.01  # in the unit: any state this close to those wanted enters too, alone or in a mixture
_TERMS_PER_MOVE = 20  # in a second-order energy, for each move of the reference
_MOST_ROUNDS, _MOST_PAIRED = 3, 3
_LEADS = 0.8  # of the largest coefficient
_MOVES_SAMPLED, _MOST_SAMPLES = 1000, 16  # of further configurations, whose second-order energies set the window
_WIDEST_BEAM = 4000  # configurations
# Correlation may favour one configuration over another by this share of its energy, or by that of so many electrons.
_WINDOW, _WINDOW_ELECTRONS = 0.6, 10
_BROKEN_BOND = 0.15  # in the unit: it may also have a broken bond that the other lacks, whose correlation is about this


class StateSearch:
    """`seed` is any low determinant. Its energy is the origin, and the search for others sets out from it."""

    def __init__(self, hamiltonian: Hamiltonian, seed: Determinant, ranks: Ranks | None = None) -> None:
        self.hamiltonian, self._ranks = hamiltonian, ranks or Ranks()
        self._seed, self.origin = hamiltonian.occupations(seed), hamiltonian.energy(seed)
        self._low_lying, self.same_energy = LowLying(hamiltonian), _SAME_ENERGY * hamiltonian.energy_unit
        self._crowded, self._whole_size = _CROWDED * hamiltonian.energy_unit, WHOLE_SECTOR
        self._selectors: dict[tuple[bool, float], Selector] = {}
        self._moves: dict[float, SortedMoves] = {}
        self._pools: dict[tuple[int, int], tuple[Occupations, Floats]] = {}
        # A high-spin seed may have no correlation at all, so the determinant with the most pairs is asked too.
        plain, filled = self.selector(Target((0, 0), 0, 0, False)), self._pool(seed.electrons)[0]
        asked = pack(np.array([self._seed, filled[filled.all(axis=1).sum(axis=1).argmax()]]))
        found = [self._alone(plain, det) for det in np.unique(asked, axis=0)]
        # Among sites, the hopping that one configuration allows is no guide to that of another. Moves are few there.
        samples = min(_MOVES_SAMPLED // max(len(one.dets) + 1 for one in found), _MOST_SAMPLES, len(filled))
        sampled = pack(filled[np.linspace(0, len(filled) - 1, samples).astype(int)])
        gains = [abs(one.second_order) for one in (*found, *(self._alone(plain, det) for det in sampled))]
        self._terms = _TERMS_PER_MOVE * max(len(one.dets) for one in found)
        share = min(_WINDOW, _WINDOW_ELECTRONS / sum(seed.electrons))
        self._window = max(share * max(gains), np.ptp(gains)) + _BROKEN_BOND * hamiltonian.energy_unit

    @staticmethod
    def _alone(selector: Selector, det: Bits) -> Candidates:
        return selector.candidates(selector.diagonalise(det[None], np.ones((1, 1))), math.inf)

    def selector(self, target: Target) -> Selector:
        """A penalty is right only for the seed's own numbers of electrons."""
        hamiltonian, flip, penalty = self.hamiltonian, target.spin_flip, target.spin_penalty
        if (flip, penalty) not in self._selectors:
            helpers = Helpers(hamiltonian, pack(self._seed), flip, penalty, self._ranks)
            self._selectors[flip, penalty] = selector = helpers.selector(self._moves.get(penalty))
            self._moves[penalty] = selector.moves
        return self._selectors[flip, penalty]

    def lowest(
        self,
        target: Target,
        starts: Sequence[Determinant] = (),
        count: int = 1,
        demands: Demands | None = None,
        must_part: bool = False,
    ) -> list[State]:
        """`count` states and then their guards, each in a selection of its own; or all that are found, if fewer."""
        hamiltonian, demands = self.hamiltonian, demands or Demands()
        if (member := self.member_of(target, starts)) is None:
            return []
        if self.is_small(target, member):
            selector = replace(self.selector(target), residual=_WHOLE_RESIDUAL)
            dets = stored_sector(selector, hamiltonian, [member])
            guess = (dets == self._stored(target, member)).all(axis=1)[None].astype(float)
            solved = lowest_of_whole(selector, hamiltonian, dets, guess, count, demands).selection
            pairs = zip(solved.vectors, solved.energies.tolist(), strict=True)
            return [State.of_vector(dets, vector, target.spin_flip, self.origin + energy) for vector, energy in pairs]
        is_wanted = partial(demands.are_met, hamiltonian)
        states = hold_contest(
            self.contenders(target, starts, count, is_wanted), count, is_wanted, hamiltonian, must_part
        )
        if states and not states[0].doubt:  # a selection has filled its sector, so others of that size are cheap too
            self._whole_size = max(self._whole_size, _AS_CHEAP * len(states[0].dets))
        return _own_first(states, pack(hamiltonian.occupations(member))) if count == 1 else states

    def _stored(self, target: Target, determinant: Determinant) -> Bits:
        return representatives(pack(self.hamiltonian.occupations(determinant))[None], target.spin_flip)

    def member_of(self, target: Target, starts: Sequence[Determinant] = ()) -> Determinant | None:
        return next(iter([*starts, *map(determinant_of, pack(self._pool_of(target)[0][:1]))]), None)

    def is_small(self, target: Target, member: Determinant) -> bool:
        return sector_size(self.hamiltonian, member, target.spin_flip) <= self._whole_size

    def together(self, target: Target, states: Sequence[State]) -> State:
        """The first, with the others as its companions on one list of determinants."""
        first, *others = states
        if all(other.dets is first.dets for other in others):
            return replace(first, companions=tuple(others))
        dets, guesses = on_one_list([(state.dets, state.vector) for state in states])
        solved = self.following_all(target, states).diagonalise(dets, guesses)
        solved, joined = aligned(solved, Solved(dets, guesses, solved.energies)), []
        for own, vector, energy in zip(states, solved.vectors, (self.origin + solved.energies).tolist(), strict=True):
            left = (own.estimate - energy) * (1 + own.outside)  # the larger space holds some of its second order
            joined.append(State.of_vector(dets, vector, target.spin_flip, energy, left, own.outside))
        return replace(joined[0], companions=tuple(joined[1:]))

    def following_all(self, target: Target, states: Sequence[State]) -> Selector:
        return replace(self.selector(target), follow=True, kinds=[kind_of(self.hamiltonian, state) for state in states])

    def following(self, target: Target, start: Determinant) -> State:
        """The lowest state that this determinant takes part in."""
        contender = self.contender(target, self._stored(target, start), np.ones((1, 1)), 1)
        contender.advance(contest.SIZES[1], is_last=True)
        return contender.states[0]

    def grown(self, target: Target, state: State, size: int) -> State:
        """To at least so many determinants, as far as it can grow."""
        contender = self.contender(target, state.dets, state.vector[None], len(state.dets))
        for _ in range(_MOST_ROUNDS):
            if len(state.dets) < size and state.doubt:
                contender.advance(size)
                (state,) = contender.states
        return state

    def contender(self, target: Target, dets: Bits, vectors: Floats, size: int) -> Contender:
        """From at most `size` of these determinants."""
        selector = replace(self.selector(target), follow=True, kinds=[0] * len(vectors))
        return Contender(selector, selector.begin(dets, vectors, size), self.origin, self._terms)

    def is_near(self, target: Target, state: State, is_strict: bool) -> bool:
        """Whether it has a configuration that correlation might bring below this state, or else is likely to."""
        ceiling = self.hamiltonian.energy(determinant_of(state.leader)) + self._window
        ceiling -= 0 if is_strict else _BROKEN_BOND * self.hamiltonian.energy_unit
        return bool(self._pool_of(target)[1].min(initial=np.inf) < ceiling)

    def contenders(
        self,
        target: Target,
        starts: Sequence[Determinant],
        count: int,
        is_wanted: Callable[[State], bool],
        spare: int = _SPARE_STATES,
    ) -> list[Contender]:
        """One for each block and spin. Several states share one for each spin, since blocks may join further out."""
        selector = self.selector(target)
        dets, leading = self._first_space(selector, target, starts, count)
        roots = first_roots(selector, self.hamiltonian, dets)
        is_taken = cache(lambda k: is_wanted(State.of_vector(dets, roots[k].vector, target.spin_flip, 0.0)))
        chosen = list(islice(filter(is_taken, range(len(roots))), 2 * count - 1 + spare))
        if not chosen:
            return []
        ceiling = roots[chosen[:count][-1]].energy + self._window
        chosen = [k for k in chosen if count > 1 or roots[k].energy < ceiling]
        crowded = ceiling - self._window + self._crowded
        crowd = [k for k, root in enumerate(roots) if spare and root.energy < crowded and is_taken(k)]
        chosen += [k for k in crowd[: count + MOST_GUARDS] if k not in chosen]
        kinds = {roots[k].kind for k in chosen}
        for k, root in enumerate(roots):
            is_lower_spin = root.multiplicity < min(spin for _, spin in kinds)
            has_room = root.energy < ceiling and len(chosen) < 2 * count - 1 + spare + _OF_OTHER_KINDS * bool(spare)
            if root.kind not in kinds and (is_lower_spin or has_room) and is_taken(k):
                chosen.append(k)
                kinds.add(root.kind)
        for place in leading:
            chosen += filter(is_taken, [int(np.argmax([abs(root.vector[place]) for root in roots]))])
        groups: dict[tuple[int, int], list[FirstRoot]] = {}
        for root in (*(roots[k] for k in sorted(set(chosen))), *mixtures([roots[k] for k in crowd if k not in chosen])):
            groups.setdefault(root.kind if count == 1 else (0, root.multiplicity), []).append(root)
        return [
            Contender(self._keeping_spin(target, own[0], roots[0]), as_selection(dets, own), self.origin, self._terms)
            for own in groups.values()
        ]

    def _keeping_spin(self, target: Target, root: FirstRoot, lowest: FirstRoot) -> Selector:
        """Davidson's method mixes spins, so a state of the least spin may fall into a higher one that lies below it."""
        may_fall = lowest.multiplicity > root.multiplicity == 2 * spin_of(target.electrons) + 1
        is_penalised = may_fall and self.hamiltonian.restricted and target.electrons == tuple(self._seed.sum(axis=1))
        penalty = target.spin_penalty or SEARCHING_PENALTY * self.hamiltonian.energy_unit * is_penalised
        return self.selector(target._replace(spin_penalty=penalty))

    def _first_space(
        self, selector: Selector, target: Target, starts: Sequence[Determinant], count: int
    ) -> tuple[Bits, NDArray[np.int64]]:
        """Its stored determinants, and the places of the starts and of the lowest that have the most pairs."""
        (filled, energies), size = self._pool_of(target), _FIRST_SIZE + _FIRST_PER_STATE * (count > 1) * count
        given = np.array([self.hamiltonian.occupations(start) for start in starts], bool).reshape(-1, *self._seed.shape)
        # A paired configuration may hold a broken bond, and then lies far above its state until its partner joins it.
        above = energies - energies.min(initial=np.inf)
        is_low = above < _BROKEN_BOND * self.hamiltonian.energy_unit
        unpaired = min(target.electrons) - filled.all(axis=1).sum(axis=1)  # broken pairs
        paired = np.flatnonzero(unpaired == 0)[:_MOST_PAIRED]
        is_low[paired[:1]] |= target.electrons[0] == target.electrons[1]  # the lowest closed shell always enters
        for broken in (0, 1):  # those with more broken pairs would crowd these out
            if (is_low & (unpaired > broken)).any():
                own = np.flatnonzero(unpaired == broken)[:_MOST_PAIRED]
                is_low[own[:1]] |= above[own[:1]] < self._window
                paired = np.append(paired, own) if broken else paired
        leading = np.concatenate([given, filled[paired[is_low[paired]]]])
        if count > 1:
            beam = LowLying(self.hamiltonian, min(size * len(self.sectors(target.electrons)) // 2, _WIDEST_BEAM))
            filled = beam.around(np.concatenate([self._pool(target.electrons)[0], given]))[0]
            filled = filled[(self._labels(filled) == (target.irrep, target.lz)).all(axis=1)]
        else:
            filled = filled[
                energies < max([*map(self.hamiltonian.energy, starts), energies.min(initial=np.inf)]) + 2 * self._window
            ]
        listed = representatives(pack(np.concatenate([leading, filled])), target.spin_flip)
        if selector.spin_complete:  # the weights fall so fast that their order decides, whatever a configuration's size
            weights = np.exp(-600 * np.arange(len(listed)) / len(listed))
            weights[: len(leading) + 1] = np.inf
            dets = selector.configurations(listed, weights, size)
        else:
            dets = listed[np.sort(np.unique(keys(listed), return_index=True)[1])[:size]]
        return dets, places_in(dets, listed[: len(leading)])

    def sectors(self, electrons: tuple[int, int]) -> list[tuple[int, int]]:
        """The irreps and Lz of the low-lying configurations. Of two opposite Lz, the positive one stands for both."""
        found = set(map(tuple, self._labels(self._pool(electrons)[0]).tolist()))
        return sorted((irrep, lz) for irrep, lz in found if lz >= 0 or (irrep, -lz) not in found)

    def _pool_of(self, target: Target) -> tuple[Occupations, Floats]:
        filled, energies = self._pool(target.electrons)
        inside = (self._labels(filled) == (target.irrep, target.lz)).all(axis=1)
        return filled[inside], energies[inside]

    def _pool(self, electrons: tuple[int, int]) -> tuple[Occupations, Floats]:
        """Closed shells are sought by themselves, since exchange puts open-shell determinants below them."""
        if electrons not in self._pools:
            seed = self._low_lying.refilled(self._seed, electrons)
            filled, energies = self._low_lying.around(seed[None])
            if electrons[0] == electrons[1] and self.hamiltonian.restricted:
                closed, theirs = self._low_lying.around(seed[None, [0, 0]], closed_shells=True)
                is_open = (filled[:, 0] != filled[:, 1]).any(axis=1)
                filled, energies = np.concatenate([closed, filled[is_open]]), np.append(theirs, energies[is_open])
            order = np.argsort(energies.round(8), kind="stable")
            self._pools[electrons] = filled[order], energies[order]
        return self._pools[electrons]

    def _labels(self, filled: Occupations) -> NDArray[np.int64]:
        irreps = np.bitwise_xor.reduce(filled * self.hamiltonian.irreps, axis=(1, 2))
        return np.column_stack([irreps, (filled * self.hamiltonian.lz).sum(axis=(1, 2))])


def _own_first(states: list[State], start: Bits) -> list[State]:
    """Where the lowest cannot be told apart, as those of a degenerate set, the state that `start` leads comes first."""

    def is_own(state: State) -> bool:
        return (
            state.estimate - states[0].estimate <= CLEAR * (state.doubt + states[0].doubt)
            and state.share_of(start) > _LEADS
        )

    return sorted(states, key=lambda state: not is_own(state))
