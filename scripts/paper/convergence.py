"""Without noise: how fast each projector removes the first excited state, per application of H.

The unit is the longest stable linear step, 2 / R. A wall-Chebyshev projector of order m should gain (m + 1) / 3 while
the gap is far below R / m^2, and a Taylor series of the exponential should gain nothing.
"""

from collections.abc import Callable
from functools import partial

import numpy as np
from runs import new_figure, print_table, save
from scipy.special import factorial

from chebyqmc.solvers.projector import chebyshev_weights

SIZE, ITERATIONS = 100, 3
ORDERS = [1, 2, 3, 4, 5, 8, 16]
SMALL_GAP = 1e-5  # of the range


def model(gap: float) -> tuple[np.ndarray, np.ndarray]:
    """A dense matrix with eigenvalues 0, gap, ..., 1, and its eigenvectors."""
    vectors = np.linalg.qr(np.random.default_rng(1).normal(size=(SIZE, SIZE)))[0]
    return vectors * np.append(0, np.linspace(gap, 1, SIZE - 1)) @ vectors.T, vectors


def linear_steps(weights: list[float], matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    for weight in weights:
        vector = vector - weight * matrix @ vector
    return vector


def taylor_step(order: int, matrix: np.ndarray, vector: np.ndarray) -> np.ndarray:
    """At the longest step for which no state grows."""
    steps, powers = np.linspace(0, 20, 200_001)[1:], np.arange(order + 1)
    factors = np.polynomial.polynomial.polyval(-steps, 1 / factorial(powers))
    step = steps[np.argmax(abs(factors) > 1) - 1]
    term = vector
    for power in powers[1:]:
        term = -step / power * matrix @ term
        vector = vector + term
    return vector


def decay_rate(projector: Callable, applications: int, gap: float) -> float:
    matrix, vectors = model(gap)
    vector = vectors.sum(axis=1)
    for _ in range(ITERATIONS):
        vector = projector(matrix, vector)
    ground, excited = vectors[:, :2].T @ vector
    return -np.log(abs(excited / ground)) / (ITERATIONS * applications)


def gain(projector: Callable, applications: int, gap: float) -> float:
    return decay_rate(projector, applications, gap) / decay_rate(partial(linear_steps, [2.0]), 1, gap)


def chebyshev_gain(order: int, gap: float = SMALL_GAP) -> float:
    return gain(partial(linear_steps, chebyshev_weights(order, 1.0)), order, gap)


def taylor_gain(order: int, gap: float = SMALL_GAP) -> float:
    return gain(partial(taylor_step, order), order, gap)


def main() -> None:
    print_table(
        ["order m", *ORDERS],
        [
            ["(m + 1) / 3", *(f"{(m + 1) / 3:.3f}" for m in ORDERS)],
            ["wall-Chebyshev", *(f"{chebyshev_gain(m):.3f}" for m in ORDERS)],
            ["Taylor", *(f"{taylor_gain(m):.3f}" for m in ORDERS)],
        ],
    )
    figure, axes = new_figure()
    gaps = np.geomspace(SMALL_GAP, 0.1, 120)
    for order in (2, 5, 8, 16):
        (line,) = axes.semilogx(gaps, [chebyshev_gain(order, gap) for gap in gaps], label=f"m = {order}")
        axes.axhline((order + 1) / 3, color=line.get_color(), linestyle=":")
    axes.set(xlabel="gap / R", ylabel="gain per application of H", ylim=(0, 9), title="Dotted: (m + 1) / 3")
    axes.legend(ncols=2, loc="upper left")
    save(figure, "convergence")


if __name__ == "__main__":
    main()
