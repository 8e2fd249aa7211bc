"""What H makes of a matrix product state when it moves one electron to an orbital x outside the chain, or from one.

That orbital becomes a first site, so that each product is again a state of the same spin. It is compressed, as in
Roemelt, Guo and Chan, J. Chem. Phys. 144, 204113 (2016). With Phi_xa = f_xa + sum_pq (xa|pq) E_pq, the operators are

    sum_a x+ Phi_xa a    and    sum_a a+ Phi_xa x,    each summed over the spin
"""

from functools import cache, cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import DTypeLike

from chebyqmc.core.hamiltonian import Hamiltonian, charge_of, minus, plus
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.basis import EMPTY, Sector, Tensor
from chebyqmc.solvers.dmrg.chain import Chain, TermChain, in_chain_order, summed_terms
from chebyqmc.solvers.dmrg.compression import Canonical, Fit, Fitted, compressed
from chebyqmc.solvers.dmrg.densities import ChainMeter, TermMeter
from chebyqmc.solvers.dmrg.operators import Operators
from chebyqmc.solvers.dmrg.orbitals import Arrangement
from chebyqmc.solvers.dmrg.sweeper import one_blas_thread

_MARK = 64  # the Lz that x is given, so that a sector shows whether it has been touched
_IRREPS = 8
_NOTHING = 1e-10  # hartree


class _Operator(NamedTuple):
    """The terms of one of the two, for an x of one irrep."""

    charges: Integers  # of x and the sites
    is_allowed: np.ndarray  # [a, p, q]
    factors: Integers
    term: Integers
    shares: Floats


class PerturbedChain:
    """All that the states of one Hamiltonian share. Integrals and density matrices are in the orbitals of the sites."""

    def __init__(
        self, hamiltonian: Hamiltonian, sites: Arrangement, electrons: int, level: float, threads: int
    ) -> None:
        """`level` is about the energy of an electron, which is taken out of H so that less cancels."""
        self.sites, self.electrons, self.level, self.threads = sites, electrons, level, threads
        self.h1e, self.eri = hamiltonian.in_orbitals(sites.orbitals)
        self.operator, self.meter, self.hamiltonian = (
            cache(self._operator),
            cache(self._meter),
            cache(self._hamiltonian),
        )

    @cached_property
    def densities(self) -> ChainMeter:
        return ChainMeter(self.sites._replace(orbitals=np.eye(len(self.h1e))), self.electrons, self.threads)

    def _hamiltonian(self, change: int) -> Chain:
        h1e, sites = self.h1e - self.level * np.eye(len(self.h1e)), self.sites
        return Chain(h1e, self.eri, self.electrons + change, sites.charges, sites.occupations)

    def _operator(self, change: int, irrep: int) -> _Operator:
        irreps, count = self.sites.charges % _IRREPS, len(self.h1e) + 1
        is_allowed = irreps[:, None, None] ^ irreps[:, None] ^ irreps == irrep
        a, p, q = 1 + np.array(np.nonzero(is_allowed))
        terms = in_chain_order(a if change < 0 else a * count, p * count + q, count)
        return _Operator(np.append(charge_of(irrep, 1, _MARK), self.sites.charges), is_allowed, *terms)

    def _meter(self, change: int, irrep: int) -> TermMeter:
        operator = self.operator(change, irrep)
        return TermMeter(operator.factors, operator.charges, self.threads)


class Product(NamedTuple):
    """Of an operator with the state."""

    change: int
    irrep: int
    ket: Canonical
    fitted: Fitted


class ChainState:
    """One state, cut down to `kept` states at a bond. Each product keeps up to `of_products`."""

    def __init__(
        self, chain: PerturbedChain, tensors: list[Tensor], kept: int, of_products: int, precision: DTypeLike
    ) -> None:
        self._chain, self._most, self._precision = chain, of_products, precision
        self.h1e, self.eri, self.size = chain.h1e, chain.eri, len(chain.h1e)
        with one_blas_thread():
            self._state = compressed(tensors, chain.sites.charges, kept)
        self.one, self.two = chain.densities.matrices(self._state.tensors)
        self.energy = float(np.vdot(self.h1e, self.one) + np.vdot(self.eri, self.two) / 2)

    def product(self, change: int, fock: Floats, integrals: Floats) -> Product | None:
        """From f_xa and (xa|pq). The first joins the second, as the sum of E_pp counts the other electrons."""
        chain = self._chain
        folded = integrals + fock[:, None, None] * np.eye(self.size) / (chain.electrons - (change < 0))
        if (size := abs(folded).max()) < _NOTHING:
            return None
        largest = np.array(np.unravel_index(abs(folded).argmax(), folded.shape))
        operator = chain.operator(change, irrep := int(np.bitwise_xor.reduce(chain.sites.charges[largest] % _IRREPS)))
        terms = summed_terms(operator.factors, operator.term, operator.shares, folded[operator.is_allowed] / size)
        ket = _with_first_site(self._state, int(operator.charges[0]), 1 + change)
        ((charge, spin),) = ket.weights[-1]
        end = (plus if change < 0 else minus)(charge, charge_of(0, 0, _MARK)), spin
        with one_blas_thread():
            fit = Fit(TermChain(terms, operator.charges), ket, end, self._most, self._precision, chain.threads)
            fitted = fit.fitted(np.append(1 + change, np.diag(self.one)))
        return fitted and Product(change, irrep, ket, fitted._replace(norm=fitted.norm * size**2))

    def excess(self, product: Product) -> float:
        """The mean of H - E in the chain."""
        chain, tensors = self._chain, product.fitted.tensors
        hamiltonian = chain.hamiltonian(product.change)
        operators = Operators.at_an_end({right for _, _, right in tensors[0]}, hamiltonian.groups(0), self._precision)
        with one_blas_thread():
            for number, tensor in enumerate(tensors[1:]):
                passage = hamiltonian.passages[number][True]
                operators = operators.across(hamiltonian.site(number, True), tensor, passage, chain.threads)
        return float(operators.values[0]) + chain.level * (chain.electrons + product.change) - self.energy

    def overlaps(self, product: Product) -> Floats:
        """[a, p, q]: of the product with what the term of each (xa|pq) makes of the state."""
        chain, (change, irrep, ket, fitted) = self._chain, product
        operator, found = chain.operator(change, irrep), np.zeros((self.size,) * 3)
        both = [one | other for one, other in zip(ket.tensors, fitted.tensors, strict=True)]
        with one_blas_thread():
            means = chain.meter(change, irrep).means(both, self._precision)
        found[operator.is_allowed] = (means[operator.term] * operator.shares).sum(axis=1) * fitted.norm**0.5
        return found


def _with_first_site(state: Canonical, charge: int, electrons: int) -> Canonical:
    """That site is empty or full."""
    added = plus(charge, charge) if electrons else 0

    def moved(sector: Sector) -> Sector:
        return plus(sector[0], added), sector[1]

    tensors = [
        {(moved(left), own, moved(right)): block for (left, own, right), block in one.items()} for one in state.tensors
    ]
    weights = [{moved(sector): own for sector, own in one.items()} for one in state.weights]
    return Canonical(
        [{(EMPTY, electrons, moved(EMPTY)): np.ones((1, 1))}, *tensors], [{moved(EMPTY): np.ones(1)}, *weights]
    )
