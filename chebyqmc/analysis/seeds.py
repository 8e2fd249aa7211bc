"""The mean of independent runs of one calculation."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import chdtrc

from chebyqmc.analysis.result import Analysis

_SAME_REFERENCE = 1e-7  # hartree
_IMPROBABLE = 1e-3


@dataclass(frozen=True)
class Combination:
    energy: float
    error: float
    reliable: bool
    runs: int
    chi_squared: float  # of the runs about their mean, for each degree of freedom
    warnings: tuple[str, ...]


def why_not_combined(analyses: Sequence[Analysis], metadata: Sequence[Mapping[str, Any]]) -> str | None:
    """None if the runs are different seeds of one calculation."""
    if not all(entry.get("calculation") and "seed" in entry for entry in metadata):
        return "the comments of some do not name their calculation and seed"
    references = [analysis.reference_energy for analysis in analyses]
    if len({entry["calculation"] for entry in metadata}) > 1 or np.ptp(references) > _SAME_REFERENCE:
        return "they are different calculations"
    if len({str(entry["seed"]) for entry in metadata}) < len(metadata):
        return "some share a seed, so they are not independent"
    if any(analysis.error is None for analysis in analyses):
        return "some are too short for an error"
    return None


def combine(analyses: Sequence[Analysis]) -> Combination:
    """Weights each run by its length. Weights of 1 / error^2 would favour the runs with a lucky low error."""
    energies = np.array([analysis.energy for analysis in analyses])
    errors = np.array([analysis.error for analysis in analyses], dtype=float)
    weights = np.array([analysis.averaged for analysis in analyses]) / sum(analysis.averaged for analysis in analyses)
    freedom = len(analyses) - 1
    chi_squared = float((((energies - np.average(energies, weights=errors**-2)) / errors) ** 2).sum())
    warnings = []
    if not all(analysis.reliable for analysis in analyses):
        warnings.append("Some of the runs are not reliable, so neither is their mean.")
    if chdtrc(freedom, chi_squared) < _IMPROBABLE:
        warnings.append("The runs differ by more than their error bars allow. Compare them in the plot.")
    return Combination(
        energy=float(weights @ energies),
        error=float(np.linalg.norm(weights * errors)),
        reliable=not warnings,
        runs=len(analyses),
        chi_squared=chi_squared / freedom,
        warnings=tuple(warnings),
    )
