"""The entropy of each orbital and of each pair, as in Rissler, Noack and White, Chem. Phys. 323, 519 (2006).

The state is taken as the even mixture of its values of Ms. The density matrix of a pair is then a sum over the products
of two operators of one spin, one on each orbital. Those are orthogonal, so each has its mean as its coefficient.
"""

from collections import Counter, defaultdict
from collections.abc import Hashable, Iterable
from functools import cache
from itertools import combinations, product

import numpy as np

from chebyqmc.core.hamiltonian import minus, plus
from chebyqmc.core.properties import Entanglement
from chebyqmc.core.space import Floats
from chebyqmc.solvers.dmrg.basis import EMPTY, Basis, Sector, Site, Tensor
from chebyqmc.solvers.dmrg.couplings import clebsch_gordan, reduced_parts, site_operator, with_sign_of_others
from chebyqmc.solvers.dmrg.densities import products
from chebyqmc.solvers.dmrg.operators import Operators
from chebyqmc.solvers.dmrg.orbitals import Arrangement
from chebyqmc.solvers.dmrg.passage import Entries, Passage, passage_of
from chebyqmc.solvers.dmrg.sweeper import one_blas_thread

Move = tuple[int, int, int]  # the electrons in an orbital's bra and in its ket, and twice the spin of the operator
Parts = list[tuple[int, int, int, float]]

_MOVES = [(bra, ket, (bra + ket) % 2) for bra, ket in product(range(3), repeat=2)] + [(1, 1, 2)]
_PAIRS = [
    (one, other)
    for one, other in product(_MOVES, repeat=2)
    if (one[0] - one[1], one[2]) == (other[1] - other[0], other[2])
]
_ELECTRONS = np.array([0, 1, 1, 2])
_UNIT = "unit"


class _Names:
    """The operators at a bond, each in its group."""

    def __init__(self, sectors: dict[Hashable, Sector]) -> None:
        self.groups, counts = Basis(Counter(sectors.values())), Counter[Sector]()
        self._places = {}
        for name, sector in sectors.items():
            self._places[name] = self.groups.number_of[sector], counts[sector]
            counts[sector] += 1

    def passage_to(
        self, after: "_Names", steps: Iterable[tuple[Hashable, Hashable, Parts]], rightwards: bool = True
    ) -> Passage:
        kinds = defaultdict(list)
        for old, new, parts in steps:
            (old_group, source), (new_group, target) = self._places[old], after._places[new]
            for *part, element in parts:
                kinds[old_group, new_group, *part].append((target, source, element))
        entries = {kind: [Entries._make([*map(np.array, zip(*own, strict=True)), 1.0])] for kind, own in kinds.items()}
        return passage_of(entries, after.groups, rightwards)


def _opening(move: Move) -> Floats:
    return with_sign_of_others(site_operator(*move)[None], move[2])


def _closing(move: Move) -> Floats:
    return np.einsum("amb,mij->abij", clebsch_gordan(move[2], move[2], 0), site_operator(*move))


@cache
def _passing(rank: int) -> Parts:
    return reduced_parts(with_sign_of_others(np.einsum("ab,ij->abij", np.eye(rank + 1), np.eye(4)), rank))


def _sector_of(move: Move, charge: int) -> Sector:
    added = 0
    for _ in range(abs(move[0] - move[1])):
        added = (plus if move[0] > move[1] else minus)(added, charge)
    return added, move[2]


def _means(charges: list[int], tensors: list[Tensor], threads: int) -> Floats:
    """[p, q, product] for p < q, not normalised."""
    unit, count = _Names({_UNIT: EMPTY}), len(charges)
    opened, closed = ({move: reduced_parts(operator(move)) for move in _MOVES} for operator in (_opening, _closing))
    on_right = [Operators.at_an_end({right for _, _, right in tensors[-1]}, unit.groups, float)]
    backwards = unit.passage_to(unit, [(_UNIT, _UNIT, _passing(0))], False)
    for q in range(count - 1, 0, -1):
        on_right.append(on_right[-1].across(Site(charges[q], False), tensors[q], backwards, threads))
    sectors: dict[Hashable, Sector] = {_UNIT: EMPTY}
    names, on_left, means = (
        unit,
        Operators.at_an_end([EMPTY], unit.groups, float),
        np.zeros((count, count, len(_PAIRS))),
    )
    for q, (charge, tensor) in enumerate(zip(charges, tensors, strict=True)):
        site, partner, own = Site(charge, True), on_right.pop(), {move: _sector_of(move, charge) for move in _MOVES}
        pairs = [
            (p, k)
            for p in range(q)
            for k, (one, other) in enumerate(_PAIRS)
            if not plus(sectors[p, one][0], own[other][0])
        ]
        if pairs:
            steps = (((p, _PAIRS[k][0]), (p, k), closed[_PAIRS[k][1]]) for p, k in pairs)
            ends = on_left.across(site, tensor, names.passage_to(_Names(dict.fromkeys(pairs, EMPTY)), steps), threads)
            means[:, q][*np.transpose(pairs)] = products(ends, partner, EMPTY)[:, 0]
        onwards: list[tuple[Hashable, Hashable, Parts]] = [
            (name, name, _passing(rank)) for name, (_, rank) in sectors.items()
        ]
        onwards += [(_UNIT, (q, move), opened[move]) for move in _MOVES]
        sectors |= {(q, move): sector for move, sector in own.items()}
        before, names = names, _Names(sectors)
        on_left = on_left.across(site, tensor, before.passage_to(names, onwards), threads)
    return means


def _entropy(density: Floats) -> float:
    weights = np.linalg.eigvalsh(density).clip(1e-300)
    return float(-weights @ np.log(weights))


def entanglement_of(sites: Arrangement, tensors: list[Tensor], threads: int) -> Entanglement:
    with one_blas_thread():
        means, count = _means(sites.charges.tolist(), tensors, threads), len(tensors)
    operators = np.array([np.einsum("zaij,azkl->ikjl", _opening(one), _closing(other)) for one, other in _PAIRS])
    operators /= (operators**2).sum(axis=(1, 2, 3, 4), keepdims=True)
    singles, of_pairs = np.zeros((count, 4, 4)), np.zeros((count, count))
    for p, q in combinations(range(count), 2):
        density = np.tensordot(means[p, q], operators, 1)
        density /= np.einsum("ikik", density)
        singles[p], singles[q] = np.einsum("ikjk", density), np.einsum("kikj", density)
        of_pairs[p, q] = of_pairs[q, p] = _entropy(density.reshape(16, 16))
    entropies = np.array([_entropy(one) for one in singles])
    shared = (entropies[:, None] + entropies - of_pairs).clip(0) * (1 - np.eye(count))
    return Entanglement(sites.orbitals, np.einsum("pii,i", singles, _ELECTRONS), entropies, shared)
