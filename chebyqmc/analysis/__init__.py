"""The statistics of a run: equilibration, error bars, population bias. It needs only the table."""

from chebyqmc.analysis.contraction import has_stalled
from chebyqmc.analysis.report import format_analysis, format_comparison, format_energy
from chebyqmc.analysis.result import Analysis, reached_target
from chebyqmc.analysis.run import analyse
from chebyqmc.analysis.seeds import Combination, combine, same_hamiltonian, why_not_combined
from chebyqmc.analysis.several import is_indistinct
from chebyqmc.analysis.spectrum import FEWEST_POINTS, measure_noise
from chebyqmc.analysis.subspace import of_state
from chebyqmc.analysis.successors import REMAINDERS

__all__ = [
    "FEWEST_POINTS",
    "REMAINDERS",
    "Analysis",
    "Combination",
    "analyse",
    "combine",
    "format_analysis",
    "format_comparison",
    "format_energy",
    "has_stalled",
    "is_indistinct",
    "measure_noise",
    "of_state",
    "reached_target",
    "same_hamiltonian",
    "why_not_combined",
]
