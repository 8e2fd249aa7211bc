import numpy as np
from numpy.typing import NDArray

HIGHEST: int
EXCITATION: np.dtype
OUTCOME: np.dtype

class CorrectionTerms:
    def __init__(self, tables: tuple) -> None: ...
    def move(self, excitations: NDArray, fractions: NDArray[np.float64]) -> NDArray[np.float64]: ...
    def evaluate(self, excitations: NDArray, threads: int) -> NDArray: ...
