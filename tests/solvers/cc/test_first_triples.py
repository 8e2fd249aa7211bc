"""The triples that are made in batches give the energy of those that are held whole."""

import pytest
from cluster_twin import posed, random_clusters
from twin_cases import MODELS

from chebyqmc.solvers.cc.first_triples import first_triples
from chebyqmc.solvers.cc.tensors import dot


@pytest.mark.parametrize("model", [name for name in MODELS if name != "two electrons"])
def test_the_batches_add_up_to_the_whole_residual(model):
    (_, whole, amplitudes), (_, doubles, _) = posed(model, 3), posed(model, 2)
    clusters = random_clusters(amplitudes, seed=3)[:2]
    step = amplitudes.jacobi_step(whole.evaluate([*clusters, None])[1])[amplitudes.ends[2] :]
    found = first_triples(doubles, clusters)
    assert found == pytest.approx(-dot(step, step), rel=1e-5) and found < -1e-9
    assert first_triples(doubles, clusters, threads=3) == found
