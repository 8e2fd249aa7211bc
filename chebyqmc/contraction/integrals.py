"""The blocks of the normal-ordered Hamiltonian, as tensors."""

import numpy as np

from chebyqmc._kernels.tensor_moves import fill_integrals
from chebyqmc.hamiltonian import fock_matrices
from chebyqmc.space import Problem
from chebyqmc.tensors import Layout, Values


class Integrals:
    def __init__(self, problem: Problem) -> None:
        self._elements, half, count = problem.elements, 32 * len(problem.reference), problem.hamiltonian.orbitals
        self._fock = np.zeros((2 * half, 2 * half))  # by the bits of a determinant
        for spin, matrix in enumerate(fock_matrices(problem.hamiltonian, problem.references[0].astype(float))):
            self._fock[spin * half : spin * half + count, spin * half : spin * half + count] = matrix

    def block(self, layout: Layout) -> Values:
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
            rows, columns = layout.holes.bits(charge), layout.particles.bits(charge)
            if bodies == 2:
                fill_integrals(self._elements, block, rows, columns, order)
            else:
                indices = [*rows.T[:, :, None], *columns.T[:, None]]
                block[:] = self._fock[indices[order[0]], indices[order[1]]]
        if (holes // 2 + open_holes // 2 + holes * open_holes) % 2:
            np.negative(tensor, out=tensor)
        return tensor
