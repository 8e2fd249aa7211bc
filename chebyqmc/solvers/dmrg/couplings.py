"""The spin algebra of the Hamiltonian's terms. Spins are doubled, and projections run upwards from -S.

A *factor* is the pair of creators of an orbital, or its pair of annihilators in the form that turns like a spin of one
half. A term couples four factors from left to right, through the spins 1/2, S, 1/2 and 0, where S is 0 or 1.
"""

from functools import cache
from itertools import permutations, product
from math import factorial, prod, sqrt

import numpy as np

from chebyqmc.core.space import Floats

_STATES = (slice(0, 1), slice(1, 3), slice(3, 4))  # of an orbital, by its electrons: empty; down and up; full
_PARITY = np.diag([1.0, -1.0, -1.0, 1.0])
_DOWN, _UP = np.zeros((2, 4, 4))  # the creators, with |full> = up+ down+ |empty>
_DOWN[1, 0], _DOWN[3, 2], _UP[2, 0], _UP[3, 1] = 1, -1, 1, 1
_FACTORS = (np.array([_DOWN, _UP]), np.array([-_UP.T, _DOWN.T]))  # [annihilates][m]
_SPIN_SUM = np.array([[0.0, 1.0], [-1.0, 0.0]])  # sum over spin of p+ q = _SPIN_SUM[m, n] creator[m] annihilator[n]


@cache
def clebsch_gordan(one: int, other: int, total: int) -> Floats:
    """[m of one, m of the other, total M], by Racah's formula."""
    table, lost = np.zeros((one + 1, other + 1, total + 1)), (one + other - total) // 2
    if not abs(one - other) <= total <= one + other:
        return table
    norm = (total + 1) * prod(map(factorial, (lost, one - lost, other - lost))) / factorial(one + other - lost + 1)
    for i, j in product(range(one + 1), range(other + 1)):
        if 0 <= (k := i + j - lost) <= total:
            terms = ((z, lost - z, one - i - z, j - z, i - lost + z, other - lost - j + z) for z in range(lost + 1))
            series = sum((-1) ** term[0] / prod(map(factorial, term)) for term in terms if min(term) >= 0)
            table[i, j, k] = series * sqrt(norm * prod(map(factorial, (i, one - i, j, other - j, k, total - k))))
    return table


def spin_path(pair_spin: int) -> tuple[int, ...]:
    """After none to four of the factors."""
    return 0, 1, pair_spin, 1, 0


@cache
def reorderings() -> Floats:
    """[i, j, k, l, S]: the weight of each coupling in p+ r+ s q, summed over spin, with its factors in that order."""
    term, weights = np.einsum("pq,rs->prsq", _SPIN_SUM, _SPIN_SUM), np.zeros((4, 4, 4, 4, 2))
    for order, spin in product(permutations(range(4)), (0, 1)):
        steps = (clebsch_gordan(before, 1, after) for before, after in ((1, 2 * spin), (2 * spin, 1), (1, 0)))
        sign = np.linalg.det(np.eye(4)[list(order)])
        weights[*order, spin] = sign * np.einsum("ijkl,ija,akb,blc->", term.transpose(order), *steps)
    return np.where(abs(weights) > 1e-12, weights, 0.0)


@cache
def on_one_site(before: int, annihilates: tuple[int, ...], pair_spin: int) -> list[tuple[int, int, int, float]]:
    """What a term does to a site that holds these of its factors, after `before` others.

    Each part is (electrons in the bra, in the ket, spin of the part, reduced element). The sign of Jordan and Wigner
    for the factors further right is included.
    """
    path, after = spin_path(pair_spin), before + len(annihilates)
    operator = np.einsum("ab,ij->abij", np.eye(path[before] + 1), np.eye(4))
    for number, kind in enumerate(annihilates, before):
        step = clebsch_gordan(path[number], 1, path[number + 1])
        operator = np.einsum("abij,bmc,mjk->acik", operator, step, _FACTORS[kind])
    return reduced_parts(with_sign_of_others(operator, after))


def with_sign_of_others(operator: Floats, factors: int) -> Floats:
    """For so many factors further right."""
    return operator @ np.linalg.matrix_power(_PARITY, factors % 2)


def site_operator(bra: int, ket: int, rank: int) -> Floats:
    """[m, 4, 4]: the one of this spin that takes an orbital from `ket` electrons to `bra`."""
    operator = np.zeros((rank + 1, 4, 4))
    operator[:, _STATES[bra], _STATES[ket]] = clebsch_gordan(ket % 2, rank, bra % 2).transpose(1, 2, 0)
    return operator


def reduced_parts(operator: Floats) -> list[tuple[int, int, int, float]]:
    """Of [m of the operator on the left bond, m on the right one, 4, 4]."""
    (before, after), parts = np.subtract(operator.shape[:2], 1).tolist(), []
    for bra, ket in product(range(3), range(3)):
        for rank in range((bra + ket) % 2, bra % 2 + ket % 2 + 1, 2):
            passing, acting = clebsch_gordan(before, rank, after), clebsch_gordan(ket % 2, rank, bra % 2)
            overlap = np.einsum("abij,amb,jmi->", operator[..., _STATES[bra], _STATES[ket]], passing, acting)
            if abs(overlap) > 1e-12:
                parts.append((bra, ket, rank, float(overlap) * (rank + 1) / sqrt((after + 1) * (bra % 2 + 1))))
    return parts
