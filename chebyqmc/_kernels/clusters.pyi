import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.connections import Connections
from chebyqmc._kernels.excitor_pool import ExcitorPool
from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc.solvers.qmc.sampling.routes import Sampler

def spawn_clusters(
    sampler: Sampler,
    pool: ExcitorPool,
    connections: Connections | None,
    mailbox: Mailbox,
    step: int,
    weight: float,
    energy: float,
    draws: NDArray[np.float64],
    flux: NDArray[np.float64],
    tasks: range,
    trial_sums: NDArray[np.float64],
    threads: int,
    is_needed: NDArray[np.uint8] | None = None,
) -> None: ...
