import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.acceptance import Acceptance
from chebyqmc._kernels.slater_condon import MatrixElements

def lots_of(counts: NDArray[np.int64]) -> tuple[NDArray[np.int64], NDArray[np.int64]]: ...

class ExcitorPool:
    def __init__(
        self,
        elements: MatrixElements,
        acceptance: Acceptance,
        splits: tuple[NDArray[np.int64], NDArray[np.int64], NDArray[np.int64]],
        level: NDArray[np.int64],
        degree: NDArray[np.int64],
        mirror: NDArray[np.int64],
        threads: int,
    ) -> None: ...
    @property
    def address(self) -> int: ...
    def shapes_of(self, dets: NDArray[np.uint64]) -> NDArray[np.int32]: ...
    def tabulate(
        self, dets: NDArray[np.uint64], amplitudes: NDArray[np.float64]
    ) -> tuple[NDArray[np.uint64], NDArray[np.int64], NDArray[np.float64]]: ...
    def singles(self) -> NDArray[np.int32]: ...
    def hold(self, cells: NDArray[np.uint64], held: NDArray[np.uint64] | None) -> None: ...
    def fill(
        self,
        counts: NDArray[np.int64],
        sizes: NDArray[np.float64],
        reference_population: float,
    ) -> tuple[NDArray[np.float64], NDArray[np.float64]]: ...
