"""Selected CI. Each round applies the strong terms of H to the vector, and keeps the determinants that weigh most.

A term counts if |H_ai c_i| passes a threshold, as in heat-bath CI. The terms that reach a determinant a are then
summed to r_a, and it is ranked by its first-order coefficient, r_a / (E - H_aa), beside the coefficients of those
already selected. That needs fewer determinants for the same energy than the threshold alone.
"""

import math
from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass, field
from functools import partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.acceptance import Acceptance
from chebyqmc._kernels.candidates import find_candidates
from chebyqmc._kernels.second_order import sample_second_order
from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc._kernels.sorted_moves import SortedMoves
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection.configurations import choose_configurations, configuration_numbers
from chebyqmc.core.selection.davidson import Effort, lowest_states
from chebyqmc.core.selection.matrix import SelectedMatrix
from chebyqmc.core.selection.shares import among, order_of
from chebyqmc.core.selection.terms import PostOffice, terms_of_each, threshold_for
from chebyqmc.core.space import Bits, Floats, keys, multiplicities, on_one_list, places_in, representatives

GROWTH = 4  # of the selection in one round
TERMS_PER_DETERMINANT = 24
_FEWEST_TERMS, _WORTH_RANKS = 1e5, 1.5e5
_SHORTLIST, _FEWEST_KEPT = 2, 20_000  # candidates: for each place in the selection, and in all
LOOSEST_RESIDUAL, _TIGHTEST_RESIDUAL, _RESIDUAL_SCALE = 1e-3, 1e-7, 0.01
_FEW = 8  # determinants: so few need no rounds of their own
_SMALLEST_GAP = 0.01  # in the unit, in the denominators of the second-order energy
_MOST_MOVES = 5e7  # in the sorted rows, at 16 bytes each

Reached = tuple[Bits, Floats, list[float]]


@dataclass(frozen=True)
class Solved:
    """Stored determinants and normalised states. Energies count from that of the elements' reference."""

    dets: Bits
    vectors: Floats  # (state, determinant)
    energies: Floats

    def __len__(self) -> int:
        return len(self.dets)

    def on(self, dets: Bits) -> Floats:
        """The vectors' parts on another list of determinants."""
        places = places_in(self.dets, dets)
        return self.vectors[:, places] * (places >= 0)


@dataclass(frozen=True)
class Selection(Solved):
    """With H among them, which takes nearly all the memory."""

    matrix: SelectedMatrix = field(repr=False)

    @property
    def coefficients(self) -> Floats:
        """Of the lowest state, on each determinant and on its mirror image."""
        return self.vectors[0] / np.sqrt(self.matrix.multiplicity)


@dataclass(frozen=True)
class Candidates:
    """The determinants that a state reaches outside its selection, or the strongest of them."""

    dets: Bits
    amplitudes: Floats  # to first order, in the normalised basis
    second_order: float  # the Epstein-Nesbet energy of the terms that were counted
    weight: float  # of them all, beside the selection's 1. Perturbation theory holds while this is small
    complete: bool  # every term was counted


class SecondOrder(NamedTuple):
    energy: float
    error: float
    weight: float  # of the first-order vector, beside the selection's 1


def residual_for(missing: float) -> float:
    """One that adds little to the error of a selection with this second-order energy. Both are in the unit."""
    return float(np.clip(_RESIDUAL_SCALE * missing**0.5, _TIGHTEST_RESIDUAL, LOOSEST_RESIDUAL))


def sorted_moves(elements: MatrixElements, orbitals: int) -> SortedMoves:
    return SortedMoves(elements, int(_MOST_MOVES / (2 * orbitals**2)))


