"""The CPUs and the memory that this process may use. None of it may change a result, only where a run stops."""

import ctypes
import math
import os
import re
import resource
import sys
from contextlib import suppress
from pathlib import Path

from chebyqmc.core.machine.launcher import environment_count

_CGROUP, _OWN_CGROUP = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_MEMORY_INFO, _MUCH, _NEXT_TO_NONE = Path("/proc/meminfo"), 0.25, 0.03  # shares of the machine's memory


def cpu_limits(ranks_on_node: int) -> list[int]:
    """What the container and the scheduler allow each rank."""
    quotas = _cgroup_limits("", "cpu.max") + _cgroup_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    on_node = [math.ceil(quota / period) for quota, period in quotas]
    on_node += filter(None, [environment_count("SLURM_CPUS_ON_NODE")])
    return [*(cpus // ranks_on_node for cpus in on_node), *filter(None, [environment_count("SLURM_CPUS_PER_TASK")])]


def node_memory() -> float:
    """Bytes that the ranks on this node may use together."""
    limits = [os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")]
    limits += [
        limit for (limit,) in _cgroup_limits("", "memory.max") + _cgroup_limits("memory", "memory.limit_in_bytes")
    ]
    per_cpu, cpus = (environment_count(name) or 0 for name in ("SLURM_MEM_PER_CPU", "SLURM_CPUS_ON_NODE"))
    if megabytes := environment_count("SLURM_MEM_PER_NODE") or per_cpu * cpus:
        limits.append(megabytes << 20)
    if (addresses := resource.getrlimit(resource.RLIMIT_AS)[0]) != resource.RLIM_INFINITY:  # ulimit -v
        sizes = _own_sizes()  # libraries and the stacks of threads take addresses too
        limits.append(addresses - sizes.get("VmSize", 0) + sizes.get("VmRSS", 0))
    return min(limits)


def resident_bytes() -> tuple[int, int]:
    """This process's memory: now, and at its peak. Outside Linux only the peak is known."""
    if "VmHWM" in (sizes := _own_sizes()):
        return sizes["VmRSS"], sizes["VmHWM"]
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return peak, peak


def private_bytes(process: int) -> int:
    """Of another process, without files and shared memory."""
    return _sizes_in(Path(f"/proc/{process}/status")).get("RssAnon", 0)


def is_crowded_out(own_bytes: float) -> bool:
    """Whether we hold much of a machine that other programs have filled, so that the system is about to kill us."""
    sizes = _sizes_in(_MEMORY_INFO)
    total, free = sizes.get("MemTotal", math.inf), sizes.get("MemAvailable", math.inf)
    return own_bytes > _MUCH * total and free < _NEXT_TO_NONE * total


def _own_sizes() -> dict[str, int]:
    return _sizes_in(Path("/proc/self/status"))


def _sizes_in(path: Path) -> dict[str, int]:
    try:
        text = path.read_text(errors="replace")
    except OSError:
        return {}
    return {name: 1024 * int(size) for name, size in re.findall(r"^(\w+):\s*(\d+) kB", text, re.MULTILINE)}


def release_freed_memory() -> None:
    """The GNU C library keeps what was freed for later, and until then it counts as used."""
    with suppress(OSError, AttributeError):
        ctypes.CDLL(None).malloc_trim(0)


def _cgroup_limits(controller: str, *files: str) -> list[list[int]]:
    """The limits of a container or a batch job: the numbers in the files of our control group, and of each around it.

    Version 1 has a tree of groups for each controller. Version 2 has one tree, whose controller is "".
    """
    tree, own = controller, Path()
    with suppress(OSError, ValueError):
        for line in _OWN_CGROUP.read_text().splitlines():
            _, controllers, path = line.split(":", 2)
            if controller in controllers.split(","):  # several may share a tree, as cpu,cpuacct do
                tree, own = controllers if (_CGROUP / controllers).is_dir() else controller, Path(path.lstrip("/"))
    limits = []
    for group in (own, *own.parents):  # a container sees only its own group, as the root
        with suppress(OSError, ValueError):  # no such file, or "max"
            numbers = [int(word) for name in files for word in (_CGROUP / tree / group / name).read_text().split()]
            if min(numbers) > 0:  # -1 is no limit
                limits.append(numbers)
    return limits
