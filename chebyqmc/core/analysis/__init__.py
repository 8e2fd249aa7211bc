"""What the analysis of any solver gives, as values and as text. It needs no kernel. figure.py loads Matplotlib."""

from chebyqmc.core.analysis.estimates import (
    HIGHER_ORDERS,
    Calibrated,
    Estimate,
    Extrapolation,
    Increment,
    InitiatorBias,
    OuterShell,
    PopulationBias,
    StageEnergy,
    Subspace,
    error_budget,
    rounding_error,
)
from chebyqmc.core.analysis.result import Analysis, reached_target
from chebyqmc.core.analysis.seeds import Combination, combine, same_hamiltonian, why_not_combined
from chebyqmc.core.analysis.several import combine_states, is_indistinct
from chebyqmc.core.analysis.tables import (
    StateTable,
    number_in,
    of_state,
    own_columns,
    require_columns,
    rounding_doubt,
    unmixed_tables,
)
from chebyqmc.core.analysis.text import brief_energy, format_analysis, format_columns, format_comparison, format_energy

__all__ = [
    "HIGHER_ORDERS",
    "Analysis",
    "Calibrated",
    "Combination",
    "Estimate",
    "Extrapolation",
    "Increment",
    "InitiatorBias",
    "OuterShell",
    "PopulationBias",
    "StageEnergy",
    "StateTable",
    "Subspace",
    "brief_energy",
    "combine",
    "combine_states",
    "error_budget",
    "format_analysis",
    "format_columns",
    "format_comparison",
    "format_energy",
    "is_indistinct",
    "number_in",
    "of_state",
    "own_columns",
    "reached_target",
    "require_columns",
    "rounding_doubt",
    "rounding_error",
    "same_hamiltonian",
    "unmixed_tables",
    "why_not_combined",
]
