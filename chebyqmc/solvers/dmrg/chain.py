"""The Hamiltonian as a chain of sites: a matrix product operator.

At a bond, H is a sum of products of an operator on the left with one on the right. A term goes by the name of its
factors on the left until it *turns*, and from then on by the name of those on the right. It takes up its integral where
it turns, which is as soon as the right has fewer names to offer. So a bond has of the order of K^2 operators.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from chebyqmc.core.hamiltonian import minus, plus
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.basis import Basis, Site, site_chances
from chebyqmc.solvers.dmrg.couplings import on_one_site, reorderings, spin_path

BYTES_PER_TERM = 150  # for each of the n^4 integrals, while a chain is built
_NEGLIGIBLE = 1e-12  # hartree


class Terms(NamedTuple):
    factors: Integers  # [term, 4], ascending: twice the site, and 1 more for an annihilator
    pair_spins: Integers
    weights: Floats

    def chosen(self, rows: Integers) -> "Terms":
        return Terms(self.factors[rows], self.pair_spins[rows], self.weights[rows])


class Passage(NamedTuple):
    """How the operators of one bond become those of the next.

    A piece is (old group, new group, electrons in the site's bra, in its ket, spin of the site's operator, first entry,
    entries, first source, sources, start in `matrices`). An entry adds its weight times a source to a target. If the
    piece has a range of sources, they are first multiplied by its matrix, and the entries name the rows of that.
    """

    pieces: Integers
    targets: Integers
    sources: Integers
    weights: Floats
    matrices: Floats
    groups: Basis  # of the new operators
    rightwards: bool

    def carry_squares(self, old: list[Floats], chances: list[float]) -> list[Floats]:
        """Roughly the squared norm of each new operator times the state, from that of each old one.

        The terms are taken to add without interference, and the site to hold 0, 1 or 2 electrons with these chances.
        """
        new = [np.zeros(size) for size in self.groups.sizes]
        for source, target, _, ket, _, first, count, lowest, width, start in self.pieces.tolist():
            entries, squares = slice(first, first + count), old[source]
            if width:
                squares = (
                    self.matrices[start : start + count * width].reshape(count, width) ** 2
                    @ squares[lowest : lowest + width]
                )
            new[target][self.targets[entries]] += (
                chances[ket] * self.weights[entries] ** 2 * squares[self.sources[entries]]
            )
        return new


class Turn(NamedTuple):
    """The terms that turn at a site, each as a product of two plain operators at the bond after it."""

    passage: Passage  # to those on the left
    terms: Integers
    groups: Integers  # of the passage
    lefts: Integers
    rights: Integers


class _Bond:
    """Its operators: each has a name, a group, and a number within the group."""

    def __init__(self, cut: int, terms: Terms, charges: Integers, is_before_turning: bool = False) -> None:
        self._cut, self._sites, self._is_before_turning = cut, len(charges), is_before_turning
        self._names, firsts = np.unique(self.names_of(terms), return_index=True)
        self.examples = examples = terms.chosen(firsts)._replace(weights=np.ones(len(firsts)))
        added, on_left = np.zeros(len(firsts), np.int64), examples.factors < 2 * cut
        for factors, counted in zip(examples.factors.T, on_left.T, strict=True):
            charge = charges[factors // 2] * counted
            added = np.where(factors % 2, minus(added, charge), plus(added, charge))
        spins = np.array([spin_path(0), spin_path(2)])[examples.pair_spins // 2, on_left.sum(axis=1)]
        sectors = list(zip(added.tolist(), spins.tolist(), strict=True))
        self.groups = Basis({sector: sectors.count(sector) for sector in set(sectors)})
        self._group = np.array([self.groups.number_of[sector] for sector in sectors])
        self._number = np.argsort(np.argsort(self._group, kind="stable")) - _starts(self.groups.sizes)[self._group]

    def names_of(self, terms: Terms) -> Integers:
        return _names(terms, self._cut, self._sites, self._is_before_turning)

    def find(self, terms: Terms) -> tuple[Integers, Integers]:
        places = np.searchsorted(self._names, self.names_of(terms))
        return self._group[places], self._number[places]


class TermChain:
    """The sum of any terms. `charges` has that of one electron in each orbital."""

    def __init__(self, terms: Terms, charges: Integers) -> None:
        self.sites, self.term_count, self._charges = len(charges), len(terms.weights), charges
        turns = _turning_sites(terms, self.sites)
        self._turning = [np.flatnonzero(turns == site) for site in range(self.sites)]
        steps = [terms.chosen(rows) for rows in self._turning]  # each begins with the terms that turn there
        for site in reversed(range(1, self.sites)):  # a term must reach the site where it turns
            steps[site - 1] = _joined(steps[site - 1], self._passing(steps[site], site, has_turned=False))
        for site in range(1, self.sites):  # and go on from there
            steps[site] = _joined(steps[site], self._passing(steps[site - 1], site, has_turned=True))
        self._steps = steps
        self._bonds = [_Bond(cut, steps[max(cut - 1, 0)], charges) for cut in range(self.sites + 1)]

    def _passing(self, terms: Terms, cut: int, has_turned: bool) -> Terms:
        terms = terms.chosen(np.flatnonzero((_turning_sites(terms, self.sites) < cut) == has_turned))
        firsts = np.unique(_names(terms, cut, self.sites), return_index=True)[1]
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
            matrices = self._matrices(site, self._steps[site], self._bonds[site + 1])
            backwards = {(new, old, *rest): matrix.T for (old, new, *rest), matrix in matrices.items()}
            passages.append(
                [_passage(backwards, self.groups(site), False), _passage(matrices, self.groups(site + 1), True)]
            )
        return passages

    def turn(self, site: int) -> Turn:
        terms = self._steps[site].chosen(np.arange(len(self._turning[site])))
        bond = _Bond(site + 1, terms, self._charges, is_before_turning=True)
        passage = _passage(self._matrices(site, bond.examples, bond), bond.groups, True)
        return Turn(passage, self._turning[site], *bond.find(terms), self._bonds[site + 1].find(terms)[1])

    def _matrices(self, site: int, terms: Terms, after: _Bond) -> dict[tuple[int, ...], Floats]:
        """[operator on the right bond, on the left one], by the first five numbers of a piece."""
        matrices: dict[tuple[int, ...], Floats] = {}
        (left_groups, lefts), (right_groups, rights) = self._bonds[site].find(terms), after.find(terms)
        before, here = (terms.factors < 2 * site).sum(axis=1), terms.factors - 2 * site
        creators, annihilators = (here == 0).sum(axis=1), (here == 1).sum(axis=1)
        kinds = np.array([left_groups, right_groups, before, creators, annihilators, terms.pair_spins])
        for (left, right, passed, created, annihilated, pair_spin), rows in _by_column(kinds):
            shape = (after.groups.sizes[right], self.groups(site).sizes[left])
            for *part, element in on_one_site(passed, (0,) * created + (1,) * annihilated, pair_spin):
                matrix = matrices.setdefault((left, right, *part), np.zeros(shape))
                np.add.at(matrix, (rights[rows], lefts[rows]), element * terms.weights[rows])
        return matrices


class Chain(TermChain):
    """H less its constant, for a fixed number of electrons."""

    unit = 1.0  # of the Hamiltonian

    def __init__(self, h1e: Floats, eri: Floats, electrons: int, charges: Integers, occupations: Floats) -> None:
        super().__init__(_coupled_terms(h1e, eri, electrons), charges)
        self._occupations = occupations

    @cached_property
    def strengths(self) -> list[list[list[Floats]]]:
        """[cut][whether on its left][group]: roughly the norm of each operator times the state."""
        sides = []
        for on_left in (False, True):
            squares = [[np.ones(1)]]
            for site in range(self.sites) if on_left else reversed(range(self.sites)):
                squares.append(
                    self.passages[site][on_left].carry_squares(squares[-1], site_chances(self._occupations[site]))
                )
            sides.append([[np.sqrt(group) for group in bond] for bond in squares[:: 1 if on_left else -1]])
        return [list(both) for both in zip(*sides, strict=True)]


def _coupled_terms(h1e: Floats, eri: Floats, electrons: int) -> Terms:
    """The one-electron part joins the other, as h_pq delta_rs / (N - 1)."""
    sites = len(h1e)
    spread = np.multiply.outer(h1e, np.eye(sites)) / (electrons - 1)
    integrals = (eri + spread + spread.transpose(2, 3, 0, 1)).reshape(sites**2, sites**2)
    first, second = np.nonzero(np.tril(abs(integrals) > _NEGLIGIBLE))
    weights = integrals[first, second] * np.where(first == second, 0.5, 1.0)
    factors, term, shares = in_chain_order(first, second, sites)
    coupled = np.array([np.bincount(term, weights * own) for own in shares.T])
    spins, kept = np.nonzero(abs(coupled) > _NEGLIGIBLE)
    return Terms(factors[kept], 2 * spins, coupled[spins, kept].astype(float))


def in_chain_order(first: Integers, second: Integers, sites: int) -> tuple[Integers, Integers, Floats]:
    """The distinct rows of factors; and for each p+ r+ s q with these pairs, its row and each coupling's share."""
    (p, q), (r, s) = np.divmod(first, sites), np.divmod(second, sites)
    factors = np.column_stack([2 * p, 2 * r, 2 * s + 1, 2 * q + 1])
    order = np.argsort(factors, axis=1, kind="stable")
    factors = np.take_along_axis(factors, order, axis=1)
    _, firsts, term = np.unique(factors @ (2 * sites) ** np.arange(4), return_index=True, return_inverse=True)
    return factors[firsts], term, reorderings()[*order.T]


