"""A matrix product state with fewer states at a bond: of another one, or of an operator times another one.

Schollwoeck, Ann. Phys. 326, 96 (2011), section 4.5.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chebyqmc.core.hamiltonian import plus
from chebyqmc.core.machine import poll
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.basis import EMPTY, Basis, Enlarged, Matrices, Sector, Site, Tensor
from chebyqmc.solvers.dmrg.chain import TermChain
from chebyqmc.solvers.dmrg.operators import BondMatrix, Operators
from chebyqmc.solvers.dmrg.truncation import leading_states


class Canonical(NamedTuple):
    """A normalised state whose tensors are all orthonormal on the left."""

    tensors: list[Tensor]
    weights: list[dict[Sector, Floats]]  # [site]: of the states on its right


def compressed(tensors: list[Tensor], charges: Integers, most: int) -> Canonical:
    """From tensors in any form."""
    return _swept(_swept(tensors, charges, False, None).tensors, charges, True, most)


def _swept(tensors: list[Tensor], charges: Integers, rightwards: bool, most: int | None) -> Canonical:
    order = range(len(tensors))[:: 1 if rightwards else -1]
    ((end, _, _), *_), ((_, _, other_end), *_) = tensors[0], tensors[-1]
    carried, found, weights = {end if rightwards else other_end: np.ones((1, 1))}, [], []
    for number in order:
        site, tensor = Site(int(charges[number]), rightwards), {}
        for (left, electrons, right), block in tensors[number].items():
            if (behind := left if rightwards else right) in carried:
                tensor[left, electrons, right] = carried[behind] @ block if rightwards else block @ carried[behind].T
        basis = Basis({sector: len(matrix) for sector, matrix in carried.items()})
        enlarged = Enlarged(basis, site, {right if rightwards else left for left, _, right in tensor})
        matrices = enlarged.stacked(tensor)
        if most is None:
            kept = {sector: np.linalg.qr(matrix)[0] for sector, matrix in matrices.items()}
        else:
            kept = leading_states({sector: matrix @ matrix.T for sector, matrix in matrices.items()}, most)
        carried = {sector: states.T @ matrices[sector] for sector, states in kept.items()}
        found.append(enlarged.unstacked(kept))
        weights.append({sector: (matrix**2).sum(axis=1) for sector, matrix in carried.items()})
    return Canonical(found[:: order.step], weights[:: order.step])


class Fitted(NamedTuple):
    tensors: list[Tensor]  # orthonormal
    norm: float  # squared
    discarded: float  # a share of that, summed over the bonds


class Fit:
    """Of the chain's operator times the `ket`. The operator must change the charge on the first site and at every bond.

    The two states then share no sector, so one basis holds both, and an operator has only the blocks between them.
    """

    def __init__(
        self, chain: TermChain, ket: Canonical, end: Sector, most: int, precision: DTypeLike, threads: int
    ) -> None:
        self._chain, self._ket, self._most, self._threads = chain, ket, most, threads
        self._kets = [{right for _, _, right in tensor} for tensor in ket.tensors]
        self._operators = {
            0: Operators.at_an_end([EMPTY], chain.groups(0), precision),
            chain.sites: Operators.at_an_end([*self._kets[-1], end], chain.groups(chain.sites), precision),
        }
        self._tensors: list[Tensor] = [{} for _ in ket.tensors]

    def fitted(self, occupations: Floats) -> Fitted | None:
        """None if the product vanishes."""
        if not self._guess(occupations):
            return None
        sites = range(1, self._chain.sites - 1)
        for rightwards in (False, True):
            steps = [self._improve(site, rightwards) for site in sites[:: 1 if rightwards else -1]]
        norm = steps[-1][0]
        return Fitted(self._tensors, norm, sum(lost for _, lost in steps) / norm) if norm else None

    def _guess(self, occupations: Floats) -> bool:
        """The states that the terms lead to most strongly, as if none of them interfered."""
        chain, strengths = self._chain, self._chain.strengths_on(False, occupations)
        for number in range(chain.sites - 2):
            poll()
            old, site, kets = self._operators[number], chain.site(number, True), self._kets[number]
            states = Enlarged(old.layout.basis, site, self._reach(old, site, number) | kets)
            side, ket = (
                old.enlarged(states, chain.passages[number][True], self._threads),
                states.stacked(self._ket.tensors[number]),
            )
            roots = {sector: np.zeros((size, 0)) for sector, size in states.basis.size_of.items()}
            roots |= {sector: ket[sector] * np.sqrt(self._ket.weights[number][sector]) for sector in kets}
            if not (kept := leading_states(side.reached_density(roots, strengths[number + 1]), self._most)):
                return False
            self._tensors[number], self._operators[number + 1] = (
                states.unstacked(kept),
                side.projected(kept | ket, self._threads),
            )
        return True

    def _reach(self, old: Operators, site: Site, number: int) -> set[Sector]:
        """The sectors of the product after this site, which the operators there can lead to from those of the ket."""
        groups = self._chain.groups(number + 1).size_of
        charges = {plus(charge, added) for charge, _ in self._kets[number] for added, _ in groups}
        return {sector for sector in site.reach(old.layout.basis.size_of) if sector[0] in charges}

    def _improve(self, site: int, rightwards: bool) -> tuple[float, float]:
        """This site and the next. Returns the squared norm that is kept, and that which is discarded."""
        chain, threads, outer = self._chain, self._threads, (self._operators[site], self._operators[site + 2])
        ways = chain.site(site, True), chain.site(site + 1, False)
        wanted = set.intersection(*(way.reach(own.layout.basis.size_of) for way, own in zip(ways, outer, strict=True)))
        states = [Enlarged(own.layout.basis, way, wanted) for way, own in zip(ways, outer, strict=True)]
        sides = [outer[k].enlarged(states[k], chain.passages[site + k][not k], threads) for k in (0, 1)]
        matrix, kets = (
            BondMatrix(sides[0], sides[1], threads),
            [states[k].stacked(self._ket.tensors[site + k]) for k in (0, 1)],
        )
        image = matrix.matrices(matrix.multiply(matrix.product_of(*kets)))
        own = {one: block if rightwards else block.T for one, block in image.items() if one not in self._kets[site]}
        kept, behind = (
            leading_states({one: block @ block.T for one, block in own.items()}, self._most),
            int(not rightwards),
        )
        rest: Matrices = {sector: own[sector].T @ columns for sector, columns in kept.items()}
        norm, whole = (sum(float((block**2).sum()) for block in blocks.values()) for blocks in (rest, own))
        self._tensors[site + behind] = states[behind].unstacked(kept)
        self._tensors[site + 1 - behind] = states[1 - behind].unstacked(
            {one: block / norm**0.5 for one, block in rest.items()}
        )
        self._operators[site + 1] = sides[behind].projected(kept | kets[behind], threads)
        return norm, whole - norm
