"""What a run will need, foreseen without sampling: its population and its memory."""

from chebyqmc.forecast.memory import PROGRAM_BYTES, MemoryEstimate, estimate_memory

__all__ = ["PROGRAM_BYTES", "MemoryEstimate", "estimate_memory"]
