"""The Hamiltonian as a chain of sites: a matrix product operator.

At a bond, H is a sum of products of an operator on the left with one on the right. A term goes by the name of its
factors on the left until it *turns*, and from then on by the name of those on the right. It takes up its integral where
it turns, which is as soon as the right has fewer names to offer. So a bond has of the order of K^2 operators.
"""

from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chebyqmc.core.hamiltonian import minus, plus
from chebyqmc.core.machine import poll
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.basis import Basis, Site, site_chances
from chebyqmc.solvers.dmrg.couplings import on_one_site, reorderings, spin_path
from chebyqmc.solvers.dmrg.passage import Entries, Kind, Passage, passage_of

BYTES_PER_TERM = 90  # for each of the n^4 integrals, while a trial holds one chain and builds another
_NEGLIGIBLE = 1e-12  # hartree
_AT_ONCE = 1 << 21  # terms


class Terms(NamedTuple):
    factors: np.ndarray  # [term, 4], ascending: twice the site, and 1 more for an annihilator
    pair_spins: np.ndarray
    weights: Floats

    def chosen(self, rows: Integers | slice) -> "Terms":
        return Terms(self.factors[rows], self.pair_spins[rows], self.weights[rows])


class Turn(NamedTuple):
    """The terms that turn at a site, each as a product of two plain operators at the bond after it."""

    passage: Passage  # to those on the left
    terms: Integers
    groups: Integers  # of the passage
    lefts: Integers
    rights: Integers


