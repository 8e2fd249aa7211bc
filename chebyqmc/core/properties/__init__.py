"""The density matrices of one state or several, and what follows from them, each with its error."""

from chebyqmc.core.properties.amplitudes import Amplitude, leading_determinants, survey_determinants, survey_selected
from chebyqmc.core.properties.entanglement import Entanglement
from chebyqmc.core.properties.moments import (
    ENERGY,
    OVERLAP,
    S_SQUARED,
    Densities,
    DensityMeter,
    Measured,
    all_products,
    density_bytes,
    in_any_direction,
    one_particle,
)
from chebyqmc.core.properties.observables import DipoleOperator, describe_properties, in_other_orbitals
from chebyqmc.core.properties.spins import spin_correlations, spin_density

__all__ = [
    "ENERGY",
    "OVERLAP",
    "S_SQUARED",
    "Amplitude",
    "Densities",
    "DensityMeter",
    "DipoleOperator",
    "Entanglement",
    "Measured",
    "all_products",
    "density_bytes",
    "describe_properties",
    "in_any_direction",
    "in_other_orbitals",
    "leading_determinants",
    "one_particle",
    "spin_correlations",
    "spin_density",
    "survey_determinants",
    "survey_selected",
]
