"""The correction equals that of a dense twin, term by term, and the mean of its samples equals their sum."""

import numpy as np
import pytest
from cluster_twin import as_twin_vector, corrections, posed, random_clusters

from chebyqmc._kernels.correction_terms import EXCITATION
from chebyqmc.core.space import set_bits
from chebyqmc.solvers.cc.correction.sampler import LEVELS, Sampler

CASES = [
    *((model, 2, "single") for model in ("closed", "open", "unrestricted", "lz", "scrambled", "one spin")),
    *(("closed", truncation, "single") for truncation in (1, 3)),
    *(("closed", 1, "cas"), ("open", 1, "cas"), ("lz", 2, "cas"), ("closed", 2, "singles"), ("closed", 2, "listed")),
]


def sampler_and_twin(model, truncation, references):
    case, equations, amplitudes = posed(model, truncation, references=references)
    clusters = random_clusters(amplitudes, seed=7)
    return case, equations, Sampler(equations, clusters), corrections(case, as_twin_vector(case, amplitudes, clusters))


def all_excitations(case, layouts):
    excitations, reference = np.zeros(len(case.bits), EXCITATION), case.problem.reference
    excitations["level"] = case.twin.levels
    for members, det in zip(excitations["members"][1:], case.bits[1:], strict=True):
        for own, side, flips in zip(members, (layouts.particles, layouts.holes), (det & ~reference, reference & ~det), strict=True):
            places = np.flatnonzero(np.isin(side.bits, set_bits(flips[None])))
            own[: len(places)] = places
    return excitations


@pytest.mark.parametrize(("model", "truncation", "references"), CASES)
def test_each_term_equals_that_of_the_twin(model, truncation, references):
    case, equations, sampler, expected = sampler_and_twin(model, truncation, references)
    found = sampler.terms.evaluate(all_excitations(case, equations.layouts), None, np.ones(LEVELS), 2)
    assert abs(expected).max() > 1e-6
    np.testing.assert_allclose(found["term"] / sampler.norm, expected, rtol=0, atol=2e-5 * abs(expected).max())


@pytest.mark.parametrize(("model", "truncation", "references"), [CASES[k] for k in (0, 2, 3, 6, 8, 11)])
def test_the_mean_of_the_samples_is_the_sum(model, truncation, references):
    case, _, sampler, expected = sampler_and_twin(model, truncation, references)
    draws, chances = 400_000, 0.2 + 0.1 * (np.arange(LEVELS) % 3)
    batch = sampler.sample(np.random.default_rng(1), draws, chances)
    errors = np.sqrt((batch.squares - batch.energies**2) / draws)
    assert np.linalg.norm(errors) < 0.03 * abs(expected).sum()
    assert (abs(batch.energies - np.bincount(case.twin.levels, expected, LEVELS)) <= 4 * errors + 1e-9).all()
