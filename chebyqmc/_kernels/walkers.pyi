import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.connections import Connections
from chebyqmc._kernels.slater_condon import MatrixElements

class WalkerStore:
    def __init__(
        self,
        elements: MatrixElements,
        connections: Connections | None,
        shard_bits: int,
        shards: range,
        first_core: NDArray[np.int64],
    ) -> None: ...
    @property
    def address(self) -> int: ...
    @property
    def sums(self) -> NDArray[np.float64]: ...
    @property
    def core_amplitudes(self) -> NDArray[np.float64]: ...
    def load(self, shard: int, dets: NDArray[np.uint64], amplitudes: NDArray[np.float64]) -> None: ...
    def export(self, threads: int = 1, smallest: float = 0) -> tuple[NDArray[np.uint64], NDArray[np.float64]]: ...
    def residuals(self, connections: Connections | None, threads: int) -> NDArray[np.float64]: ...
