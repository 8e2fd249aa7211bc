"""The initiator bias of a run, from the estimates that it made as it went. estimators/initiator.py derives them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

_COLUMNS = ["initiator_bias", "initiator_bias_error"]
_HIGHER_ORDERS = 0.25  # of the estimate, which is one of second order


@dataclass(frozen=True)
class InitiatorBias:
    """The energy less the exact one, in hartree."""

    estimate: float
    error: float

    @property
    def noise(self) -> float:
        """The statistical part of the error."""
        return math.sqrt(max(self.error**2 - (_HIGHER_ORDERS * self.estimate) ** 2, 0))


def initiator_bias(frame: pd.DataFrame, start: int) -> InitiatorBias | None:
    """Each estimate holds the earlier ones of its stage, so the last is taken."""
    if not set(_COLUMNS) <= set(frame):
        return None
    estimates = frame.loc[frame["iteration"] >= start, _COLUMNS].to_numpy(dtype=float)
    for estimate, noise in estimates[np.isfinite(estimates).all(axis=1)][-1:].tolist():
        return InitiatorBias(estimate, math.hypot(noise, _HIGHER_ORDERS * estimate))
    return None


def bias_warnings(bias: InitiatorBias | None, error: float | None) -> list[str]:
    if bias is None or error is None or abs(bias.estimate) <= max(error, bias.error):
        return []
    return [
        f"The initiator bias is about {1e3 * bias.estimate:+.2g} millihartree, which is more than the error bar. "
        "Raise population.target, or use `method: {name: fci}`, whose error holds all of the error."
    ]
