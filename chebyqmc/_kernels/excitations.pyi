import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.acceptance import Acceptance
from chebyqmc._kernels.slater_condon import MatrixElements

class ExcitationTables:
    def __init__(
        self,
        elements: MatrixElements,
        acceptance: Acceptance,
        groups: NDArray[np.int32],
        heat_bath: bool,
        capacity: int,
    ) -> None: ...
    @property
    def address(self) -> int: ...
    @property
    def strengths(self) -> NDArray[np.float64]: ...

class RouteTables:
    def __init__(self, rates: NDArray[np.float64], sizes: NDArray[np.float64]) -> None: ...
    @property
    def address(self) -> int: ...
