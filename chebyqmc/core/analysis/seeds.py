"""The mean of independent runs of one calculation."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import chdtrc

from chebyqmc.core.analysis.result import Analysis

_SAME_REFERENCE = 1e-7  # hartree
_SAME_INVARIANT = 1e-6  # both in hartree and as a fraction: the SCFs of two machines agree to this
_SAME_START = 1e-3  # as a fraction: two machines may break a tie in the selected CI differently
_IMPROBABLE, _IMPOSSIBLE = 1e-3, 1e-9


@dataclass(frozen=True)
class Combination:
    energy: float
    error: float
    reliable: bool
    runs: int
    chi_squared: float  # of the runs about their mean, for each degree of freedom
    warnings: tuple[str, ...]


def same_hamiltonian(invariants: Sequence[Sequence[float]]) -> bool:
    """By the numbers of each that do not depend on its orbitals' signs."""
    first, *others = invariants
    return all(
        len(other) == len(first) and np.allclose(other, first, rtol=_SAME_INVARIANT, atol=_SAME_INVARIANT)
        for other in others
    )


def why_not_combined(
    analyses: Sequence[Analysis], metadata: Sequence[Mapping[str, Any]], frames: Sequence[pd.DataFrame] = ()
) -> str | None:
    """None if the runs are different seeds of one calculation.

    The comments of the first release do not describe the Hamiltonian. For such runs the rows must speak.
    """
    if any(analysis.stages for analysis in analyses):
        return (
            "they share their amplitudes and their truncation error; to sample more, resume one with a tighter target"
        )
    if any(analysis.error_budget and not analysis.contracted for analysis in analyses):
        return "the error of fci is mostly that of its extrapolation, which no mean of seeds shrinks"
    if not all(entry.get("calculation") and "seed" in entry for entry in metadata):
        return "the comments of some do not name their calculation and seed"
    name = "settings" if all(entry.get("settings") for entry in metadata) else "calculation"
    references = [analysis.reference_energy for analysis in analyses]
    if len({entry[name] for entry in metadata}) > 1 or np.ptp(references) > _SAME_REFERENCE:
        return "they are different calculations"
    described = [numbers for entry in metadata if (numbers := _invariants(entry))]
    if described and not same_hamiltonian(described):
        return "they have different Hamiltonians"
    if _start_apart(metadata, frames):
        return "their first iterations show different Hamiltonians"
    if len({str(entry["seed"]) for entry in metadata}) < len(metadata):
        return "some share a seed, so they are not independent"
    if any(analysis.error is None for analysis in analyses):
        return "some are too short for an error"
    if len(described) < len(metadata) and chdtrc(len(analyses) - 1, _chi_squared(analyses)) < _IMPOSSIBLE:
        return "their energies are too far apart for one Hamiltonian"
    return None


def _invariants(metadata: Mapping[str, Any]) -> list[float]:
    try:
        return [float(word.replace(",", ".")) for word in metadata.get("hamiltonian", "").split()]
    except ValueError:
        return []


def _start_apart(metadata: Sequence[Mapping[str, Any]], frames: Sequence[pd.DataFrame]) -> bool:
    """Whether runs of the first release differ in what the first row shows before any random number has acted.

    The first iteration's imaginary time follows from the spectral range. If it is a single step of FCIQMC, its energy
    is that of the first vector. A first iteration that diverged and was repeated has more applications of H.
    """
    starts: dict[tuple[str, float], list[float]] = {}
    for entry, frame in zip(metadata, frames, strict=False):
        row = frame.iloc[0]
        if _invariants(entry) or "rounding" in entry or row["iteration"] != 1 or "hamiltonian_applications" not in row:
            continue
        steps = row["hamiltonian_applications"]
        if "imaginary_time" in row:
            starts.setdefault(("time", steps), []).append(row["imaginary_time"])
        if steps == 1 and str(entry.get("method")).lower().endswith("fciqmc") and row["reference_population"]:
            starts.setdefault(("energy", steps), []).append(row["numerator"] / row["reference_population"])
    return any(np.ptp(values) > _SAME_START * np.abs(values).max() + _SAME_REFERENCE for values in starts.values())


def _chi_squared(analyses: Sequence[Analysis]) -> float:
    energies, errors = np.array([(analysis.energy, analysis.error) for analysis in analyses], dtype=float).T
    return float((((energies - np.average(energies, weights=errors**-2)) / errors) ** 2).sum())


def combine(analyses: Sequence[Analysis]) -> Combination:
    """Weights each run by its length. Weights of 1 / error^2 would favour the runs with a lucky low error."""
    energies = np.array([analysis.energy for analysis in analyses])
    errors = np.array([analysis.error for analysis in analyses], dtype=float)
    weights = np.array([analysis.averaged for analysis in analyses]) / sum(analysis.averaged for analysis in analyses)
    contracted = np.array([analysis.contracted for analysis in analyses])  # these share one error, whatever their seeds
    freedom = len(analyses) - 1
    chi_squared = _chi_squared(analyses)
    warnings = []
    if not all(analysis.reliable for analysis in analyses):
        warnings.append("Some of the runs are not reliable, so neither is their mean.")
    if chdtrc(freedom, chi_squared) < _IMPROBABLE:
        warnings.append("The runs differ by more than their error bars allow. Compare them in the plot.")
    return Combination(
        energy=float(weights @ energies),
        error=math.hypot(*(weights * errors)[~contracted], (weights * errors)[contracted].sum()),
        reliable=not warnings,
        runs=len(analyses),
        chi_squared=chi_squared / freedom,
        warnings=tuple(warnings),
    )
