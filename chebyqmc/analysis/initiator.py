"""The initiator bias of a run, from the estimates that it made as it went. estimators/initiator.py derives them."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

_HIGHER_ORDERS = 0.25  # of the estimate, which is one of second order


@dataclass(frozen=True)
class InitiatorBias:
    """The energy less the exact one, in hartree."""

    estimate: float
    error: float


def initiator_bias(frame: pd.DataFrame, start: int) -> InitiatorBias | None:
    """Of the windows that end from `start` on. The first of them began earlier, and is used only for want of others."""
    if not {"initiator_bias", "initiator_bias_error"} <= set(frame):
        return None
    windows = frame.loc[frame["iteration"] >= start, ["initiator_bias", "initiator_bias_error"]].to_numpy(dtype=float)
    windows = windows[np.isfinite(windows).all(axis=1)]
    estimates, errors = windows[int(len(windows) > 2) :].T
    if not len(estimates):
        return None
    noise = math.sqrt(max(np.mean(errors**2), estimates.var()) / len(estimates))
    return InitiatorBias(float(estimates.mean()), math.hypot(noise, _HIGHER_ORDERS * estimates.mean()))


def bias_warnings(bias: InitiatorBias | None, error: float | None) -> list[str]:
    if bias is None or error is None or abs(bias.estimate) <= max(error, bias.error):
        return []
    return [
        f"The initiator bias is about {1e3 * bias.estimate:+.2g} millihartree, which is more than the error bar. "
        "Raise population.target, or use `method: {name: fci}`, whose error holds all of the error."
    ]
