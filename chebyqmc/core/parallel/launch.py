"""The ranks that this process was started among."""

import os

from chebyqmc.core.machine import find_launch
from chebyqmc.core.parallel.ranks import Ranks
from chebyqmc.errors import InputError

_PATIENCE, _USUAL_PATIENCE = "CHEBYQMC_PATIENCE", "120"


def launched_ranks() -> Ranks:
    """MPI is loaded only when a launcher started several copies of us, or did not say how many."""
    launch = find_launch()
    if launch.is_alone:
        return Ranks()
    started = f"a launcher started {'' if launch.counted else 'at least '}{launch.copies} copies"
    try:
        from chebyqmc.core.parallel.mpi import MpiRanks
    except (ImportError, RuntimeError) as error:
        if launch.copies == 1:  # we are rank 0. If there are others, they know it from their ranks, and refuse.
            return Ranks()
        raise InputError(
            f"{started}, but MPI cannot be loaded ({str(error).splitlines()[0]}). "
            "Install chebyqmc[mpi] and an MPI library, or run one copy with --threads."
        ) from None
    ranks = MpiRanks.of_whole_job(_patience)
    if ranks.size < launch.copies or (launch.counted and ranks.size != launch.copies):
        raise InputError(
            f"{started}, but MPI sees {ranks.size}: mpi4py uses another MPI library than "
            "the launcher. Use that library's mpiexec, or give srun the matching --mpi option."
        )
    return ranks if ranks.size > 1 else Ranks()


def _patience() -> float:
    """The seconds for which a rank may be silent."""
    if not (text := os.environ.get(_PATIENCE, "").strip() or _USUAL_PATIENCE).isdecimal() or len(text) > 9:
        raise InputError(f"{_PATIENCE} is {text!r}. Give a whole number of seconds, 0 to wait for ever, or unset it.")
    return int(text)
