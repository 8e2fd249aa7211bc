import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.slater_condon import MatrixElements

_Values = NDArray[np.float32]
_Numbers = NDArray[np.int32]

def average_with_image(block: _Values, image: _Values, rows: _Numbers, columns: _Numbers) -> None: ...
def move_rows(
    target: _Values,
    target_starts: NDArray[np.int64],
    source: _Values,
    source_starts: NDArray[np.int64],
    widths: NDArray[np.int64],
    adding: bool,
    threads: int,
) -> None: ...
def copy_marked(target: _Values, source: _Values, marks: NDArray[np.uint64]) -> None: ...
def fill_integrals(
    elements: MatrixElements,
    block: _Values,
    holes: NDArray[np.int16],
    particles: NDArray[np.int16],
    order: NDArray[np.int64],
) -> None: ...
