"""The density matrix renormalisation group, spin-adapted: `fci` for many open shells, where selected CI is slow."""

from chebyqmc.dmrg.basis import Tensor
from chebyqmc.dmrg.loop import dmrg_history, foresee_sweeps, sweep_on, what_more_sweeps_take
from chebyqmc.dmrg.orbitals import Arrangement, arrangements
from chebyqmc.dmrg.solver import MOST_ORBITALS, Dmrg, Task, best_trial
from chebyqmc.dmrg.sweeper import MatrixProductState

__all__ = [
    "MOST_ORBITALS",
    "Arrangement",
    "Dmrg",
    "MatrixProductState",
    "Task",
    "Tensor",
    "arrangements",
    "best_trial",
    "dmrg_history",
    "foresee_sweeps",
    "sweep_on",
    "what_more_sweeps_take",
]
