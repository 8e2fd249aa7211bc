"""A small selected CI in the space. It gives the trial vector, the semi-stochastic core and a first wavefunction.

Each round applies H to the vector, keeps the determinants with the largest first-order coefficients, and diagonalises.
Selection favours the configuration that it began from, whose correlation it collects first. So when another
determinant lies below the reference, it begins from all the low-lying ones, which puts them on an equal footing.
"""

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import eigsh

from chebyqmc.selection.trial import TrialVector, reference_alone
from chebyqmc.space import Bits, Floats, Problem, keys

_GROWTH = 6  # of the selection in one round
_LARGEST_DEFAULT = 4000
_FEWEST_CANDIDATES = 20_000  # they are short-listed by their coupling alone, so the list must be generous
_CONNECTION_BUDGET = 6e6  # determinants times connections, which sets the size of the trial vector's table
_LARGEST_SHARE = 0.75  # of the determinants within reach: some stay stochastic, so that an error bar has a meaning
_DENSE_SIZE = 200
_STEPS_TO_RIVALS = 4  # double excitations
_LARGEST_COEFFICIENT = 20.0  # beyond this the reference has next to no part in a state


def default_size(problem: Problem) -> int:
    connections = len(problem.neighbours(problem.reference)[0]) * (2 if problem.spin_flip else 1)
    return int(np.clip(_CONNECTION_BUDGET // (connections + 1), 1, _LARGEST_DEFAULT))


def select_trial(problem: Problem, size: int) -> TrialVector:
    """The lowest state among at most `size` determinants."""
    if size > _GROWTH and _has_rival(problem):
        trial = _select_round(problem, _lowest_state(problem, _low_lying(problem, size // _GROWTH)), size)
        sizes = abs(trial.coefficients)
        if sizes.max() < _LARGEST_COEFFICIENT * sizes[(trial.dets == problem.reference).all(axis=1)].item():
            return trial
    trial = reference_alone(problem)
    for remaining in reversed(range(int(np.ceil(np.log(size) / np.log(_GROWTH))))):
        trial = _select_round(problem, trial, int(np.ceil(size / _GROWTH**remaining)))
    return trial


def _has_rival(problem: Problem) -> bool:
    return problem.elements.describe(problem.neighbours(problem.reference)[0])["diagonal"].min(initial=0) < 0


def _low_lying(problem: Problem, size: int) -> Bits:
    """Of the determinants that a few steps of H reach: the references, and then those of lowest energy."""
    dets = problem.reference[None]
    for _ in range(_STEPS_TO_RIVALS):
        reached = TrialVector(dets, np.ones(len(dets), np.float32), 0.0).connections(problem).entries()[0]
        dets = np.vstack([dets, reached[problem.contains(reached) & ~np.isin(keys(reached), keys(dets))]])
        energy = problem.elements.describe(dets)["diagonal"]
        energy[0] = -np.inf  # the primary reference stays first
        dets = dets[np.lexsort([energy, ~problem.acceptance.within(dets, 0)])[:size]]
    return dets


def _select_round(problem: Problem, trial: TrialVector, size: int) -> TrialVector:
    dets, importance, within_reach = _candidates(problem, trial, max(_GROWTH * size, _FEWEST_CANDIDATES))
    importance[(dets == problem.reference).all(axis=1)] = np.inf
    wanted = min(size, max(1, int(_LARGEST_SHARE * within_reach)))
    return _lowest_state(problem, dets[np.argsort(-importance, kind="stable")[:wanted]])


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
    return (
        np.vstack([trial.dets, dets]),
        np.concatenate([abs(trial.coefficients), coupling / np.hypot(gap, coupling + 1e-12)]),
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
