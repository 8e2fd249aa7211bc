"""The statistics of a run: equilibration, error bars, population bias. It needs only the table."""

from chebyqmc.analysis.contraction import has_stalled
from chebyqmc.analysis.report import format_analysis, format_comparison, format_energy
from chebyqmc.analysis.result import Analysis, reached_target
from chebyqmc.analysis.run import analyse
from chebyqmc.analysis.seeds import Combination, combine, same_hamiltonian, why_not_combined

__all__ = [
    "Analysis",
    "Combination",
    "analyse",
    "combine",
    "format_analysis",
    "format_comparison",
    "format_energy",
    "has_stalled",
    "reached_target",
    "same_hamiltonian",
    "why_not_combined",
]
