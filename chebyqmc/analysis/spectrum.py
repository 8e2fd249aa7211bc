"""The standard error of the mean of a correlated series, from its slowest fluctuations.

The plateau of a blocking curve is sqrt(S(0) / n), with S the power spectrum. Reading it off at one block size misses a
weak slow component under fast noise, and now and then gives a lucky low value. So S is extrapolated instead. The
series' cosine coefficients c_k, k = 1..K, are nearly independent normal numbers of variance S(k), modelled as

    S(k) = s f_slow(k) f_fast(k),   f(k) = (1 + (k / corner)^2 / height) / (1 + (k / corner)^2).

Each factor is white noise plus a process that decays in n / (pi corner) points, and lifts S(0) = s by `height`; a
height below 1 is anticorrelation. With Q = sum c_k^2 / (f_slow f_fast), a shape has the likelihood
Q^(-K/2) prod (f_slow f_fast)^(-1/2), and s has the expectation Q / (K - 2). The variance reported is the average of
s / n over a grid of shapes, weighted by prior and likelihood. It thus allows for its own uncertainty, as Student's t
does, and for slow components that the data cannot yet rule out.
"""

from dataclasses import dataclass

import numpy as np
from scipy.fft import dct

from chebyqmc.analysis.blocking import Series

ERROR_FLOOR = 1e-8  # hartree. Orbitals and integrals are no better, so a series without noise gets this error.
FEWEST_POINTS = 16
_MODES = 96


@dataclass(frozen=True)
class Noise:
    error: float
    uncertainty: float  # of the error: the standard deviation of its logarithm
    autocorrelation_time: float  # 1/2 + sum of the autocorrelations at lags 1, 2, ...


def _factors(corners: Series, heights: Series, flat_prior: float) -> tuple[Series, Series]:
    """1 / f(k) for every corner and height, and their log priors. The first is flat."""
    corner, height = (grid.reshape(-1, 1) for grid in np.meshgrid(corners, heights))
    squares = (np.arange(1, _MODES + 1) / corner) ** 2
    inverse = np.vstack([np.ones(_MODES), (1 + squares) / (1 + squares / height)])
    prior = np.where(height > 1, height**-0.25, 0.3 * height**0.25).ravel()
    return inverse, np.log(np.append(flat_prior, (1 - flat_prior) * prior / prior.sum()))


_SLOW, _SLOW_PRIOR = _factors(
    np.geomspace(1.5, 24, 9), np.array([0.01, 0.1, 0.3, 1.5, 2, 3, 4, 6, 9, 14, 22, 40, 100, 300, 3000]), 0.3
)
_FAST, _FAST_PRIOR = _factors(np.geomspace(12, 96, 4), np.array([0.02, 0.1, 0.3, 0.6, 1.6, 3, 8, 100]), 0.5)


def measure_noise(series: Series) -> Noise:
    """The error of the mean of at least FEWEST_POINTS points."""
    count = len(series)
    modes = min(count // 2, _MODES)
    power = dct(series - series.mean(), norm="ortho")[1 : modes + 1] ** 2 / count + ERROR_FLOOR**2
    slow, fast = _SLOW[:, :modes], _FAST[:, :modes]
    variance = np.einsum("sk,fk->sf", slow * power, fast) / (modes - 2)  # einsum starts no BLAS threads
    log_variance = np.log(variance)
    log_weight = (
        (_SLOW_PRIOR + 0.5 * np.log(slow).sum(axis=1))[:, None]
        + (_FAST_PRIOR + 0.5 * np.log(fast).sum(axis=1))
        - 0.5 * modes * log_variance
    )
    weight = np.exp(log_weight - log_weight.max())
    weight /= weight.sum()
    mean_variance = float((weight * variance).sum())
    spread = (weight * (log_variance - (weight * log_variance).sum()) ** 2).sum() + 2 / modes
    uncorrelated = float(series.var(ddof=1)) / count + ERROR_FLOOR**2
    return Noise(mean_variance**0.5, 0.5 * float(spread) ** 0.5, 0.5 * mean_variance / uncorrelated)
