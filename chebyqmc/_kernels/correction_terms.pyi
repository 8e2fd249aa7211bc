import numpy as np
from numpy.typing import NDArray

HIGHEST: int
EXCITATION: np.dtype
OUTCOME: np.dtype

class CorrectionTerms:
    def __init__(self, tables: tuple) -> None: ...
    def evaluate(
        self, excitations: NDArray, fractions: NDArray[np.float64] | None, chances: NDArray[np.float64], threads: int
    ) -> NDArray: ...