@dataclass(frozen=True)
class Selector:
    """`acceptance` confines the selection to a coupled cluster space. All the `ranks` make the same calls."""

    elements: MatrixElements
    moves: SortedMoves
    spin_flip: bool
    acceptance: Acceptance | None = None
    truncation: int = 0
    spin_complete: bool = False
    follow: bool = False  # keep to the symmetry of the first guess
    threads: int = 1
    residual: float = LOOSEST_RESIDUAL  # in the unit: an energy then errs by its square over the gap
    unit: float = 1.0  # of the Hamiltonian
    kinds: Sequence[Hashable] = ()  # of each state, such as its spin. A state gives way only to one of its own kind
    ranks: Ranks = field(default_factory=Ranks)
    apply_with_help: Callable[..., Reached] | None = None  # of other ranks, for one that is on the leader alone

    def diagonalise(self, dets: Bits, guesses: Floats) -> Selection:
        matrix = SelectedMatrix(self.elements, dets, self.threads, self.ranks)
        guesses, diagonal = guesses[: len(dets)], matrix.diagonal
        if self.kinds and self.spin_complete:  # the mean of each configuration commutes with S^2, and so keeps the spin
            numbers = configuration_numbers(dets)
            diagonal = (np.bincount(numbers, diagonal) / np.bincount(numbers))[numbers]
        energies, vectors, effort = np.empty(len(guesses)), np.empty_like(guesses), Effort().in_unit(self.unit)
        for kind in dict.fromkeys(kinds := self.kinds[: len(guesses)] or [None] * len(guesses)):
            own = [root for root, one in enumerate(kinds) if one == kind]
            solved = lowest_states(
                matrix, guesses[own], self.residual * self.unit, self.follow, effort, diagonal, matrix.ranks
            )
            energies[own], vectors[own] = solved
        return Selection(dets, vectors, energies, matrix)

    def begin(self, dets: Bits, guesses: Floats, size: int, kept: Bits | None = None) -> Selection:
        """From at most `size` of these stored determinants, or of their configurations."""
        return self.diagonalise(*self._choose(dets, guesses, size, kept))

    def candidates(self, selection: Solved, terms: float, state: int = 0, most: float = math.inf) -> Candidates:
        """The `most` strongest, from about this many terms of H; or from more, if most stay within the selection."""
        amplitudes, row = self._sources(selection.dets, selection.vectors[state])
        for attempt in range(3):
            threshold = threshold_for(row, amplitudes, own := max(terms, _FEWEST_TERMS) * 3**attempt)
            dets, values, (count, second_order, weight) = self.apply(
                selection.dets, amplitudes, row, threshold, own, selection.energies[state], most
            )
            if not threshold or count > len(selection):
                break
        kept = _largest(abs(values), int(min(most, len(values))))
        return Candidates(dets[kept], values[kept], second_order, weight, not threshold)

    def reach(self, dets: Bits, vector: Floats, terms: float) -> tuple[Bits, Floats]:
        """The determinants outside `dets` that the strongest terms reach, and H times the vector on each."""
        amplitudes, row = self._sources(dets, vector)
        reached, sums, _ = self.apply(dets, amplitudes, row, threshold_for(row, amplitudes, terms), terms)
        return reached, sums / np.sqrt(multiplicities(reached, self.spin_flip))

    def second_order(self, selection: Solved, terms: float, seed: int, step: int, state: int = 0) -> SecondOrder:
        """In full CI, from about this many terms. It has no bias if no row of moves is cut."""
        dets, energy = selection.dets, selection.energies[state]
        amplitudes, row = self._sources(dets, selection.vectors[state])
        hit = threshold_for(row, amplitudes, terms, sampled=True)
        ranks, work = among(self.ranks, len(dets)), partial(terms_of_each, row, amplitudes, hit, sampled=True)
        office, gap = PostOffice(dets, terms, self.threads, ranks, work), _SMALLEST_GAP * self.unit
        self.moves.prepare(dets[office.parents])
        by_shard = sample_second_order(
            self.elements, self.moves, office, dets, amplitudes, energy, gap, hit, seed, step, self.threads
        )
        second_order, variance, weight = ranks.merge(by_shard).sum(axis=0).tolist()
        return SecondOrder(second_order, math.sqrt(max(variance, 0.0)), weight)

    def _sources(self, dets: Bits, vector: Floats) -> tuple[Floats, Floats]:
        """The stored amplitudes, and the sorted sizes of the elements in the leading determinant's row."""
        row = self.apply(dets[[np.argmax(abs(vector))]], np.ones(1), np.zeros(0), 0.0, 0)[1]
        return vector * np.sqrt(multiplicities(dets, self.spin_flip)), np.sort(abs(row))

    def grow(
        self, selection: Solved, size: int, kept: Bits | None = None, found: Sequence[Candidates] = ()
    ) -> Selection:
        """One round, to at most `size` determinants. Those in `kept` stay. `found` has each state's candidates."""
        return self.diagonalise(*self._choose(*self._with_candidates(selection, size, found), size, kept))

    def _with_candidates(self, selection: Solved, size: int, found: Sequence[Candidates]) -> tuple[Bits, Floats]:
        roots = len(selection.energies)
        terms = TERMS_PER_DETERMINANT * size / math.sqrt(roots)
        most = max(_SHORTLIST * size, _FEWEST_KEPT)
        lists = found or [self.candidates(selection, terms, state, most) for state in range(roots)]
        reached, guesses = lists[0].dets, lists[0].amplitudes[None]
        if roots > 1:
            reached, guesses = on_one_list([(one.dets, one.amplitudes) for one in lists])
        return np.vstack([selection.dets, reached]), np.hstack([selection.vectors, guesses])

    def grow_to(self, selection: Solved, size: int, kept: Bits | None = None) -> Selection:
        for remaining in reversed(range(1, math.ceil(math.log(size / max(len(selection), _FEW), GROWTH)))):
            selection = self.grow(selection, math.ceil(size / GROWTH**remaining), kept)
        return self.grow(selection, size, kept)

    def _choose(self, dets: Bits, guesses: Floats, size: int, kept: Bits | None) -> tuple[Bits, Floats]:
        weights = (guesses**2).sum(axis=0)
        if kept is not None:
            weights[np.isin(keys(dets), keys(kept))] = np.inf
        if len(guesses) > 1:  # no state may be left without a determinant
            weights[abs(guesses).argmax(axis=1)] = np.inf
        shortlist = _largest(weights, max(size, 1) * (_SHORTLIST if self.spin_complete else 1))
        dets, guesses, weights = dets[shortlist], guesses[:, shortlist], weights[shortlist]
        ranks = among(self.ranks, len(dets))
        if self.spin_complete:
            whole, own = self._own_configurations(dets, weights, size, ranks)
            guesses = ranks.concatenate(Solved(dets[own], guesses[:, own], np.empty(0)).on(whole).T).T
            dets = ranks.concatenate(whole)
        # Neighbours in the matrix then lie near each other in memory.
        order = slice(None) if self.spin_complete and ranks.size == 1 else order_of(dets, ranks)
        return dets[order], np.ascontiguousarray(guesses[:, order])

    def configurations(self, dets: Bits, weights: Floats, size: int) -> Bits:
        """About `size` stored determinants, of the configurations in which these weigh most."""
        return self._own_configurations(dets, weights, size, Ranks())[0]

    def _own_configurations(
        self, dets: Bits, weights: Floats, size: int, ranks: Ranks
    ) -> tuple[Bits, NDArray[np.intp]]:
        """In the order of their keys."""
        whole, own = choose_configurations(dets, weights, size, self.spin_flip, ranks)
        whole = representatives(whole, self.spin_flip)
        whole = whole[np.unique(keys(whole), return_index=True)[1]]
        return whole[self.acceptance.within(whole, self.truncation)] if self.acceptance else whole, own

    def apply(
        self,
        dets: Bits,
        amplitudes: Floats,
        row: Floats,
        threshold: float,
        terms: float,
        energy: float = math.nan,
        most: float = math.inf,
    ) -> Reached:
        """The terms above a threshold, as `find_candidates` sums them. `row` is as `_sources` gives it."""
        is_long = min(terms, len(dets) * len(row)) > _WORTH_RANKS
        if is_long and self.apply_with_help:
            return self.apply_with_help(dets, amplitudes, row, threshold, terms, energy, most)
        threads, ranks = self.threads if len(dets) > 100 else 1, self.ranks.if_worthwhile(is_long)
        office = PostOffice(dets, terms, threads, ranks, partial(terms_of_each, row, amplitudes, threshold))
        self.moves.prepare(dets[office.parents])
        reached, values, by_shard = find_candidates(
            self.elements, self.moves, self.acceptance, office, dets, amplitudes, threshold, energy, most, threads
        )
        del office
        return ranks.concatenate(reached), ranks.concatenate(values), ranks.merge(by_shard).sum(axis=0).tolist()


def _largest(weights: Floats, count: int) -> NDArray[np.intp]:
    """Their places, ascending. Ties go to the first, whatever the processor's way of partitioning."""
    if count >= len(weights):
        return np.arange(len(weights))
    cut = np.partition(weights, -count)[-count]
    taken = weights > cut
    taken[np.flatnonzero(weights == cut)[: count - taken.sum()]] = True
    return np.flatnonzero(taken)
