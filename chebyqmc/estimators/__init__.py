"""What is measured on a vector as it is stepped."""

from chebyqmc.estimators.amplitudes import Amplitude, name_rival, survey
from chebyqmc.estimators.energies import energy_estimators

__all__ = ["Amplitude", "energy_estimators", "name_rival", "survey"]
