"""What is measured on a vector as it is stepped."""

from chebyqmc.estimators.amplitudes import Amplitude, name_rival, survey, survey_determinants
from chebyqmc.estimators.energies import estimators_for
from chebyqmc.estimators.weight import trial_weight, weight_terms

__all__ = ["Amplitude", "estimators_for", "name_rival", "survey", "survey_determinants", "trial_weight", "weight_terms"]