def _turning_sites(terms: Terms, sites: int) -> Integers:
    """That of the third factor, or an earlier one with two factors behind it and half of the chain."""
    return np.minimum(terms.factors[:, 2] // 2, np.maximum(terms.factors[:, 1] // 2, sites // 2))


def _names(terms: Terms, cut: int, sites: int, is_before_turning: bool = False) -> Integers:
    has_turned = _turning_sites(terms, sites) < cut - is_before_turning
    named = (terms.factors < 2 * cut) != has_turned[:, None]
    digits = ((terms.factors + 1) * named) @ (2 * sites + 1) ** np.arange(4)
    return 4 * digits + terms.pair_spins * (named.sum(axis=1) >= 2) + has_turned


def _joined(one: Terms, other: Terms) -> Terms:
    return Terms(*(np.concatenate(columns) for columns in zip(one, other, strict=True)))


def _starts(sizes: Integers) -> Integers:
    return np.cumsum(sizes) - sizes


def _by_column(table: Integers) -> Iterator[tuple[list[int], Integers]]:
    """Each distinct column, with the places where it stands."""
    codes = np.ravel_multi_index(tuple(table), table.max(axis=1) + 1)
    order = np.argsort(codes, kind="stable")
    for places in np.split(order, np.flatnonzero(np.diff(codes[order])) + 1):
        yield table[:, places[0]].tolist(), places


def _passage(matrices: dict[tuple[int, ...], Floats], groups: Basis, rightwards: bool) -> Passage:
    """Most operators only pass a site, and are copied. The others are sums, and need a product of matrices."""
    pieces, entries, dense, entry_count, dense_count = [], [], [np.zeros(1)], 0, 1
    for kind, matrix in matrices.items():
        is_entry = abs(matrix) > _NEGLIGIBLE
        counts = is_entry.sum(axis=1)
        targets, sources = np.nonzero(is_entry & (counts == 1)[:, None])
        if len(targets):
            pieces.append((*kind, entry_count, len(targets), 0, 0, 0))
            entries.append((targets, sources, matrix[targets, sources]))
            entry_count += len(targets)
        if len(targets := np.flatnonzero(counts > 1)):
            first, last = np.flatnonzero(is_entry[targets].any(axis=0))[[0, -1]]
            pieces.append((*kind, entry_count, len(targets), first, last + 1 - first, dense_count))
            entries.append((targets, np.arange(len(targets)), np.ones(len(targets))))
            dense.append(matrix[targets, first : last + 1].ravel())
            entry_count, dense_count = entry_count + len(targets), dense_count + len(dense[-1])
    targets, sources, weights = (np.concatenate(column) for column in zip(*entries, strict=True))
    return Passage(np.array(pieces, np.int64), targets, sources, weights, np.concatenate(dense), groups, rightwards)
