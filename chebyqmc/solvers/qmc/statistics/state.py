"""Signs that a run, however small its error bar, is not on the lowest state of its sector."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from chebyqmc.core.analysis import Estimate, number_in, rounding_error
from chebyqmc.core.series import Series
from chebyqmc.solvers.error_model import unit_of

_SIGNIFICANT = 3.0  # standard errors
_NOT_VARIATIONAL = 0.02  # of the correlation energy: coupled cluster may truly lie a little above CI in its space
_LEAST_WEIGHT = 0.1  # of the trial state in the vector
_LARGEST_SHORTFALL, _HARMLESS = 0.25, 5e-3  # of what the selected CI lacks, and in hartree
MOST_SPIN_MIXING, _FAR = 0.5, 0.02  # in S^2, and in hartree
_FOLLOW_IT = "Leave out system.determinant and system.occupation, or name the determinant that leads that state"


def state_doubts(columns: Mapping[str, Series], metadata: Mapping[str, Any], best: Estimate) -> list[str]:
    """For a run that has settled."""
    variational, limit = (number_in(metadata, key) for key in ("variational_energy", "selection_limit"))
    correlation = best.energy - number_in(metadata, "reference_energy")
    rounded = rounding_error(correlation, unit_of(metadata))  # the variational energy is rounded too
    lowest = best.energy - _SIGNIFICANT * ((best.error or 0) + rounded)
    cure = f"{_FOLLOW_IT}; or raise the population"
    if metadata.get("method") == "i-fciqmc":
        cure = f"If that is small, it is the initiator bias: raise population.target. Otherwise: {_FOLLOW_IT.lower()}"
    if "ccmc" in str(metadata.get("method")):
        cure = "Use more references, or i-fciqmc"
        lowest -= _NOT_VARIATIONAL * abs(correlation)
    if lowest > variational:
        return [
            f"The energy lies {1e3 * (best.energy - variational):.3g} millihartree above a variational energy of its "
            f"own symmetry, {variational:.6f}, so it is not that of the lowest state. {cure}."
        ]
    if lowest - limit > max(_LARGEST_SHORTFALL * (variational - limit), _HARMLESS):
        return [
            f"The wavefunction is spread over too many determinants for this population: the selected CI points to "
            f"about {limit:.3f} hartree or lower, and the initiator rule keeps the run well above that. Use orbitals "
            "in which fewer determinants matter, as with `orbitals: natural`, or a far larger population.target."
        ]
    if number_in(metadata, "spin_mixing") > MOST_SPIN_MIXING and variational - best.energy > _FAR:
        return [
            "The selected CI is a mixture of spins, and lies far above the run. Several spins are close here, "
            "and the initiator rule may hold the run among them. Set system.multiplicity, and compare populations."
        ]
    return trial_doubts(columns)


def trial_doubts(columns: Mapping[str, Series]) -> list[str]:
    """For any run: one that is leaving its trial state need never settle."""
    weights = columns.get("trial_weight", np.empty(0))
    weights = weights[np.isfinite(weights)][-100:]
    if len(weights) < 100 or weights.mean() >= _LEAST_WEIGHT:
        return []
    return [
        f"The vector has left its trial state, which is only {weights.mean():.1%} of it. Either a lower state has "
        f"taken over, or the trial vector is too small. {_FOLLOW_IT}. Failing that, use `orbitals: natural`, or raise "
        "method.core_size and population.target."
    ]
