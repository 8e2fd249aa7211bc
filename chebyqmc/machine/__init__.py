"""What the shell and the scheduler give this process: signals, a launcher, CPUs and memory. It needs no library."""

from chebyqmc.machine.affinity import same_cpus_afterwards
from chebyqmc.machine.launcher import LAUNCH_VARIABLES, environment_count, find_launch
from chebyqmc.machine.limits import cpu_limits, node_memory, resident_bytes
from chebyqmc.machine.loading import loading_libraries
from chebyqmc.machine.signals import STOP_SIGNALS, STOPPED_BY_SIGNAL, handling

__all__ = [
    "LAUNCH_VARIABLES",
    "STOPPED_BY_SIGNAL",
    "STOP_SIGNALS",
    "cpu_limits",
    "environment_count",
    "find_launch",
    "handling",
    "loading_libraries",
    "node_memory",
    "resident_bytes",
    "same_cpus_afterwards",
]
