"""A small selected CI in the space. It gives the trial vector, the semi-stochastic core and a first wavefunction.

Each round applies H to the vector, keeps the determinants with the largest first-order coefficients, and diagonalises.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.linalg import eigsh

from chebyqmc._kernels.connections import Connections
from chebyqmc.propagation.bitstrings import Bits, Floats, keys
from chebyqmc.propagation.problem import Problem

_GROWTH = 6  # of the selection in one round
_LARGEST_DEFAULT = 4000
_CONNECTION_BUDGET = 6e6  # determinants times connections, which sets the size of the trial vector's table
_LARGEST_SHARE = 0.75  # of the determinants within reach: some stay stochastic, so that an error bar has a meaning
_DENSE_SIZE = 200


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


def default_size(problem: Problem) -> int:
    connections = len(problem.neighbours(problem.reference)[0]) * (2 if problem.spin_flip else 1)
    return int(np.clip(_CONNECTION_BUDGET // (connections + 1), 1, _LARGEST_DEFAULT))


def select(problem: Problem, size: int) -> TrialVector:
    """The lowest state among at most `size` determinants."""
    trial = reference_alone(problem)
    rounds = int(np.ceil(np.log(size) / np.log(_GROWTH)))
    for remaining in reversed(range(rounds)):
        dets, importance, within_reach = _candidates(problem, trial, _GROWTH * size)
        wanted = min(int(np.ceil(size / _GROWTH**remaining)), max(1, int(_LARGEST_SHARE * within_reach)))
        trial = _lowest_state(problem, dets[np.argsort(-importance, kind="stable")[:wanted]])
    return trial


def _candidates(problem: Problem, trial: TrialVector, most: int) -> tuple[Bits, Floats, int]:
    """The trial determinants and their strongest neighbours, with the size of each coefficient; and how many exist."""
    dets, coupling = trial.connections(problem).entries()
    outside = problem.contains(dets) & ~np.isin(keys(dets), keys(trial.dets))
    dets, coupling = dets[outside], abs(coupling[outside])
    within_reach = len(dets) + len(trial)
    if len(dets) > most:
        strong = coupling >= np.partition(coupling, -most)[-most]
        dets, coupling = dets[strong], coupling[strong]
    gap = abs(problem.elements.describe(dets)["diagonal"] - trial.energy)
    own = np.where((trial.dets == problem.reference).all(axis=1), np.inf, abs(trial.coefficients))
    return (
        np.vstack([trial.dets, dets]),
        np.concatenate([own, coupling / np.hypot(gap, coupling + 1e-12)]),
        within_reach,
    )


def off_diagonal_matrix(problem: Problem, dets: Bits) -> sparse.csr_array:
    return sparse.csr_array(problem.elements.off_diagonal_matrix(dets), shape=(len(dets), len(dets)))


def _lowest_state(problem: Problem, dets: Bits) -> TrialVector:
    """Among the states that the reference takes part in: others may belong to a symmetry that no label shows."""
    dets = dets[np.argsort(problem.elements.describe(dets)["hash"], kind="stable")]
    described = problem.elements.describe(dets)
    # A stored amplitude is the sum over a spin-flip pair; dividing by the root of its multiplicity makes H symmetric.
    root = np.sqrt(described["multiplicity"])
    matrix = off_diagonal_matrix(problem, dets).multiply(root).multiply(1 / root[:, None]).tocsr()
    matrix += sparse.diags_array(described["diagonal"])
    is_reference = (dets == problem.reference).all(axis=1)
    if len(dets) <= _DENSE_SIZE:
        energies, vectors = np.linalg.eigh(matrix.toarray())
    else:  # ARPACK's tolerance is relative to the eigenvalue, and its first step applies the matrix: move off zero
        energies, vectors = eigsh(
            matrix - sparse.eye_array(len(dets)), k=1, which="SA", v0=is_reference * 1.0, tol=1e-5
        )
        energies += 1
    weight = vectors[is_reference][0] ** 2
    state = int(np.argmax(weight >= 1e-3 * weight.max()))
    coefficients = vectors[:, state] / root
    scale = coefficients[is_reference][0] if weight[state] > 1e-8 else abs(coefficients).max()
    return TrialVector(dets, (coefficients / scale).astype(np.float32), float(energies[state]))
