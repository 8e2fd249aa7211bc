import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.acceptance import Acceptance
from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc._kernels.sorted_moves import SortedMoves

def find_candidates(
    elements: MatrixElements,
    moves: SortedMoves,
    acceptance: Acceptance | None,
    mailbox: Mailbox,
    dets: NDArray[np.uint64],
    amplitudes: NDArray[np.float64],
    threshold: float,
    energy: float,
    most: float,
    threads: int,
) -> tuple[NDArray[np.uint64], NDArray[np.float64], list[float]]: ...
