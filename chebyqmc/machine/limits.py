"""The CPUs and the memory that this process may use. None of it may change a result, only where a run stops."""

import math
import os
import resource
import sys
from contextlib import suppress
from pathlib import Path

from chebyqmc.machine.launcher import environment_count

_CGROUP, _OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")


def cpu_limits(ranks_on_node: int) -> list[int]:
    """What the container and the scheduler allow each rank."""
    on_node = [math.ceil(quota / period) for quota, period in _cgroup_limits("cpu.max")]
    on_node += filter(None, [environment_count("SLURM_CPUS_ON_NODE")])
    return [*(cpus // ranks_on_node for cpus in on_node), *filter(None, [environment_count("SLURM_CPUS_PER_TASK")])]


def node_memory() -> float:
    """Bytes that the ranks on this node may use together."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [limit for (limit,) in _cgroup_limits("memory.max")]
    per_cpu, cpus = (environment_count(name) or 0 for name in ("SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"))
    if megabytes := environment_count("SLURM_MEM_PER_NODE") or per_cpu * cpus:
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
