"""The ranks and threads that share a run."""

from chebyqmc.core.parallel.launch import launched_ranks
from chebyqmc.core.parallel.ranks import Ranks, balanced_bounds
from chebyqmc.core.parallel.replicas import Replicated, on_all_ranks
from chebyqmc.core.parallel.team import Team
from chebyqmc.core.parallel.threads import MOST_THREADS, has_openmp, thread_count

__all__ = [
    "MOST_THREADS",
    "Ranks",
    "Replicated",
    "Team",
    "balanced_bounds",
    "has_openmp",
    "launched_ranks",
    "on_all_ranks",
    "thread_count",
]
