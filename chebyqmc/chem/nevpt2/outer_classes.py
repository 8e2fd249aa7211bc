"""The six classes of perturber with two or more indices outside the active space.

Each perturber is sum_m c_m O_m |0> in the active space, so its norm is c S c, and its mean of H - E there is c K c,
with S = <O+ O> and K = <O+ [H, O]>. The commutators hold the three-particle matrix only where it is summed with the
integrals, and `Means` holds those sums. Core orbitals are i and j, and virtual ones r and s.
"""

from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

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

    # (hp|h'p'), where the holes are core and then active, and the particles active and then virtual
    with_hole: Floats  # [h, p, a, p'] for an active h'
    with_particle: Floats  # [i, p, j, b] for an active p' and two core orbitals
    fock: Floats  # of the core, as [h, p]
    core_energies: Floats
    virtual_energies: Floats


class Means(NamedTuple):
    """All that these classes need of the state. O_yz is the sum over a of y+ Phi_za a, or else of y a+ Phi_za."""

    h1e: Floats
    eri: Floats
    one: Floats
    two: Floats  # <p+ r+ s q>
    lowered: Floats  # <E_wx O_yz>
    raised: Floats


class _Matrices:
    """S and K for each change of the active space. For two operators they are indexed [a, b, c, d], for O+_ab O_cd."""

    def __init__(self, means: Means) -> None:
        (h1e, eri, one, two, lowered, raised), unit = means, np.eye(len(means.one))
        self.one, products = one, two + _einsum("qr,ps->pqrs", unit, one)  # <E_wx E_yz>
        fock, affinity = (np.einsum("wwyz", own) / np.trace(one) for own in (lowered, raised))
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


def core_to_virtual(integrals: Floats, core: Floats, virtual: Floats) -> Sum:
    """The class ijrs, from (ir|js) and the orbitals' energies."""
    total = Sum()
    for doubles, energy in zip(integrals, core, strict=True):
        poll()
        norms = doubles**2 + doubles.T**2 - doubles * doubles.T
        total = total.plus(Sum.of(norms, 0 * norms, virtual[:, None, None] + virtual - energy - core[:, None]))
    return total


def outer_classes(means: Means, outside: Outside) -> dict[str, Sum]:
    """The other five, by their outer indices. A pair of those comes in both orders, each with half the norm."""
    sums = dict.fromkeys(("ijr", "irs", "ij", "rs", "ir"), Sum())
    for name, norms, excesses, gaps in _perturbers(_Matrices(means), outside, len(means.one)):
        poll()
        sums[name] = sums[name].plus(Sum.of(norms, excesses, gaps))
    return sums


def _perturbers(matrices: _Matrices, outside: Outside, size: int) -> Iterator[tuple[str, Floats, Floats, Floats]]:
    core, virtual, count = outside.core_energies, outside.virtual_energies, len(outside.core_energies)
    a, b, r = slice(count, None), slice(size), slice(size, None)  # a as a hole, and b as a particle

    def of_pair(both: Floats, of_class: tuple[Floats, Floats], swapped: Floats | None = None) -> list[Floats]:
        if swapped is None:
            return [_form(both, matrix, both) / 2 for matrix in of_class]
        return [_form(both, one, both - swapped / 2) + _form(swapped, one, swapped - both / 2) for one in of_class]

    norms, excesses = of_pair(outside.with_hole[a, r, :, r].transpose(1, 3, 0, 2), matrices.two_less)
    yield "rs", norms, excesses, virtual[:, None] + virtual
    norms, excesses = of_pair(outside.with_particle[:, b].transpose(0, 2, 1, 3), matrices.two_more)
    yield "ij", norms, excesses, -core[:, None] - core
    for i, (own, energy) in enumerate(zip(outside.with_hole, core, strict=False)):
        first = own[r, :, r].swapaxes(1, 2)
        norms, excesses = of_pair(first, matrices.one_less, first.swapaxes(0, 1))
        yield "irs", norms, excesses, virtual[:, None] + virtual - energy
        norms, excesses = of_pair(
            outside.with_particle[i, r], matrices.one_more, outside.with_particle[:, r, i].swapaxes(0, 1)
        )
        yield "ijr", norms, excesses, virtual[:, None] - energy - core
        yield "ir", *_singles(matrices, outside.fock[i, r], own[r, :, b], own[b, :, r].T), virtual - energy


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
