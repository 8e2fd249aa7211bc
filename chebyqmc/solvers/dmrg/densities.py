"""The density matrices of a matrix product state, in one pass along the chain.

Every element is a term that the Hamiltonian might have. Where a term turns, it is the product of a plain operator on
the left with one on the right, so its mean is the sum over the products of their elements. The cost is that of the
operators of one sweep, as in Zgid and Nooijen, J. Chem. Phys. 128, 144115 (2008).
"""

import numpy as np

from chebyqmc.core.hamiltonian import plus
from chebyqmc.core.machine import poll, require_memory
from chebyqmc.core.properties import in_other_orbitals
from chebyqmc.core.space import Floats
from chebyqmc.solvers.dmrg.basis import EMPTY, Sector
from chebyqmc.solvers.dmrg.chain import BYTES_PER_TERM, TermChain, Terms, in_chain_order
from chebyqmc.solvers.dmrg.operators import Operators
from chebyqmc.solvers.dmrg.orbitals import Arrangement
from chebyqmc.solvers.dmrg.sweeper import MatrixProductState, one_blas_thread


class ChainMeter:
    """Measures any state of these sites."""

    def __init__(self, sites: Arrangement, electrons: int, threads: int) -> None:
        self._sites, self._electrons, self._threads, count = sites, electrons, threads, len(sites.charges)
        require_memory(BYTES_PER_TERM * count**4, "the density matrices of DMRG")
        first, second = np.tril_indices(count**2)
        (p, q), (r, s), charges = np.divmod(first, count), np.divmod(second, count), sites.charges
        is_allowed = plus(charges[p], charges[r]) == plus(charges[q], charges[s])
        self._pairs = first[is_allowed], second[is_allowed]
        factors, self._term, self._shares = in_chain_order(*self._pairs, count)
        pair_spins = np.tile([0, 2], len(factors))
        self._chain = TermChain(Terms(factors.repeat(2, axis=0), pair_spins, np.ones(len(pair_spins))), charges)

    def matrices(self, state: MatrixProductState) -> tuple[Floats, Floats]:
        """<p+ q> and <p+ r+ s q>, summed over spin, in the orbitals of the Hamiltonian."""
        count, electrons = self._chain.sites, self._electrons
        with one_blas_thread():
            means = self._means_of_terms(state).reshape(-1, 2)
        two = np.zeros((count**2, count**2))
        two[self._pairs] = two[self._pairs[::-1]] = (means[self._term] * self._shares).sum(axis=1)
        two = in_other_orbitals(two.reshape(1, *(count,) * 4), self._sites.orbitals)[0]
        two *= electrons * (electrons - 1) / np.einsum("pprr", two)
        return np.einsum("pqrr", two) / (electrons - 1), two

    def _means_of_terms(self, state: MatrixProductState) -> Floats:
        """The unit operator is carried like any other, so the tensors need not be orthonormal."""
        chain, threads = self._chain, self._threads
        on_right = [Operators.at_an_end(state.end, chain.groups(chain.sites), float)]
        for number in range(chain.sites - 1, 0, -1):
            site, passage = chain.site(number, False), chain.passages[number][False]
            on_right.append(on_right[-1].across(site, state.tensors[number], passage, threads))
        on_left, means = Operators.at_an_end(EMPTY, chain.groups(0), float), np.zeros(chain.term_count)
        for number, tensor in enumerate(state.tensors):
            site, turn, partners = chain.site(number, True), chain.turn(number), on_right.pop()
            turned = on_left.across(site, tensor, turn.passage, threads)
            for group, sector in enumerate(turn.passage.groups.size_of):
                own = turn.groups == group
                means[turn.terms[own]] = _products(turned, partners, sector)[turn.lefts[own], turn.rights[own]]
            on_left = on_left.across(site, tensor, chain.passages[number][True], threads)
        return means


def _products(left: Operators, right: Operators, group: Sector) -> Floats:
    """[operator on the left, on the right], of one group."""
    total = np.zeros([side.layout.groups.size_of[group] for side in (left, right)])
    partners = right.blocks(group)
    for sectors, block in left.blocks(group).items():
        poll()
        if sectors in partners:
            total += np.tensordot(block, partners[sectors], ((0, 2), (0, 2)))
    return total
