"""What this process was given: ranks, CPUs and memory. None of it may change a result, only where a run stops."""

import math
import os
from pathlib import Path
from typing import TYPE_CHECKING

from chebyqmc.affinity import load_openmp
from chebyqmc.errors import InputError

if TYPE_CHECKING:  # it loads a kernel, which must wait for load_openmp
    from chebyqmc.propagation.ranks import Ranks

_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
MOST_THREADS = 1024
_CGROUP = Path("/sys/fs/cgroup")


def _environment_count(name: str) -> int | None:
    text = os.environ.get(name, "").split(",")[0].strip()
    return int(text) if text.isdecimal() else None


def _launched_copies() -> int:
    return next((count for name in _LAUNCHER_SIZES if (count := _environment_count(name))), 1)


# Ranks that share CPUs would all bind to the same first few, so among ranks the launcher's binding is the only one.
_PROCESSORS = load_openmp(may_bind=_launched_copies() == 1)


def launched_ranks() -> "Ranks":
    """MPI is loaded only when a launcher started several copies of us."""
    from chebyqmc.propagation.ranks import Ranks

    copies = _launched_copies()
    if copies == 1:
        return Ranks()
    try:
        from chebyqmc.propagation.mpi import MpiRanks
    except (ImportError, RuntimeError) as error:
        raise InputError(
            f"a launcher started {copies} copies, but MPI cannot be loaded ({str(error).splitlines()[0]}). "
            "Install chebyqmc[mpi] and an MPI library, or run one copy with --threads."
        ) from None
    ranks = MpiRanks()
    if ranks.size != copies:
        raise InputError(
            f"a launcher started {copies} copies, but MPI sees {ranks.size}: mpi4py uses another MPI library than "
            "the launcher. Use that library's mpiexec, or give srun the matching --mpi option."
        )
    return ranks


def has_openmp() -> bool:
    return _PROCESSORS > 0


def thread_count(asked: int | None, ranks: "Ranks") -> int:
    """What was asked for, else OMP_NUM_THREADS, else this rank's share of the CPUs."""
    if not has_openmp():
        return 1
    if asked := asked or _environment_count("OMP_NUM_THREADS"):
        return min(asked, MOST_THREADS)
    quota, period = _cgroup_numbers("cpu.max") or (math.inf, 1.0)
    given = min(_PROCESSORS // ranks.sharing_cpus, math.ceil(min(quota / period / ranks.sharing_memory, 1e6)))
    return max(1, min(given, _environment_count("SLURM_CPUS_PER_TASK") or given))


def node_memory() -> float:
    """Bytes that the ranks on this node may use together."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE"), *_cgroup_numbers("memory.max")]
    if megabytes := _environment_count("SLURM_MEM_PER_NODE"):
        limits.append(megabytes << 20)
    return min(limits)


def _cgroup_numbers(name: str) -> list[float]:
    """A container's limit; nothing where it has none."""
    try:
        return [float(word) for word in (_CGROUP / name).read_text().split()]
    except (OSError, ValueError):
        return []
