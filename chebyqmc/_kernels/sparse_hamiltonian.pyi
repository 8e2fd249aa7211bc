import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc.core.selection.strings import PairIndex

class SparseHamiltonian:
    entries: int
    largest: float
    def __init__(self, elements: MatrixElements, index: PairIndex, threads: int, rank: int, ranks: int) -> None: ...
    def multiply(self, vector: NDArray[np.float64]) -> NDArray[np.int64]: ...
    def lower_triangle(self) -> tuple[NDArray[np.float32], NDArray[np.int32], NDArray[np.int64]]: ...
