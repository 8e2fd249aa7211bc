"""The density matrices of a matrix product state, in one pass along the chain.

Every element is a term that the Hamiltonian might have. Where a term turns, it is the product of a plain operator on
the left with one on the right, so its mean is the sum over the products of their elements. The cost is that of the
operators of one sweep, as in Zgid and Nooijen, J. Chem. Phys. 128, 144115 (2008).
"""

import numpy as np
from numpy.typing import DTypeLike

from chebyqmc.core.hamiltonian import plus
from chebyqmc.core.machine import poll, require_memory
from chebyqmc.core.properties import in_other_orbitals
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.basis import EMPTY, Sector, Tensor
from chebyqmc.solvers.dmrg.chain import TermChain, Terms, in_chain_order
from chebyqmc.solvers.dmrg.operators import Operators
from chebyqmc.solvers.dmrg.orbitals import Arrangement
from chebyqmc.solvers.dmrg.sweeper import one_blas_thread

_BYTES_PER_TERM = 100  # for each of the n^4 elements


class ChainMeter:
    """Measures any state of these sites."""

    def __init__(self, sites: Arrangement, electrons: int, threads: int) -> None:
        self._sites, self._electrons, count = sites, electrons, len(sites.charges)
        require_memory(_BYTES_PER_TERM * count**4, "the density matrices of DMRG")
        first, second = np.tril_indices(count**2)
        (p, q), (r, s), charges = np.divmod(first, count), np.divmod(second, count), sites.charges
        is_allowed = plus(charges[p], charges[r]) == plus(charges[q], charges[s])
        self._pairs = first[is_allowed], second[is_allowed]
        factors, self._term, self._shares = in_chain_order(*self._pairs, count)
        self._meter = TermMeter(factors, charges, threads)

    def matrices(self, tensors: list[Tensor]) -> tuple[Floats, Floats]:
        """<p+ q> and <p+ r+ s q>, summed over spin, in the orbitals of the Hamiltonian."""
        count, electrons = len(tensors), self._electrons
        with one_blas_thread():
            means = self._meter.means(tensors)
        two = np.zeros((count**2, count**2))
        two[self._pairs] = two[self._pairs[::-1]] = (means[self._term] * self._shares).sum(axis=1)
        two = in_other_orbitals(two.reshape(1, *(count,) * 4), self._sites.orbitals)[0]
        two *= electrons * (electrons - 1) / np.einsum("pprr", two)
        return np.einsum("pqrr", two) / (electrons - 1), two


class TermMeter:
    """The mean of each of these terms, in both of its couplings."""

    def __init__(self, factors: Integers, charges: Integers, threads: int) -> None:
        pair_spins, self._threads = np.tile(np.array([0, 2], np.int8), len(factors)), threads
        self._chain = TermChain(Terms(factors.repeat(2, axis=0), pair_spins, np.ones(len(pair_spins))), charges)
        self._turns = [self._chain.turn(site) for site in range(self._chain.sites)]

    def means(self, tensors: list[Tensor], precision: DTypeLike = float) -> Floats:
        """The unit operator is carried like any other, so the tensors need not be orthonormal."""
        chain, threads = self._chain, self._threads
        on_right = [Operators.at_an_end({right for _, _, right in tensors[-1]}, chain.groups(chain.sites), precision)]
        for number in range(chain.sites - 1, 0, -1):
            site, passage = chain.site(number, False), chain.passages[number][False]
            on_right.append(on_right[-1].across(site, tensors[number], passage, threads))
        on_left, means = Operators.at_an_end([EMPTY], chain.groups(0), precision), np.zeros(chain.term_count)
        for number, (tensor, turn) in enumerate(zip(tensors, self._turns, strict=True)):
            site, partners = chain.site(number, True), on_right.pop()
            if turn:
                turned = on_left.across(site, tensor, turn.passage, threads)
                for group, sector in enumerate(turn.passage.groups.size_of):
                    own = turn.groups == group
                    means[turn.terms[own]] = products(turned, partners, sector)[turn.lefts[own], turn.rights[own]]
            on_left = on_left.across(site, tensor, chain.passages[number][True], threads)
        return means.reshape(-1, 2)


def products(left: Operators, right: Operators, group: Sector) -> Floats:
    """[operator on the left, on the right], of one group."""
    total = np.zeros([side.layout.groups.size_of[group] for side in (left, right)])
    partners = right.blocks(group)
    for sectors, block in left.blocks(group).items():
        poll()
        if sectors in partners:
            total += np.tensordot(block, partners[sectors], ((0, 2), (0, 2)))
    return total
