import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.float32]

class TripleBatches:
    def __init__(
        self,
        class_starts: NDArray[np.int64],
        pairs: NDArray[np.int32],
        numbers: NDArray[np.int32],
        left: _Values,
        of_particles: _Values,
        of_holes: _Values,
        energies: _Values,
        smallest_gap: float,
    ) -> None: ...
    def sums(self, matrices: NDArray[np.int64], lost: _Values, rooms: _Values) -> NDArray[np.float64]: ...
