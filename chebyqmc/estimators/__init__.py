"""What is measured on a vector as it is stepped."""

from chebyqmc.estimators.amplitudes import (
    Amplitude,
    leading_determinants,
    name_rival,
    survey,
    survey_determinants,
    survey_selected,
)
from chebyqmc.estimators.densities import DensitySampler
from chebyqmc.estimators.energies import estimators_for
from chebyqmc.estimators.initiator import DroppedSpawns
from chebyqmc.estimators.weight import trial_weight, weight_terms

__all__ = [
    "Amplitude",
    "DensitySampler",
    "DroppedSpawns",
    "estimators_for",
    "leading_determinants",
    "name_rival",
    "survey",
    "survey_determinants",
    "survey_selected",
    "trial_weight",
    "weight_terms",
]
