from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.float32]

MOST_PARTICLES_IN_RUN: int

class Workspace:
    threads: int
    def __init__(self, threads: int) -> None: ...

class TiledProduct:
    def __init__(
        self,
        views: Sequence[tuple],
        by_columns: Sequence[bool],
        runs: Sequence[NDArray[np.int32]],
        sectors: NDArray[np.int32],
        most_inactive: Sequence[Sequence[int]],
        tiling: tuple[int, int, int, int],
    ) -> None: ...
    def add(
        self,
        tensor: _Values,
        cluster: _Values,
        result: _Values,
        factor: float,
        workspace: Workspace,
        threads: int,
        first_group: int = 0,
        row_starts: NDArray[np.int64] | None = None,
    ) -> None: ...
