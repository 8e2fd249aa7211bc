"""The six classes of perturber with two or more indices outside the active space.

Each perturber is sum_m c_m O_m |0> in the active space, so its norm is c S c, and its mean of H - E there is c K c,
with S = <O+ O> and K = <O+ [H, O]>. The commutators hold the three-particle matrix only where it is summed with the
integrals, and `ActiveVector.there_and_back` gives those sums. Core orbitals are i and j, and virtual ones r and s.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from chebyqmc.chem.nevpt2.active_vector import LESS, MORE, ActiveVector
from chebyqmc.core.machine import poll
from chebyqmc.core.space import Floats

_NO_NORM, _FAINT = 1e-14, 1e-10  # squared norms: one that is rounding, and one whose gap is too rough to report
_einsum = partial(np.einsum, optimize=True)


class Sum(NamedTuple):
    """Over some perturbers."""

    energy: float = 0.0
    smallest_gap: float = np.inf
    largest_weight: float = 0.0  # in the first-order wavefunction

    def plus(self, other: "Sum") -> "Sum":
        return Sum(self.energy + other.energy, min(self[1], other[1]), max(self[2], other[2]))

    @classmethod
    def of(cls, norms: Floats, excesses: Floats, orbital_gaps: Floats) -> "Sum":
        """E = -N / (gap of the orbitals + K / N) for each."""
        kept = norms > _NO_NORM
        norms, gaps = norms[kept], orbital_gaps[kept] + excesses[kept] / norms[kept]
        smallest, largest = gaps[norms > _FAINT].min(initial=np.inf), (norms / gaps**2).max(initial=0)
        return cls(-float((norms / gaps).sum()), float(smallest), float(largest))


class Outside(NamedTuple):
    """All that involves the other orbitals, which are canonical."""

    integrals: (
        Floats  # (hp|h'p') as [h, p, h', p']: holes are core and then active, and particles active and then virtual
    )
    fock: Floats  # of the core, as [h, p]
    core_energies: Floats
    virtual_energies: Floats


class _Matrices:
    """S and K for each change of the active space. For two operators they are indexed [a, b, c, d], for O+_ab O_cd."""

    def __init__(self, state: ActiveVector) -> None:
        h1e, eri, unit, excited = state.h1e, state.eri, np.eye(state.size), state.excited
        self.one = one = (excited @ state.vector.ravel()).reshape(unit.shape)
        products = (excited @ excited.T).reshape(eri.shape).swapaxes(0, 1)  # <E_wx E_yz>
        two = products - _einsum("qr,ps->pqrs", unit, one)
        (fock, lowered), (affinity, raised) = state.there_and_back(LESS), state.there_and_back(MORE)
        self.one_less, self.one_more = (one, -fock), (2 * unit - one, affinity)

        # <E_wx O_yz> in normal order: the Fock matrix of a pair.
        pair_fock = lowered - _einsum("xy,wz->wxyz", unit, fock) - _einsum("zrxq,yrwq->wxyz", eri, two)
        own = _both_ways(pair_fock) + _einsum("crdq,arbq->acbd", eri, two)
        self.two_less = two.swapaxes(1, 2), -own.swapaxes(1, 2)

        holes = 2 * unit - one
        pair_holes = 2 * _einsum("bd,ac->acbd", unit, holes) - 2 * _einsum("ac,db->acbd", unit, one)
        pair_holes += _einsum("dbca->acbd", products) - _einsum("ad,bc->acbd", unit, holes)
        own = 2 * _einsum("bd,ac->acbd", unit, affinity) - _einsum("ad,bc->acbd", unit, affinity)
        own = _both_ways(own - _einsum("dbac->acbd", raised)) + _einsum("rcpd,arbp->acbd", eri, pair_holes)
        self.two_more = pair_holes.swapaxes(1, 2), own.swapaxes(1, 2)

        # <E_wx [H, E_yz]>, and the same where the two operators of each excitation have spins of their own.
        moved = 2 * _einsum("wx,zy->wxyz", one, h1e) + 2 * _einsum("wxpq,zypq->wxyz", products, eri)
        moved -= raised.swapaxes(2, 3) + _einsum("ryzq,wxrq->wxyz", eri, products) + lowered
        self.direct = products.swapaxes(0, 1), moved.swapaxes(0, 1)
        own = 2 * (_einsum("bd,ac->abcd", h1e, one) + _einsum("bdpq,acpq->abcd", eri, two))
        own += (
            _einsum("dbac->abcd", pair_fock) - _einsum("cabd->abcd", pair_fock) - 2 * _einsum("bd,ac->abcd", unit, fock)
        )
        own += _einsum("crbq,ardq->abcd", eri, two) - _einsum("rdbq,acrq->abcd", eri, two)
        self.exchanged = 2 * _einsum("bd,ac->abcd", unit, one) - _einsum("acdb->abcd", two), own


def _both_ways(matrix: Floats) -> Floats:
    return matrix + matrix.transpose(2, 3, 0, 1)


def _form(left: Floats, matrix: Floats, right: Floats) -> Floats:
    """c M c', over the last index of each if the matrix has two, and the last two if it has four."""
    size = round(matrix.size**0.5)
    left, right = (side.reshape(*side.shape[: side.ndim - matrix.ndim // 2], size) for side in (left, right))
    return (left @ matrix.reshape(size, size) * right).sum(axis=-1)


def outer_classes(state: ActiveVector, outside: Outside) -> dict[str, Sum]:
    """By their indices outside the active space. A pair of those comes in both orders, each with half the norm."""
    sums = dict.fromkeys(("ijrs", "ijr", "irs", "ij", "rs", "ir"), Sum())
    for name, norms, excesses, gaps in _perturbers(_Matrices(state), outside, state.size):
        poll()
        sums[name] = sums[name].plus(Sum.of(norms, excesses, gaps))
    return sums


def _perturbers(matrices: _Matrices, outside: Outside, size: int) -> Iterator[tuple[str, Floats, Floats, Floats]]:
    core, virtual, count = outside.core_energies, outside.virtual_energies, len(outside.core_energies)
    j, a, b, r = slice(count), slice(count, None), slice(size), slice(size, None)  # a as a hole, and b as a particle

    def of_pair(both: Floats, of_class: tuple[Floats, Floats], swapped: Floats | None = None) -> list[Floats]:
        if swapped is None:
            return [_form(both, matrix, both) / 2 for matrix in of_class]
        return [_form(both, one, both - swapped / 2) + _form(swapped, one, swapped - both / 2) for one in of_class]

    norms, excesses = of_pair(outside.integrals[a, r, a, r].transpose(1, 3, 0, 2), matrices.two_less)
    yield "rs", norms, excesses, virtual[:, None] + virtual
    norms, excesses = of_pair(outside.integrals[j, b, j, b].transpose(0, 2, 1, 3), matrices.two_more)
    yield "ij", norms, excesses, -core[:, None] - core
    for i, (own, energy) in enumerate(zip(outside.integrals[j], core, strict=True)):
        doubles = own[r, j, r]
        norms = doubles**2 + doubles.T**2 - doubles * doubles.T
        yield "ijrs", norms, 0 * norms, virtual[:, None, None] + virtual - energy - core[:, None]
        first = own[r, a, r].swapaxes(1, 2)
        norms, excesses = of_pair(first, matrices.one_less, first.swapaxes(0, 1))
        yield "irs", norms, excesses, virtual[:, None] + virtual - energy
        norms, excesses = of_pair(own[r, j, b], matrices.one_more, own[b, j, r].T)
        yield "ijr", norms, excesses, virtual[:, None] - energy - core
        yield "ir", *_singles(matrices, outside.fock[i, r], own[r, a, b], own[b, a, r].T), virtual - energy


def _singles(matrices: _Matrices, fock: Floats, coulomb: Floats, exchange: Floats) -> tuple[Floats, Floats]:
    """The perturber of i and r is (f_ri + (ri|ab) E_ab) between like spins, less (ra|bi) b+ a with their own spins."""
    summed = exchange.swapaxes(1, 2)  # as it acts between like spins
    norms, excesses = (
        _form(coulomb, direct, 2 * coulomb - summed)
        - _form(summed, direct, coulomb)
        + _form(exchange, crossed, exchange)
        for direct, crossed in zip(matrices.direct, matrices.exchanged, strict=True)
    )
    return norms + 2 * fock * (fock + np.tensordot(2 * coulomb - summed, matrices.one)), excesses
