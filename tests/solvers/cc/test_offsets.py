"""Places past 32 bits, which a tensor of about 200 virtual orbitals has without symmetry."""

import numpy as np
import pytest

from chebyqmc._kernels.tensor_products import TiledProduct, Workspace
from chebyqmc.core.machine import require_32_bits

FAR = 2**31 + 5


@pytest.mark.parametrize(("row_start", "origin"), [(FAR, 0), (0, FAR)])
def test_an_element_is_moved_from_and_to_a_far_place(row_start, origin, tmp_path):
    tensor = np.memmap(tmp_path / "sparse", np.float32, "w+", shape=FAR + 1)
    zero, runs = np.zeros(1, np.int32), np.array([[0, 1, 0, 1, 1, 0, 0, 0]], np.int32)
    joining = zero, zero, zero, np.zeros(1, np.int64), np.ones(1, np.int32)
    view = joining, joining, True, np.array([[row_start]]), np.array([[origin]]), zero, np.arange(2)
    sectors = np.array([[[0, 1]] * 3], np.int32)
    tensor[FAR] = 3
    TiledProduct([view] * 3, [False] * 3, [runs] * 3, sectors, [[0, 0]] * 2, (1, 1, 1, 1)).add(
        tensor, tensor, tensor, 2.0, Workspace(1), 1
    )
    (tmp_path / "sparse").unlink()
    assert tensor[FAR] == 3 + 2 * 3 * 3


def test_a_table_that_cannot_number_its_entries_is_refused():
    require_32_bits(2**30, "strings")
    with pytest.raises(MemoryError, match="strings are more than a table can number"):
        require_32_bits(FAR, "strings")
