"""Dense diagonalisation, which shares no code with the solvers."""

from functools import cache, partial
from itertools import combinations, product

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.csgraph import connected_components

from chebyqmc.core.hamiltonian import Hamiltonian

_UNCOUPLED = 1e-9  # of the largest element

Sector = tuple[int, int]  # an irrep and Lz


def _excitations(strings: list[tuple[int, ...]], orbitals: int) -> sparse.csc_array:
    """p+ q among the strings of one spin, as (p q, bra ket)."""
    places, entries = {string: k for k, string in enumerate(strings)}, []
    for ket, string in enumerate(strings):
        for position, q in enumerate(string):
            rest = string[:position] + string[position + 1 :]
            for p in set(range(orbitals)) - set(rest):
                bra = tuple(sorted((*rest, p)))
                entries.append(((-1) ** (position + bra.index(p)), p * orbitals + q, places[bra] * len(strings) + ket))
    signs, rows, columns = np.reshape(entries, (-1, 3)).astype(int).T
    return sparse.csc_array((signs.astype(float), (rows, columns)), shape=(orbitals**2, len(strings) ** 2))


class _Strings:
    """Those of one spin, in groups of one irrep and Lz."""

    def __init__(self, hamiltonian: Hamiltonian, electrons: int) -> None:
        strings = list(combinations(range(hamiltonian.orbitals), electrons))
        filled, self._size = np.array(strings, dtype=int).reshape(len(strings), -1), len(strings)
        irreps, lz = np.bitwise_xor.reduce(hamiltonian.irreps[0][filled], axis=1), hamiltonian.lz[0][filled].sum(axis=1)
        labels = sorted(set(zip(irreps.tolist(), lz.tolist(), strict=True)))
        self.groups = {label: np.flatnonzero((irreps == label[0]) & (lz == label[1])) for label in labels}
        self._moves = _excitations(strings, hamiltonian.orbitals)
        self.between = cache(self._between)

    def _between(self, bra: Sector, ket: Sector) -> sparse.csc_array:
        return self._moves[:, np.add.outer(self._size * self.groups[bra], self.groups[ket]).ravel()]

    def own_part(self, one: np.ndarray, eri: sparse.csr_array, label: Sector) -> np.ndarray:
        """sum of one[p q] (p+ q) + eri[q p, r s] (p+ q) (r+ s) / 2, within a group."""
        size = len(self.groups[label])
        matrix = (one @ self.between(label, label)).reshape(size, size)
        for middle in self.groups:
            moves = self.between(middle, label)
            matrix += (moves.reshape(-1, size).T @ (eri @ moves).reshape(-1, size)).toarray() / 2
        return matrix


class DenseStates:
    """All the states with these numbers of alpha and beta electrons."""

    def __init__(self, hamiltonian: Hamiltonian, electrons: tuple[int, int]) -> None:
        self._hamiltonian, self._electrons, orbitals = hamiltonian, electrons, hamiltonian.orbitals
        self._alpha, self._beta = map(cache(partial(_Strings, hamiltonian)), electrons)
        eri, unit = hamiltonian.coulomb(*np.ix_(*[range(orbitals)] * 4)), np.eye(orbitals)
        self._one = (hamiltonian.h1e[0] - np.einsum("prrq->pq", eri) / 2).ravel()
        tensors = eri, eri.swapaxes(0, 1), np.einsum("ps,qr->pqrs", unit, unit)
        self._eri, self._turned, self._swap = (sparse.csr_array(one.reshape(unit.size, -1)) for one in tensors)
        self._pairs: dict[Sector, list[tuple[Sector, Sector]]] = {}  # of an alpha and a beta group
        for alpha, beta in product(self._alpha.groups, self._beta.groups):
            self._pairs.setdefault((alpha[0] ^ beta[0], alpha[1] + beta[1]), []).append((alpha, beta))
        self.sectors = sorted(self._pairs)

    def _between_spins(self, tensor: sparse.csr_array, sector: Sector) -> np.ndarray:
        """sum of tensor[p q, r s] (p+ q) for alpha times (r+ s) for beta."""

        def block(bra: tuple[Sector, Sector], ket: tuple[Sector, Sector]) -> np.ndarray:
            folded = tensor @ self._beta.between(bra[1], ket[1])
            matrix = self._alpha.between(bra[0], ket[0]).T @ folded.toarray()
            (rows, own), (columns, other) = self._sizes(bra), self._sizes(ket)
            return matrix.reshape(rows, columns, own, other).swapaxes(1, 2).reshape(rows * own, -1)

        return np.block([[block(bra, ket) for ket in self._pairs[sector]] for bra in self._pairs[sector]])

    def _sizes(self, pair: tuple[Sector, Sector]) -> tuple[int, int]:
        return len(self._alpha.groups[pair[0]]), len(self._beta.groups[pair[1]])

    def _matrix(self, sector: Sector) -> np.ndarray:
        matrix, first = self._between_spins(self._eri, sector), 0
        for pair in self._pairs[sector]:
            end = first + np.prod(sizes := self._sizes(pair))
            block = matrix[first:end, first:end].reshape(*sizes, *sizes)
            np.einsum("abcb->bac", block)[:] += self._alpha.own_part(self._one, self._turned, pair[0])
            np.einsum("abac->abc", block)[:] += self._beta.own_part(self._one, self._turned, pair[1])
            first = end
        return matrix

    def _mirror_images(self, sector: Sector) -> np.ndarray:
        """The place of each determinant with its alpha and beta strings exchanged."""
        groups = self._alpha.groups
        members = [one for alpha, beta in self._pairs[sector] for one in product(groups[alpha], groups[beta])]
        places = {member: place for place, member in enumerate(members)}
        return np.array([places[member[::-1]] for member in members])

    def lowest(self, sector: Sector, count: int, spins: str) -> np.ndarray:
        """The energies, where `spins` is any, even, or least for S = |Ms|. There may be fewer than `count`."""
        block = self._matrix(sector)
        ceiling, noise = abs(block).sum(axis=1).max() + 1e-9, _UNCOUPLED * abs(block).max()
        if spins == "least":  # S^2 - Ms (Ms + 1) is added, which is zero on those states
            block -= self._between_spins(2 * ceiling * self._swap, sector)
            np.einsum("kk->k", block)[:] += 2 * ceiling * min(self._electrons)
        if spins != "any" and len(set(self._electrons)) == 1:  # even S is symmetric in the alpha and beta strings
            mirrored = self._mirror_images(sector)
            kept = np.flatnonzero(np.arange(len(block)) >= mirrored)
            norms = np.sqrt(1 + (kept == mirrored[kept]))
            block = (block[kept] + block[mirrored[kept]])[:, kept] / np.outer(norms, norms)
        parts, numbers = connected_components(sparse.csr_array(abs(block) > noise))
        spectra = [linalg.eigvalsh(block[np.ix_(numbers == k, numbers == k)]) for k in range(parts)]
        energies = np.sort(np.concatenate(spectra))[:count]
        return energies[energies <= ceiling] + self._hamiltonian.core_energy
