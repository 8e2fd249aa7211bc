"""The population-control bias of FCIQMC, by reweighting.

Iteration j multiplies the vector by about exp(dt_j (S_j - <S>)) more than a constant shift would. The shift answers
to the walkers' own noise, so these factors bias every average, by an amount that falls as 1 / population. The weight

    W_t = exp(-sum_{j = t-L+1..t} dt_j (S_j - <S>))

takes the last L of them out again, and <W numerator> / <W denominator> loses the bias once L outlasts the slowest
decay (Umrigar, Nightingale and Runge, J. Chem. Phys. 99, 2865 (1993); Vigor et al., J. Chem. Phys. 142, 104101 (2015)).
"""

from dataclasses import dataclass

import numpy as np

from chebyqmc.analysis.blocking import Series, linearise
from chebyqmc.analysis.estimators import Ratio
from chebyqmc.analysis.spectrum import measure_noise

_CHEAP_VARIANCE = 0.02  # of ln W: such weights add 1% to the error
_LARGEST_VARIANCE = 1.0  # beyond it a few iterations carry the average
_LONGEST_WINDOW = 0.1  # of the series


@dataclass(frozen=True)
class PopulationBias:
    """The plain energy less the reweighted one, in hartree."""

    estimate: float
    error: float
    window: int  # L, in iterations
    corrected: bool  # whether the energy reported is the reweighted one


def reweight(ratio: Ratio, growth: Series, memory: float) -> tuple[Ratio, int] | None:
    """The reweighted series and its window, or None if the weights vary too wildly to use.

    `growth` is dt (S - <S>) for each point. The window spans `memory` iterations if the series allows, and is
    lengthened for as long as that costs next to no noise.
    """
    total = np.cumsum(growth)

    def log_weights(window: int) -> Series:
        return np.concatenate([np.zeros(window), total[:-window]]) - total

    longest = max(1, int(_LONGEST_WINDOW * len(ratio)))
    window = min(max(1, round(memory)), longest)
    while window < longest and log_weights(longer := min(2 * window, longest)).var() < _CHEAP_VARIANCE:
        window = longer
    logarithms = log_weights(window)
    if not logarithms.var() < _LARGEST_VARIANCE:
        return None
    weights = np.exp(logarithms - logarithms.max())
    weights /= weights.mean()
    return Ratio(ratio.iteration, weights * ratio.numerator, weights * ratio.denominator), window


def difference(first: Ratio, second: Ratio) -> tuple[float, float]:
    """first - second over the same iterations, with an error that allows for the noise they share."""
    first_mean, first_residuals = linearise(first.numerator, first.denominator)
    second_mean, second_residuals = linearise(second.numerator, second.denominator)
    return first_mean - second_mean, measure_noise(first_residuals - second_residuals).error
