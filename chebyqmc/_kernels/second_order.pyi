import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc._kernels.sorted_moves import SortedMoves
from chebyqmc.core.selection.terms import PostOffice

def sample_second_order(
    elements: MatrixElements,
    moves: SortedMoves,
    office: PostOffice,
    dets: NDArray[np.uint64],
    amplitudes: NDArray[np.float64],
    energy: float,
    smallest_gap: float,
    unit: float,
    seed: int,
    step: int,
    threads: int,
) -> NDArray[np.float64]: ...