class _Bond:
    """Its operators: each has a name, a group, and a number within the group."""

    def __init__(self, cut: int, terms: Terms, charges: Integers, middle: int, is_before_turning: bool = False) -> None:
        self._cut, self._middle, self._is_before_turning = cut, middle, is_before_turning
        self._names, firsts = np.unique(self.names_of(terms), return_index=True)
        self.examples = examples = terms.chosen(firsts)._replace(weights=np.ones(len(firsts)))
        added, on_left = np.zeros(len(firsts), np.int64), examples.factors < 2 * cut
        for factors, counted in zip(examples.factors.T, on_left.T, strict=True):
            charge = charges[factors // 2] * counted
            added = np.where(factors % 2, minus(added, charge), plus(added, charge))
        spins = np.array([spin_path(0), spin_path(2)])[examples.pair_spins // 2, on_left.sum(axis=1)]
        sectors = list(zip(added.tolist(), spins.tolist(), strict=True))
        self.groups = Basis(Counter(sectors))
        self._group = np.array([self.groups.number_of[sector] for sector in sectors])
        places = np.argsort(np.argsort(self._group, kind="stable"))
        self._number = (places - _starts(self.groups.sizes)[self._group]).astype(np.int32)

    def names_of(self, terms: Terms) -> Integers:
        return _names(terms, self._cut, self._middle, self._is_before_turning)

    def find(self, terms: Terms) -> tuple[Integers, Integers]:
        places = np.searchsorted(self._names, self.names_of(terms))
        return self._group[places], self._number[places]


class TermChain:
    """The sum of any terms. `charges` has that of one electron in each orbital.

    If every term has a factor on the first site, none turns before its third factor, and a bond has about 2K operators.
    """

    def __init__(self, terms: Terms, charges: Integers) -> None:
        self.sites, self.term_count, self._charges = len(charges), len(terms.weights), charges
        self._middle = self.sites if self.sites > 1 and (terms.factors[:, 0] < 2).all() else self.sites // 2
        turns = _turning_sites(terms, self._middle)
        self._turning = [np.flatnonzero(turns == site) for site in range(self.sites)]
        steps = [terms.chosen(rows) for rows in self._turning]  # each begins with the terms that turn there
        for site in reversed(range(1, self.sites)):  # a term must reach the site where it turns
            steps[site - 1] = _joined(steps[site - 1], self._passing(steps[site], site, has_turned=False))
        for site in range(1, self.sites):  # and go on from there
            steps[site] = _joined(steps[site], self._passing(steps[site - 1], site, has_turned=True))
        self._steps = steps
        self._bonds = [_Bond(cut, steps[max(cut - 1, 0)], charges, self._middle) for cut in range(self.sites + 1)]

    def _passing(self, terms: Terms, cut: int, has_turned: bool) -> Terms:
        poll()
        rows = np.flatnonzero((_turning_sites(terms, self._middle) < cut) == has_turned)
        firsts = rows[np.unique(_names(terms, cut, self._middle)[rows], return_index=True)[1]]
        return terms.chosen(firsts)._replace(weights=np.ones(len(firsts)))

    def site(self, number: int, rightwards: bool) -> Site:
        return Site(int(self._charges[number]), rightwards)

    def groups(self, cut: int) -> Basis:
        return self._bonds[cut].groups

    @cached_property
    def passages(self) -> list[list[Passage]]:
        """[site][whether it is passed rightwards]"""
        passages = []
        for site in range(self.sites):
            kinds = self._entries(site, self._steps[site], self._bonds[site + 1])
            backwards = {
                (new, old, *rest): [one._replace(new=one.old, old=one.new) for one in parts]
                for (old, new, *rest), parts in kinds.items()
            }
            passages.append(
                [passage_of(backwards, self.groups(site), False), passage_of(kinds, self.groups(site + 1), True)]
            )
        return passages

    def turn(self, site: int) -> Turn | None:
        if not len((terms := self._steps[site].chosen(slice(len(self._turning[site])))).weights):
            return None
        bond = _Bond(site + 1, terms, self._charges, self._middle, is_before_turning=True)
        passage = passage_of(self._entries(site, bond.examples, bond), bond.groups, True)
        return Turn(passage, self._turning[site], *bond.find(terms), self._bonds[site + 1].find(terms)[1])

    def _entries(self, site: int, every: Terms, after: _Bond) -> dict[Kind, list[Entries]]:
        """From the left bond to the right one."""
        found = defaultdict(list)
        for terms in (every.chosen(slice(first, first + _AT_ONCE)) for first in range(0, len(every.weights), _AT_ONCE)):
            poll()
            (left_groups, lefts), (right_groups, rights) = self._bonds[site].find(terms), after.find(terms)
            before, here = (terms.factors < 2 * site).sum(axis=1), terms.factors - 2 * site
            creators, annihilators = (here == 0).sum(axis=1), (here == 1).sum(axis=1)
            kinds = np.array([left_groups, right_groups, before, creators, annihilators, terms.pair_spins])
            for (left, right, passed, created, annihilated, pair_spin), rows in _by_column(kinds):
                own = rights[rows], lefts[rows], terms.weights[rows]
                for *part, element in on_one_site(passed, (0,) * created + (1,) * annihilated, pair_spin):
                    found[left, right, *part].append(Entries(*own, element))
        return found

    def strengths_on(self, on_left: bool, occupations: Sequence[float] | Floats) -> list[list[Floats]]:
        """[cut][group]: roughly the norm of each operator times a state with these occupations."""
        squares = [[np.ones(1)]]
        for site in range(self.sites) if on_left else reversed(range(self.sites)):
            squares.append(self.passages[site][on_left].carry_squares(squares[-1], site_chances(occupations[site])))
        return [[np.sqrt(group) for group in bond] for bond in squares[:: 1 if on_left else -1]]


class Chain(TermChain):
    """H less its constant, for a fixed number of electrons."""

    unit = 1.0  # of the Hamiltonian

    def __init__(self, h1e: Floats, eri: Floats, electrons: int, charges: Integers, occupations: Floats) -> None:
        super().__init__(_coupled_terms(h1e, eri, electrons), charges)
        sides = [self.strengths_on(on_left, occupations) for on_left in (False, True)]
        self.strengths = [list(both) for both in zip(*sides, strict=True)]  # [cut][whether on its left][group]
        del self._steps, self._turning  # which take more memory than the passages


def _coupled_terms(h1e: Floats, eri: Floats, electrons: int) -> Terms:
    """The one-electron part joins the other, as h_pq delta_rs / (N - 1). The terms are made by their last creator."""
    sites, unit, spread, found = len(h1e), np.eye(len(h1e)).ravel(), h1e.ravel() / (electrons - 1), []
    for p in range(sites):
        poll()
        own = slice(p * sites, (p + 1) * sites)
        integrals = eri[p].reshape(sites, -1) + spread[own, None] * unit + unit[own, None] * spread
        q, second = np.nonzero(np.tril(abs(integrals) > _NEGLIGIBLE, own.start))
        weights = integrals[q, second] * np.where(own.start + q == second, 0.5, 1.0)
        found.append(summed_terms(*in_chain_order(own.start + q, second, sites), weights))
    return _joined(*found)


def summed_terms(factors: Integers, term: Integers, shares: Floats, weights: Floats) -> Terms:
    """From what `in_chain_order` gives, and a weight for each of its p+ r+ s q."""
    coupled = np.array([np.bincount(term, weights * own, len(factors)) for own in shares.T], float)
    spins, kept = np.nonzero(abs(coupled) > _NEGLIGIBLE)
    return Terms(factors[kept], (2 * spins).astype(np.int8), coupled[spins, kept])


def in_chain_order(first: Integers, second: Integers, sites: int) -> tuple[Integers, Integers, Floats]:
    """The distinct rows of factors; and for each p+ r+ s q with these pairs, its row and each coupling's share."""
    (p, q), (r, s) = np.divmod(first, sites), np.divmod(second, sites)
    factors = np.column_stack([2 * p, 2 * r, 2 * s + 1, 2 * q + 1])
    order = np.argsort(factors, axis=1, kind="stable")
    factors = np.take_along_axis(factors, order, axis=1)
    _, firsts, term = np.unique(factors @ (2 * sites) ** np.arange(4), return_index=True, return_inverse=True)
    return factors[firsts].astype(np.int16), term, reorderings()[*order.T]


def _turning_sites(terms: Terms, middle: int) -> Integers:
    """That of the third factor, or an earlier one with two factors and the `middle` of the chain behind it."""
    return np.minimum(terms.factors[:, 2] // 2, np.maximum(terms.factors[:, 1] // 2, middle))


def _names(terms: Terms, cut: int, middle: int, is_before_turning: bool = False) -> Integers:
    has_turned = _turning_sites(terms, middle) < cut - is_before_turning
    named = (terms.factors < 2 * cut) != has_turned[:, None]
    digits = ((terms.factors + 1) * named).astype(np.int16, copy=False).view(np.int64)[:, 0]  # 16 bits for each
    return 4 * digits + terms.pair_spins * (named.sum(axis=1, dtype=np.int8) >= 2) + has_turned


def _joined(*parts: Terms) -> Terms:
    return Terms(*(np.concatenate(columns) for columns in zip(*parts, strict=True)))


def _starts(sizes: Integers) -> Integers:
    return np.cumsum(sizes) - sizes


def _by_column(table: Integers) -> Iterator[tuple[list[int], Integers]]:
    """Each distinct column, with the places where it stands."""
    codes = np.ravel_multi_index(tuple(table), table.max(axis=1) + 1)
    order = np.argsort(codes, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        yield table[:, places[0]].tolist(), places
