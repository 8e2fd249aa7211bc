"""One state of the active space, and the vectors with one electron less or more that H makes of it.

For any orbital x and an active a, let Phi_xa = f_xa + sum_pq (xa|pq) E_pq, where f is the Fock matrix of the core.
"""

from collections.abc import Iterator
from functools import cached_property
from typing import Any

import numpy as np
from pyscf import fci
from scipy import sparse

from chebyqmc.chem.nevpt2.outer_classes import Means
from chebyqmc.chem.orbitals.active_states import creators
from chebyqmc.core.machine import poll, require_memory
from chebyqmc.core.space import Floats

LESS, MORE = -1, 1  # electrons in the active space
_WORKING_STACKS = 6  # each of one vector for every orbital


def bytes_needed(orbitals: int, determinants: int) -> float:
    return 8.0 * determinants * orbitals * (orbitals + _WORKING_STACKS)


class _Step:
    """An operator for each orbital, on the strings of one spin. Those number the rows of a vector."""

    def __init__(self, matrices: list[Any]) -> None:
        self._count, self._each, self._summed = (
            len(matrices),
            sparse.vstack(matrices).tocsr(),
            sparse.hstack(matrices).tocsr(),
        )

    def each(self, vector: Floats) -> Floats:
        return (self._each @ vector).reshape(self._count, -1, vector.shape[1])

    def summed(self, stack: Floats) -> Floats:
        """Each acts on its own vector."""
        return self._summed @ stack.reshape(-1, stack.shape[2])


class ActiveVector:
    """`vector` is [alpha string, beta string], as in PySCF. The operators of beta act on its transpose."""

    def __init__(self, h1e: Floats, eri: Floats, electrons: tuple[int, int], vector: Floats) -> None:
        self.h1e, self.eri, self.size, self._electrons, self.vector = h1e, eri, len(h1e), electrons, vector
        self._steps: dict[tuple[int, int], tuple[_Step, _Step]] = {}  # by spin and change: there, and back
        for spin, count in enumerate(electrons):
            for change in (change for change in (LESS, MORE) if 0 <= count + change <= self.size):
                raising = creators(self.size, min(count, count + change))
                down, up = _Step([one.T for one in raising]), _Step(raising)
                self._steps[spin, change] = (down, up) if change == LESS else (up, down)
        image = self._times_hamiltonian(vector, electrons)
        self.energy = float(np.vdot(vector, image))
        self.residual = float(np.linalg.norm(image - self.energy * vector))

    def _times_hamiltonian(self, vector: Floats, electrons: tuple[int, int]) -> Floats:
        if not sum(electrons):
            return 0 * vector
        folded = fci.direct_spin1.absorb_h1e(self.h1e, self.eri, self.size, electrons, 0.5)
        return np.asarray(fci.direct_spin1.contract_2e(folded, np.ascontiguousarray(vector), self.size, electrons))

    @cached_property
    def excited(self) -> Floats:
        """E_pq times the state, as [pq, determinant]."""
        require_memory(
            bytes_needed(self.size, self.vector.size), "NEVPT2", "Use fewer active orbitals, or more memory."
        )
        found = np.zeros((self.size, self.size, *self.vector.shape))
        for spin in (spin for spin in (0, 1) if (spin, LESS) in self._steps):
            there, back = self._steps[spin, LESS]
            for q, lowered in enumerate(there.each(_turned(self.vector, spin))):
                poll()
                found[:, q] += _turned(back.each(lowered), spin)
        return found.reshape(self.size**2, -1)

    def _changed(
        self, change: int, fock: Floats, integrals: Floats, spins: tuple[int, ...]
    ) -> Iterator[tuple[int, Floats]]:
        """For each spin, sum_a Phi_xa a |0> or sum_a a+ Phi_xa |0>, from f_xa and (xa|pq)."""
        poll()
        fock = fock - np.einsum("aaq->q", integrals) * (change == LESS)  # which lets Phi act first
        stack = (integrals.reshape(self.size, -1) @ self.excited).reshape(self.size, *self.vector.shape)
        for own, element in zip(stack, fock, strict=True):
            own += element * self.vector
        for spin in (spin for spin in spins if (spin, change) in self._steps):
            yield spin, self._steps[spin, change][0].summed(_turned(stack, spin))

    def perturber(self, change: int, fock: Floats, integrals: Floats) -> tuple[float, float]:
        """The squared norm of those vectors, and their mean of H - E. The two spins of a singlet are alike."""
        spins, norm, excess = (0,) if self._electrons[0] == self._electrons[1] else (0, 1), 0.0, 0.0
        for spin, vector in self._changed(change, fock, integrals, spins):
            image = self._times_hamiltonian(vector, (self._electrons[spin] + change, self._electrons[1 - spin]))
            norm, excess = norm + np.vdot(vector, vector), excess + np.vdot(vector, image - self.energy * vector)
        return float(2 / len(spins) * norm), float(2 / len(spins) * excess)

    def means(self) -> Means:
        one = (self.excited @ self.vector.ravel()).reshape(self.size, -1)
        products = (self.excited @ self.excited.T).reshape(self.eri.shape).swapaxes(0, 1)
        two = products - np.einsum("qr,ps->pqrs", np.eye(self.size), one)
        return Means(self.h1e, self.eri, one, two, self._there_and_back(LESS), self._there_and_back(MORE))

    def _there_and_back(self, change: int) -> Floats:
        """With x = z active, and the electron put back into y or taken from it."""
        excited = np.zeros((self.size,) * 4)
        for z in range(self.size):
            stack = np.zeros((self.size, *self.vector.shape))
            for spin, vector in self._changed(change, self.h1e[z], self.eri[z], (0, 1)):
                stack += _turned(self._steps[spin, change][1].each(vector), spin)
            excited[..., z] = (self.excited @ stack.reshape(self.size, -1).T).reshape((self.size,) * 3).swapaxes(0, 1)
        return excited


def _turned(vectors: Floats, spin: int) -> Floats:
    return vectors.swapaxes(-1, -2) if spin else vectors
