"""What this process was given: ranks, CPUs and memory. None of it may change a result, only where a run stops."""

import math
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING

from chebyqmc.affinity import load_openmp
from chebyqmc.errors import InputError

if TYPE_CHECKING:  # it loads a kernel, which must wait for load_openmp
    from chebyqmc.propagation.ranks import Ranks

_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")
MOST_THREADS = 1024
_CGROUP, _OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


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
    on_node = [math.ceil(quota / period) for quota, period in _cgroup_limits("cpu.max")]
    on_node += filter(None, [_environment_count("SLURM_CPUS_ON_NODE")])
    limits = [_PROCESSORS // ranks.sharing_cpus, *(cpus // ranks.sharing_memory for cpus in on_node)]
    limits += filter(None, [_environment_count("SLURM_CPUS_PER_TASK")])
    return max(1, min(limits))


def node_memory() -> float:
    """Bytes that the ranks on this node may use together."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [limit for (limit,) in _cgroup_limits("memory.max")]
    per_cpu, cpus = (_environment_count(name) or 0 for name in ("SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"))
    if megabytes := _environment_count("SLURM_MEM_PER_NODE") or per_cpu * cpus:
        limits.append(megabytes << 20)
    return min(limits)


def resident_bytes() -> tuple[int, int]:
    """This process's memory: now, and at its peak. Outside Linux only the peak is known."""
    try:
        fields = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
        return 1024 * int(fields["VmRSS"].split()[0]), 1024 * int(fields["VmHWM"].split()[0])
    except (OSError, KeyError, ValueError):
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
        return peak, peak


def _cgroup_limits(name: str) -> list[list[int]]:
    """The limits of a container or a batch job: those of our control group, and of each one around it."""
    own = Path()
    with suppress(OSError, IndexError):
        own = Path(_OWN_CGROUP.read_text().split("0::/")[1].splitlines()[0])
    limits = []
    for group in (own, *own.parents):
        with suppress(OSError, ValueError):  # no such file, or "max"
            limits.append([int(word) for word in (_CGROUP / group / name).read_text().split()])
    return limits
