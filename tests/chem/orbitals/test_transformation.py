"""Our transformation of the integrals beside PySCF's."""

from unittest.mock import patch

import numpy as np
from hypothesis import given, settings
from hypothesis import strategies as st
from pyscf import ao2mo

from chebyqmc.chem.orbitals import transformation


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.integers(1, 9), st.integers(1, 9), *[st.integers(1, 2000)] * 3)
def test_any_orbitals_in_batches_of_any_size(functions, orbitals, batch, gathered, unpacked):
    random, pairs = np.random.default_rng(batch), functions * (functions + 1) // 2
    packed, coefficients = random.normal(size=pairs * (pairs + 1) // 2), random.normal(size=(functions, orbitals))
    with patch.multiple(transformation, _BATCH=batch, _GATHERED=gathered, _UNPACKED=unpacked):
        found = transformation.packed_integrals(packed, coefficients)
    exact = ao2mo.restore(1, packed, functions)
    for _ in range(4):
        exact = np.tensordot(exact, coefficients, (0, 0))
    np.testing.assert_allclose(found, ao2mo.restore(8, exact, orbitals).ravel(), atol=1e-10)
