import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.slater_condon import MatrixElements

class SortedMoves:
    def __init__(self, elements: MatrixElements, longest: int) -> None: ...
    @property
    def address(self) -> int: ...
    def prepare(self, dets: NDArray[np.uint64]) -> None: ...
