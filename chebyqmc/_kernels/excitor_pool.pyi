import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.acceptance import Acceptance
from chebyqmc._kernels.slater_condon import MatrixElements

class ExcitorPool:
    def __init__(
        self,
        elements: MatrixElements,
        acceptance: Acceptance,
        splits: tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]],
        level: NDArray[np.int64],
        mirror: NDArray[np.int64],
        threads: int,
    ) -> None: ...
    @property
    def address(self) -> int: ...
    def fill(
        self, dets: NDArray[np.uint64], amplitudes: NDArray[np.float64], reference_population: float
    ) -> NDArray[np.float64]: ...
    def singles(self) -> NDArray[np.int32]: ...
