import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.slater_condon import MatrixElements

_Values = NDArray[np.float32]
_Numbers = NDArray[np.int32]

class Unfolding:
    def __init__(
        self,
        holes: tuple[_Numbers, _Numbers, _Numbers],
        particles: tuple[_Numbers, _Numbers, _Numbers],
        joins_created: bool,
        row_start: NDArray[np.int64],
        origin: NDArray[np.int64],
        charge_class: _Numbers,
    ) -> None: ...
    def gather(self, tensor: _Values, matrix: _Values, rows: _Numbers, columns: _Numbers, factor: float) -> None: ...
    def scatter(self, tensor: _Values, matrix: _Values, rows: _Numbers, columns: _Numbers, factor: float) -> None: ...

def average_with_image(block: _Values, image: _Values, rows: _Numbers, columns: _Numbers) -> None: ...
def fill_integrals(
    elements: MatrixElements,
    block: _Values,
    holes: NDArray[np.int16],
    particles: NDArray[np.int16],
    order: NDArray[np.int64],
) -> None: ...
