"""A projector is a list of weights w, one for each linear step 1 - w (H - S).

The wall-Chebyshev polynomial of order m on a spectrum of range R has its nodes at

    a_v - S = (R / 2) (1 - cos(v pi / (m + 1/2))),   v = 1..m,

and w_v = 1 / (a_v - S). The weights sum to the imaginary time of one iteration, 2 m (m + 1) / (3 R).
"""

import numpy as np

from chebyqmc.propagation.problem import Problem

_SMALLEST_RANGE = 0.6  # hartree: for a reference that is coupled to nothing
_BISECTIONS = 20


def chebyshev_weights(order: int, spectral_range: float) -> list[float]:
    """In Leja order, largest first: each node as far as can be from those before it, so no partial product swells."""
    nodes = [spectral_range / 2 * (1 - np.cos(v * np.pi / (order + 0.5))) for v in range(1, order + 1)]
    ordered = [nodes.pop(0)]
    while nodes:
        ordered.append(nodes.pop(int(np.argmax(np.log(abs(np.subtract.outer(nodes, ordered))).sum(axis=1)))))
    return [float(1 / node) for node in ordered]


def estimate_spectral_range(problem: Problem) -> float:
    """From Gershgorin's row sum for the highest determinant in the space, down to an estimate of the ground state.

    The highest determinant is found by steepest ascent. One row gives no bound, hence the caller's safety factor.
    """
    det, diagonal, top = problem.reference, 0.0, 0.0
    while True:
        dets, elements = problem.neighbours(det)
        described = problem.elements.describe(dets)
        own_multiplicity = problem.elements.describe(det[None])["multiplicity"][0]
        top = max(top, diagonal + (described["multiplicity"] * abs(elements)).sum() / own_multiplicity)
        if described["diagonal"].max(initial=diagonal) <= diagonal:
            return max(float(top) - estimate_correlation(problem), _SMALLEST_RANGE)
        det, diagonal = dets[np.argmax(described["diagonal"])], described["diagonal"].max()


def estimate_correlation(problem: Problem) -> float:
    """The lowest root of E = sum_j H_0j^2 / (E - H_jj): the ground state if the neighbours did not couple."""
    dets, elements = problem.neighbours(problem.reference)
    described = problem.elements.describe(dets)
    squares, diagonal = described["multiplicity"] * elements**2, described["diagonal"]
    high = diagonal.min(initial=0.0)
    low = high - np.sqrt(squares.sum()) - 1
    for _ in range(_BISECTIONS):
        energy = (low + high) / 2
        low, high = (energy, high) if energy < (squares / (energy - diagonal)).sum() else (low, energy)
    return float(low)
