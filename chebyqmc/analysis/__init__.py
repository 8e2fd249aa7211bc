"""The statistics of a run: equilibration, error bars, population bias. It needs only the table."""

from chebyqmc.analysis.contraction import has_stalled
from chebyqmc.analysis.estimators import RATIO_COLUMNS
from chebyqmc.analysis.ladder import is_ladder, lacks_open_shells
from chebyqmc.analysis.result import Analysis, reached_target
from chebyqmc.analysis.run import analyse
from chebyqmc.analysis.seeds import Combination, combine, same_hamiltonian, why_not_combined
from chebyqmc.analysis.several import is_indistinct
from chebyqmc.analysis.subspace import of_state, state_tables
from chebyqmc.analysis.successors import REMAINDERS
from chebyqmc.analysis.sweeps import is_swept, least_certain, lowest_spin, spin_limits

__all__ = [
    "RATIO_COLUMNS",
    "REMAINDERS",
    "Analysis",
    "Combination",
    "analyse",
    "combine",
    "has_stalled",
    "is_indistinct",
    "is_ladder",
    "is_swept",
    "lacks_open_shells",
    "least_certain",
    "lowest_spin",
    "of_state",
    "reached_target",
    "same_hamiltonian",
    "spin_limits",
    "state_tables",
    "why_not_combined",
]
