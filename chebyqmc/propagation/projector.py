"""A projector is a list of weights w, one for each linear step 1 - w (H - S).

The wall-Chebyshev polynomial of order m on a spectrum of range R has its nodes at

    a_v - S = (R / 2) (1 - cos(v pi / (m + 1/2))),   v = 1..m,

and w_v = 1 / (a_v - S). The weights sum to the imaginary time of one iteration, 2 m (m + 1) / (3 R).
"""

import numpy as np
from numpy.typing import NDArray

from chebyqmc.propagation.bitstrings import Floats, pack
from chebyqmc.propagation.problem import Problem

_HIGHEST_REFERENCES = 8  # from which the search for the highest determinant starts


def chebyshev_weights(order: int, spectral_range: float) -> list[float]:
    """In Leja order, largest first: each node as far as can be from those before it, so no partial product swells."""
    nodes = [spectral_range / 2 * (1 - np.cos(v * np.pi / (order + 0.5))) for v in range(1, order + 1)]
    ordered = [nodes.pop(0)]
    while nodes:
        ordered.append(nodes.pop(int(np.argmax(np.log(abs(np.subtract.outer(nodes, ordered))).sum(axis=1)))))
    return [float(1 / node) for node in ordered]


def estimate_spectral_range(problem: Problem) -> float:
    """From Gershgorin's row sum for the highest determinant in the space, down to an estimate of the ground state.

    One row gives no bound, hence the safety factor that the caller applies.
    """
    references = problem.elements.describe(pack(problem.references))["diagonal"]
    starts = np.argsort(-references, kind="stable")[:_HIGHEST_REFERENCES]
    pair_energies = problem.hamiltonian.pair_energies().reshape(2 * problem.hamiltonian.orbitals, -1)
    tops = pack(np.array([_climb(problem, problem.references[start], pair_energies) for start in starts]))
    diagonal = problem.elements.describe(tops)["diagonal"]
    dets, elements = problem.neighbours(tops[np.argmax(diagonal)])
    return float(diagonal.max() + abs(elements).sum() - estimate_correlation(problem))


def estimate_correlation(problem: Problem) -> float:
    """The sum of what each neighbour alone would lower the reference's energy by, from its 2 by 2 matrix."""
    dets, elements = problem.neighbours(problem.reference)
    described = problem.elements.describe(dets)
    half_gap = described["diagonal"] / 2
    return float((described["multiplicity"] * (half_gap - np.hypot(half_gap, elements))).sum())


def _climb(problem: Problem, start: NDArray[np.bool_], pair_energies: Floats) -> NDArray[np.bool_]:
    """Steepest ascent of H_ii by single excitations, staying within P of `start`. Spatial symmetry is ignored."""
    origin, filled = start.ravel(), start.ravel().copy()
    one_electron = np.einsum("spp->sp", problem.hamiltonian.h1e).ravel()
    spin = np.arange(len(filled)) // problem.hamiltonian.orbitals
    while True:
        field = one_electron + pair_energies[:, filled].sum(axis=1)
        gain = field - field[:, None] - pair_energies  # [from, to]
        level = (filled & ~origin).sum() + origin[:, None].astype(int) - origin
        gain[~(filled[:, None] & ~filled & (spin[:, None] == spin) & (level <= problem.truncation))] = 0
        source, target = np.unravel_index(np.argmax(gain), gain.shape)
        if gain[source, target] < 1e-9:
            return filled.reshape(start.shape)
        filled[source], filled[target] = False, True
