"""The integrals of a large basis as Cholesky vectors, (mn|kl) = sum_J L_J,mn L_J,kl. They take n^3 memory, not n^4.

Beebe and Linderberg, Int. J. Quantum Chem. 12, 683 (1977), and Koch et al., J. Chem. Phys. 118, 9481 (2003). The pivots
here are eigenvectors within whole pairs of shells. That keeps the x and y orbitals of a linear molecule exactly alike.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto, lib
from pyscf.gto import moleintor

from chebyqmc.core.hamiltonian import pair_index
from chebyqmc.core.machine import announce, poll, require_memory
from chebyqmc.core.space import Floats

THRESHOLD = 1e-6  # hartree: no integral is further off
_SPAN = 1e-2  # of the largest (mn|mn) that is left: smaller pivots wait for a later round
_COLUMNS = 400  # of one round
_AT_ONCE = 1 << 22  # elements of unpacked vectors, or of a product
_LAST_DECADE = 10.0


class CholeskyVectors:
    def __init__(self, mol: gto.Mole, threshold: float = THRESHOLD) -> None:
        self._functions = mol.nao
        self._blocks: list[Floats] = []  # (J, packed pair)
        self._pivots: list[Floats] = []
        self.refine(mol, threshold)

    def refine(self, mol: gto.Mole, threshold: float) -> None:
        """Adds vectors until no integral is further off than this."""
        announce("the Cholesky vectors of the integrals")
        self._threshold, shells = threshold, _ShellPairs(mol)
        left = shells.diagonal() - sum(np.einsum("jp,jp->p", block, block) for block in self._blocks)
        while (largest := left.max()) > threshold:
            least = max(threshold, _SPAN * largest)
            self._add_round(*shells.leading_columns(left, least), least)
            left -= np.einsum("jp,jp->p", self._blocks[-1], self._blocks[-1])

    def __len__(self) -> int:
        return sum(map(len, self._blocks))

    def _add_round(self, pairs: NDArray[np.int64], columns: Floats, least: float) -> None:
        known = [block[:, pairs] for block in self._blocks]
        pivots, vectors = np.linalg.eigh(columns[:, pairs] - sum(own.T @ own for own in known))
        is_kept = pivots >= min(least, pivots[-1])
        mixing = (vectors[:, is_kept] / np.sqrt(pivots[is_kept])).T
        new = mixing @ columns
        for own, block in zip(known, self._blocks, strict=True):
            poll()
            new -= (mixing @ own.T) @ block
        self._blocks.append(new)
        self._pivots.append(pivots[is_kept])

    def _unpacked(self, largest_pivot: float = np.inf) -> Iterator[Floats]:
        """A few at a time, as (J, m, n)."""
        step = max(_AT_ONCE // self._functions**2, 1)
        for block, pivots in zip(self._blocks, self._pivots, strict=True):
            count = int(np.searchsorted(pivots, largest_pivot))
            for start in range(0, count, step):
                poll()
                yield lib.unpack_tril(block[start : min(start + step, count)])

    def fields(self, densities: Any, largest_pivot: float = np.inf) -> tuple[Floats, Floats]:
        """J and K of real densities, as PySCF's get_jk gives them. K = sum_J L_J D L_J uses the low rank of D."""
        size, shape = self._functions, np.shape(densities)
        stack = np.reshape(densities, (-1, size, size))
        factors, exchange = [_factors(density) for density in stack], np.zeros(stack.shape)
        for vectors in self._unpacked(largest_pivot):
            for number, (left, right) in enumerate(factors):
                half = (left.T @ vectors).reshape(-1, size)
                exchange[number] += half.T @ (half if right is None else (right.T @ vectors).reshape(-1, size))
        return self._coulomb(stack, largest_pivot).reshape(shape), exchange.reshape(shape)

    def _coulomb(self, densities: Floats, largest_pivot: float = np.inf) -> Floats:
        folded = lib.pack_tril((densities + densities.mT) * (1 - np.eye(self._functions) / 2))
        counts = (np.searchsorted(own, largest_pivot) for own in self._pivots)
        kept = (block[:count] for block, count in zip(self._blocks, counts, strict=True))
        return lib.unpack_tril(sum(folded @ block.T @ block for block in kept))

    def around(self, core: Floats, active: Floats) -> tuple[Floats, Floats, Floats]:
        """All that a step of CASSCF needs, in one pass: the core's J - K / 2, L[J, t, m], and L[J, t, u]."""
        size, count, both = self._functions, core.shape[1], np.hstack([core, active]).T.copy()
        exchange, halves = np.zeros((size, size)), []
        for vectors in self._unpacked():
            half = both @ vectors
            of_core = half[:, :count].reshape(-1, size)
            exchange += of_core.T @ of_core
            halves.append(half[:, count:].copy())
        half = np.concatenate(halves)
        return self._coulomb(2 * (core @ core.T)[None])[0] - exchange, half, half @ active

    def active_field(self, density: Floats, one: Floats, half: Floats) -> Floats:
        """J - K / 2 of the active electrons, from their density in functions and in orbitals, and L[J, t, m]."""
        rows = half.reshape(-1, self._functions)
        return self._coulomb(density[None])[0] - rows.T @ (one @ half).reshape(rows.shape) / 2

    def energy_error(self, densities: Floats) -> float:
        """From the density of each spin. The vectors that are left out matter less than the last decade of pivots."""
        coulomb, exchange = self.fields(densities, _LAST_DECADE * self._threshold)
        return float(np.vdot(coulomb.sum(axis=0), densities.sum(axis=0)) + np.vdot(exchange, densities)) / 2

    def exchange_integrals(self, holes: Floats, particles: Floats) -> Floats:
        """(ia|jb) as a matrix, from the coefficients of those orbitals."""
        require_memory(8.0 * len(self) * holes.shape[1] * particles.shape[1], "the Cholesky vectors in orbitals")
        vectors = np.concatenate([(holes.T @ own @ particles).reshape(len(own), -1) for own in self._unpacked()])
        return vectors.T @ vectors

    def as_fit(self, mol: gto.Mole) -> Any:
        """For PySCF's methods with density fitting."""
        from pyscf.df import DF

        require_memory(sum(block.nbytes for block in self._blocks), "a copy of the Cholesky vectors")
        whole = np.concatenate(self._blocks)
        self._blocks = np.split(whole, np.cumsum([len(block) for block in self._blocks[:-1]], dtype=int))
        return DF(mol).set(_cderi=whole, verbose=0)

    def packed(self, coefficients: Floats) -> Floats:
        """(pq|rs) in real orbitals, with eightfold symmetry."""
        count = coefficients.shape[1]
        pairs = count * (count + 1) // 2
        require_memory(8.0 * pairs * (len(self) + (pairs + 1) / 2), f"the integrals of {count} orbitals")
        vectors, packed, done = np.empty((pairs, len(self))), np.empty(pairs * (pairs + 1) // 2), 0
        for own in self._unpacked():
            vectors[:, done : done + len(own)] = lib.pack_tril(coefficients.T @ own @ coefficients).T
            done += len(own)
        step = max(_AT_ONCE // pairs, 1)
        for start in range(0, pairs, step):
            poll()
            for pair, row in enumerate(vectors[start : start + step] @ vectors[: start + step].T, start):
                packed[pair * (pair + 1) // 2 :][: pair + 1] = row[: pair + 1]
        return packed


def _factors(density: Floats) -> tuple[Floats, Floats | None]:
    """D = A B^T. B is left out where it equals A, which saves more than half the work."""
    left, values, right = np.linalg.svd(density)
    is_kept = values > 1e-13 * values[0]
    left, right = (own[:, is_kept] * np.sqrt(values[is_kept]) for own in (left, right.T))
    return left, None if abs(left - right).max(initial=0) < 1e-7 else right


class _ShellPairs:
    """The exact integrals, by pairs of shells."""

    def __init__(self, mol: gto.Mole) -> None:
        self._mol, self._name, starts = mol, mol._add_suffix("int2e"), mol.ao_loc
        self._optimiser = moleintor.make_cintopt(mol._atm, mol._bas, mol._env, self._name)
        members = [np.arange(starts[shell], starts[shell + 1]) for shell in range(mol.nbas)]
        self._shells = [(one, other) for one in range(mol.nbas) for other in range(one + 1)]
        self._pairs = [pair_index(members[one][:, None], members[other]).ravel() for one, other in self._shells]

    def _integrals(self, bounds: tuple[int, ...], symmetry: str) -> Floats:
        poll()
        mol = self._mol
        return moleintor.getints4c(self._name, mol._atm, mol._bas, mol._env, bounds, 1, symmetry, None, self._optimiser)

    def diagonal(self) -> Floats:
        """(mn|mn) of each packed pair."""
        found = np.empty(self._mol.nao * (self._mol.nao + 1) // 2)
        for (one, other), pairs in zip(self._shells, self._pairs, strict=True):
            found[pairs] = (
                self._integrals((one, one + 1, other, other + 1) * 2, "s1").reshape(len(pairs), -1).diagonal()
            )
        return found

    def leading_columns(self, diagonal: Floats, least: float) -> tuple[NDArray[np.int64], Floats]:
        """The pairs kl of the shells with the largest diagonal, and (kl|mn) for all the packed pairs mn."""
        sizes = np.array([diagonal[pairs].max() for pairs in self._pairs])
        order = np.argsort(-sizes, kind="stable")[: np.count_nonzero(sizes >= least)]
        order = order[: 1 + np.searchsorted(np.cumsum([len(self._pairs[number]) for number in order]), _COLUMNS)]
        pairs, every = np.concatenate([self._pairs[number] for number in order]), (0, self._mol.nbas) * 2
        require_memory(32.0 * len(pairs) * len(diagonal), "the Cholesky vectors")
        chosen = (self._shells[number] for number in order)
        blocks = (self._integrals((*every, one, one + 1, other, other + 1), "s2ij") for one, other in chosen)
        return pairs, np.concatenate([block.reshape(len(diagonal), -1).T for block in blocks])
