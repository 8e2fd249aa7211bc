import numpy as np
from numpy.typing import NDArray

def parse_lines(
    text: bytes, three_wide: bool
) -> tuple[NDArray[np.int64], NDArray[np.float64], NDArray[np.int64], int, bool]: ...
