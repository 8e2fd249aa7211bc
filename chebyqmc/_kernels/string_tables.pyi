from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

LONGEST_STRING: int

class Numbering:
    def __init__(
        self,
        active: int,
        first: Sequence[int],
        active_choices: Sequence[int],
        binomials: NDArray[np.int64],
        numbers: NDArray[np.int32],
        members: NDArray[np.int16],
    ) -> None: ...
    def numbers_of(self, members: NDArray) -> NDArray[np.int32]: ...
    def products(self, left: Numbering, right: Numbering) -> tuple[NDArray[np.int64], NDArray[np.int32]]: ...
