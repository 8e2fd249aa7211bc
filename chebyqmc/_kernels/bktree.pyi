import numpy as np
from numpy.typing import NDArray

def build_tree(dets: NDArray[np.uint64]) -> tuple[NDArray[np.int32], NDArray[np.int32], NDArray[np.int32]]: ...
