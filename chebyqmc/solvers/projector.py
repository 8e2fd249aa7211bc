"""A projector is a list of weights w, one for each linear step 1 - w (H - S).

The wall-Chebyshev polynomial of order m on a spectrum of range R has its nodes at

    a_v - S = (R / 2) (1 - cos(v pi / (m + 1/2))),   v = 1..m,

and w_v = 1 / (a_v - S). The weights sum to the imaginary time of one iteration, 2 m (m + 1) / (3 R).
"""

import numpy as np


def chebyshev_weights(order: int, spectral_range: float) -> list[float]:
    """In Leja order, largest first: each node as far as can be from those before it, so no partial product swells."""
    nodes = [spectral_range / 2 * (1 - np.cos(v * np.pi / (order + 0.5))) for v in range(1, order + 1)]
    ordered = [nodes.pop(0)]
    while nodes:
        ordered.append(nodes.pop(int(np.argmax(np.log(abs(np.subtract.outer(nodes, ordered))).sum(axis=1)))))
    return [float(1 / node) for node in ordered]
