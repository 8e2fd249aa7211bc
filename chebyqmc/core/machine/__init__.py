"""What the shell and the scheduler give this process: signals, a launcher, CPUs and memory. It needs no library."""

from chebyqmc.core.machine.affinity import same_cpus_afterwards
from chebyqmc.core.machine.launcher import LAUNCH_VARIABLES, end_launcher_soon, environment_count, find_launch
from chebyqmc.core.machine.limits import (
    PROGRAM_BYTES,
    USABLE_SHARE,
    LimitReached,
    Limits,
    OutOfMemory,
    announce,
    has_room_for,
    memory_limit,
    on_every_rank,
    require_32_bits,
    require_memory,
)
from chebyqmc.core.machine.loading import loading_libraries
from chebyqmc.core.machine.resources import cpu_limits, node_memory, private_bytes, release_freed_memory, resident_bytes
from chebyqmc.core.machine.scratch import remove_scratch, scratch_folder
from chebyqmc.core.machine.signals import STOP_SIGNALS, STOPPED_BY_SIGNAL, handling
from chebyqmc.core.machine.stopping import REASONS, Stopped, current_flag, poll, stoppable, undisturbed, uninterrupted
from chebyqmc.core.machine.worker import abandon, has_abandoned_work

__all__ = [
    "LAUNCH_VARIABLES",
    "PROGRAM_BYTES",
    "REASONS",
    "STOPPED_BY_SIGNAL",
    "STOP_SIGNALS",
    "USABLE_SHARE",
    "LimitReached",
    "Limits",
    "OutOfMemory",
    "Stopped",
    "abandon",
    "announce",
    "cpu_limits",
    "current_flag",
    "end_launcher_soon",
    "environment_count",
    "find_launch",
    "handling",
    "has_abandoned_work",
    "has_room_for",
    "loading_libraries",
    "memory_limit",
    "node_memory",
    "on_every_rank",
    "poll",
    "private_bytes",
    "release_freed_memory",
    "remove_scratch",
    "require_32_bits",
    "require_memory",
    "resident_bytes",
    "same_cpus_afterwards",
    "scratch_folder",
    "stoppable",
    "undisturbed",
    "uninterrupted",
]
