from typing import Any

import numpy as np
from numpy.typing import NDArray

_Values = NDArray[np.floating]
_Numbers = NDArray[np.int64]

def enlarge(
    old_layout: Any, old: _Values, new_layout: Any, new: _Values, places: _Numbers, passage: Any, threads: int
) -> None: ...
def project(
    old_layout: Any,
    old: _Values,
    new_layout: Any,
    new: _Values,
    states: _Values,
    sectors: _Numbers,
    offsets: _Numbers,
    threads: int,
) -> None: ...
def apply(
    left_layout: Any,
    left: _Values,
    right_layout: Any,
    right: _Values,
    state: _Values,
    image: _Values,
    offsets: _Numbers,
    threads: int,
) -> None: ...
def add_diagonal(
    left_layout: Any, left: _Values, right_layout: Any, right: _Values, diagonal: NDArray[np.float64], offsets: _Numbers
) -> None: ...
