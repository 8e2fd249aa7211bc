"""What a launcher such as mpiexec or srun tells its processes through the environment."""

import os

_LAUNCHER_SIZES = ("OMPI_COMM_WORLD_SIZE", "PMI_SIZE", "MV2_COMM_WORLD_SIZE", "SLURM_STEP_NUM_TASKS")


def environment_count(name: str) -> int | None:
    text = os.environ.get(name, "").split(",")[0].strip()
    return int(text) if text.isdecimal() else None


def launched_copies() -> int:
    return next((count for name in _LAUNCHER_SIZES if (count := environment_count(name))), 1)
