"""The ranks that this process was started among."""

from chebyqmc.errors import InputError
from chebyqmc.machine import launched_copies
from chebyqmc.parallel.ranks import Ranks


def launched_ranks() -> Ranks:
    """MPI is loaded only when a launcher started several copies of us."""
    copies = launched_copies()
    if copies == 1:
        return Ranks()
    try:
        from chebyqmc.parallel.mpi import MpiRanks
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
