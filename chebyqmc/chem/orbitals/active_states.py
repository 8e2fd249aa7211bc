"""The states of one spin and abelian irrep in an active space, as solvers for PySCF's CASSCF.

A small space is diagonalised whole, in the states with S = Ms, which are those that S+ annihilates. That is faster
than Davidson's method with a spin penalty, and cannot miss a root where states cross or crowd, as at dissociation.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import fci, gto
from pyscf.fci import cistring
from scipy import linalg, sparse

AMPLE_MEMORY = 10**6  # MB, so that PySCF's route does not depend on the memory that happens to be in use
_MAX_DENSE = 2500  # determinants of the irrep
_SPIN_PENALTY = 0.5  # hartree for each unit of S(S+1)


@dataclass(frozen=True)
class ActiveStates:
    labels: NDArray[np.int64]  # of the active orbitals, multiplying by XOR
    electrons: tuple[int, int]  # alpha >= beta
    irrep: int

    def count(self) -> int:
        """The number of states: the determinants with Ms = S, less those with Ms = S + 1."""
        alpha, beta = self.electrons
        return self._determinants(alpha, beta) - (self._determinants(alpha + 1, beta - 1) if beta else 0)

    def _determinants(self, alpha: int, beta: int) -> int:
        strings = np.zeros((alpha + 1, 8), dtype=object)  # by electrons and irrep
        strings[0, 0] = 1
        for label in self.labels:
            strings[1:] += strings[:-1, np.arange(8) ^ label]
        return int(strings[alpha] @ strings[beta, np.arange(8) ^ self.irrep])

    @property
    def is_solved_whole(self) -> bool:
        return self._determinants(*self.electrons) <= _MAX_DENSE

    def solver(self, mol: gto.Mole) -> Any:
        """A solver for the lowest states. `mol` must be in an abelian group."""
        if self.is_solved_whole:
            addresses = self._addresses()
            return _DenseSolver(mol).set(addresses=addresses, spin_states=self._spin_states(addresses))
        solver = fci.direct_spin1_symm.FCI(mol)
        solver.set(orbsym=self.labels, wfnsym=self.irrep, conv_tol=1e-11, max_cycle=300, max_memory=AMPLE_MEMORY)
        spin = (self.electrons[0] - self.electrons[1]) / 2
        return fci.addons.fix_spin(solver, shift=_SPIN_PENALTY, ss=spin * (spin + 1))

    def has_target_spin(self, vector: NDArray[np.float64]) -> bool:
        multiplicity = fci.spin_op.spin_square0(vector, len(self.labels), self.electrons)[1]
        return bool(abs(multiplicity - 1 - self.electrons[0] + self.electrons[1]) < 1e-3)

    def _addresses(self) -> NDArray[np.int64]:
        """Where the irrep's determinants lie in PySCF's flattened CI vector."""
        strings = (cistring.gen_occslst(range(len(self.labels)), count) for count in self.electrons)
        alpha, beta = (np.bitwise_xor.reduce(self.labels[np.asarray(occupied)], axis=1) for occupied in strings)
        return np.flatnonzero(alpha[:, None] ^ beta == self.irrep)

    def _spin_states(self, addresses: NDArray[np.int64]) -> NDArray[np.float64]:
        """An orthonormal basis for the null space of S+ = sum_p a+(p, alpha) a(p, beta)."""
        size, (alpha, beta) = len(self.labels), self.electrons
        if beta == 0 or alpha == size:
            return np.eye(len(addresses))
        steps = zip(creators(size, alpha), creators(size, beta - 1), strict=True)
        raising: Any = sum(sparse.kron(up, down.T, format="csc")[:, addresses] for up, down in steps)
        values, vectors = np.linalg.eigh((raising.T @ raising).toarray())
        return vectors[:, values < 0.5]


def creators(size: int, electrons: int) -> list[Any]:
    """For each orbital, the matrix that adds an electron there to the strings of this many."""
    table = cistring.gen_cre_str_index(range(size), electrons)
    orbitals, targets, signs = table[..., 0], table[..., 2], table[..., 3].astype(float)
    sources, shape = np.indices(orbitals.shape)[0], (cistring.num_strings(size, electrons + 1), len(table))
    chosen = (orbitals == p for p in range(size))
    return [sparse.csc_array((signs[here], (targets[here], sources[here])), shape=shape) for here in chosen]


class _DenseSolver(fci.direct_spin1.FCISolver):
    addresses: NDArray[np.int64]
    spin_states: NDArray[np.float64]

    def kernel(
        self, h1e: NDArray, eri: NDArray, norb: int, nelec: Any, ci0: Any = None, **options: Any
    ) -> tuple[Any, Any]:
        roots = options.get("nroots") or 1
        diagonal = self.make_hdiag(h1e, eri, norb, nelec).ravel()
        in_irrep = np.full_like(diagonal, np.inf)  # pspace takes the determinants with the lowest diagonal
        in_irrep[self.addresses] = diagonal[self.addresses]
        taken, matrix = self.pspace(h1e, eri, norb, nelec, in_irrep, len(self.addresses))
        basis = self.spin_states[np.searchsorted(self.addresses, taken)]
        energies, states = linalg.eigh(basis.T @ matrix @ basis, subset_by_index=(0, roots - 1))
        vectors = np.zeros((roots, len(diagonal)))
        vectors[:, taken] = (basis @ states).T
        vectors = vectors.reshape(roots, cistring.num_strings(norb, nelec[0]), -1)
        energies, self.converged = energies + options.get("ecore", 0), True
        return (energies[0], vectors[0]) if roots == 1 else (energies, list(vectors))

    approx_kernel = kernel
