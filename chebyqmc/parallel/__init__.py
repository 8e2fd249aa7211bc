"""The ranks and threads that share a run."""

from chebyqmc.parallel.launch import launched_ranks
from chebyqmc.parallel.ranks import Ranks
from chebyqmc.parallel.threads import MOST_THREADS, has_openmp, thread_count

__all__ = ["MOST_THREADS", "Ranks", "has_openmp", "launched_ranks", "thread_count"]
