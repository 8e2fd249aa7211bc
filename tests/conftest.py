import gc
import os

import pytest
from threadpoolctl import threadpool_limits

# Tests run more threads than there are CPUs, and spinning ones would starve the rest.
os.environ.setdefault("OMP_WAIT_POLICY", "passive")


@pytest.fixture
def one_thread():
    """PySCF's threaded sums do not repeat to the last bit."""
    with threadpool_limits(1):
        yield


@pytest.fixture(autouse=True, scope="module")
def _few_objects_to_collect():
    """Runs collect their garbage, and would search all that pytest and the earlier tests hold."""
    gc.collect()
    gc.freeze()
