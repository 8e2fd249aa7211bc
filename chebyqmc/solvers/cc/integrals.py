"""The blocks of the normal-ordered Hamiltonian, as tensors."""

import itertools

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.tensor_blocks import fill_integrals
from chebyqmc.core.hamiltonian import ALPHA, BETA, DenseIntegrals, fock_matrices
from chebyqmc.core.machine import poll
from chebyqmc.core.space import Floats, Integers, Problem
from chebyqmc.solvers.cc.tensors import TensorLayout, Values


class NormalOrdered:
    def __init__(self, problem: Problem) -> None:
        self._problem, half, count = problem, 32 * len(problem.reference), problem.hamiltonian.orbitals
        self.fock = np.zeros((2 * half, 2 * half))  # by the bits of a determinant
        for spin, matrix in enumerate(fock_matrices(problem.hamiltonian, problem.references[0].astype(float))):
            self.fock[spin * half : spin * half + count, spin * half : spin * half + count] = matrix
            # J S-S+ lowers an orbital whose other spin is filled. The kernel has its terms of two electrons.
            own = spin * half + np.flatnonzero(problem.references[0, 1 - spin])
            self.fock[own, own] -= problem.spin_penalty

    def block(self, layout: TensorLayout) -> Values:
        """f or <AM||EI>, with the sign that puts A+ M+ (E+ I+)+ in the order of a tensor's operators."""
        particles, holes, open_particles, open_holes = layout.shape
        bodies, tensor = particles + open_holes, layout.zeros()
        # Where the members of I, M, A and E stand among the integral's indices.
        spans = (
            (bodies + open_particles, 2 * bodies),
            (particles, bodies),
            (0, particles),
            (bodies, bodies + open_particles),
        )
        order = np.concatenate([np.arange(*span) for span in spans])
        for charge, block in layout.parts(tensor) if bodies else ():
            rows, done = layout.holes.bits(charge), 0
            for columns in layout.particles.bits_in_batches(charge):
                own, done = block[:, done : done + len(columns)], done + len(columns)
                if bodies == 2:
                    self._fill(own, rows, columns, order)
                else:
                    indices = [*rows.T[:, :, None], *columns.T[:, None]]
                    own[:] = self.fock[indices[order[0]], indices[order[1]]]
        if (holes // 2 + open_holes // 2 + holes * open_holes) % 2:
            np.negative(tensor, out=tensor)
        return tensor

    def _fill(self, block: Values, rows: NDArray[np.int16], columns: NDArray[np.int16], order: Integers) -> None:
        """With <pq||rs>. `order` says which of p, q, r and s the bits of a row and of a column are."""
        if isinstance(self._problem.hamiltonian.eri, DenseIntegrals):  # a kernel reads these faster
            fill_integrals(self._problem.elements, block, rows, columns, order)
            return
        for row, bits in zip(block, rows, strict=True):
            poll()
            indices = [np.broadcast_to(index, len(row)) for index in (*bits, *columns.T)]
            p, q, r, s = (indices[place] for place in np.argsort(order))
            row[:] = self._coulomb(p, r, q, s) - self._coulomb(p, s, q, r)

    def _coulomb(self, *bits: NDArray[np.int16]) -> Floats:
        """(pq|rs) of spin orbitals."""
        spins, orbitals = np.divmod(np.array(bits, dtype=np.int64), 32 * len(self._problem.reference))
        values = np.zeros(len(bits[0]))
        for one, other in itertools.product((ALPHA, BETA), repeat=2):
            own = np.equal(spins.T, (one, one, other, other)).all(axis=1)
            p, q, r, s = orbitals[:, own]
            values[own] = self._problem.hamiltonian.coulomb(p, q, r, s, (one, other))
        return values
