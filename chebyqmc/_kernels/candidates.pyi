import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.acceptance import Acceptance
from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc._kernels.sorted_moves import SortedMoves
from chebyqmc.core.selection.terms import PostOffice

def find_candidates(
    elements: MatrixElements,
    moves: SortedMoves,
    acceptance: Acceptance | None,
    office: PostOffice,
    dets: NDArray[np.uint64],
    amplitudes: NDArray[np.float64],
    threshold: float,
    energy: float,
    most: float,
    threads: int,
) -> tuple[NDArray[np.uint64], NDArray[np.float64], NDArray[np.float64]]: ...
