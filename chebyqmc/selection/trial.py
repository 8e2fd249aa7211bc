"""The trial vector."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.connections import Connections
from chebyqmc.space import Bits, Problem


@dataclass(frozen=True)
class TrialVector:
    """Stored determinants in the order of their hashes, with the coefficient of each; the reference's is 1."""

    dets: Bits
    coefficients: NDArray[np.float32]
    energy: float

    def __len__(self) -> int:
        return len(self.dets)

    def connections(self, problem: Problem) -> Connections:
        return Connections(problem.elements, self.dets, self.coefficients, self.energy)


def reference_alone(problem: Problem) -> TrialVector:
    return TrialVector(problem.reference[None], np.ones(1, np.float32), 0.0)
