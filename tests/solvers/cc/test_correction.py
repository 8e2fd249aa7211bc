"""The correction equals that of a dense twin, term by term, and the mean of its samples equals their sum."""

import numpy as np
import pytest
from cluster_twin import as_twin_vector, corrections, posed, random_clusters

from chebyqmc._kernels.correction_terms import EXCITATION
from chebyqmc.core.space import set_bits
from chebyqmc.solvers.cc.correction import Sampler, Tally
from chebyqmc.solvers.cc.first_quadruples import contracted_sum

CASES = [
    *((model, 2, "single") for model in ("closed", "open", "unrestricted", "lz", "scrambled", "one spin")),
    *(("closed", truncation, "single") for truncation in (1, 3)),
    *(("closed", 1, "cas"), ("open", 1, "cas"), ("lz", 2, "cas"), ("closed", 2, "singles"), ("closed", 2, "listed")),
]


def likely_clusters(equations, amplitudes):
    """They are random, but have the sizes and most of the signs of real ones."""
    levels = equations.space.highest_level
    first_order = amplitudes.clusters(amplitudes.jacobi_step(equations.evaluate([None] * levels)[1]), levels)
    return [own + 0.05 * noise for own, noise in zip(first_order, random_clusters(amplitudes, 7), strict=True)]


def sampler_and_twin(model, truncation, references, **options):
    case, equations, amplitudes = posed(model, truncation, references=references)
    clusters = likely_clusters(equations, amplitudes)
    expected = corrections(case, as_twin_vector(case, amplitudes, clusters), truncation + (references == "singles") > 2)
    return case, equations, Sampler(equations, clusters, **options), expected


def all_excitations(case, layouts):
    excitations, reference = np.zeros(len(case.bits), EXCITATION), case.problem.reference
    excitations["level"] = case.twin.levels
    for members, det in zip(excitations["members"][1:], case.bits[1:], strict=True):
        for own, side, flips in zip(
            members, (layouts.particles, layouts.holes), (det & ~reference, reference & ~det), strict=True
        ):
            places = np.flatnonzero(np.isin(side.bits, set_bits(flips[None])))
            own[: len(places)] = places
    return excitations


@pytest.mark.parametrize(("model", "truncation", "references"), CASES)
def test_each_term_equals_that_of_the_twin(model, truncation, references):
    case, equations, sampler, expected = sampler_and_twin(model, truncation, references)
    excitations = all_excitations(case, equations.layouts)
    found = sampler.terms.couplings(excitations, 2)["value"] * sampler.terms.coefficients(excitations, 2)["value"]
    assert abs(expected).max() > 1e-6
    np.testing.assert_allclose(found / sampler.norm, expected, rtol=0, atol=2e-5 * abs(expected).max())


@pytest.mark.parametrize("model", ["closed", "open", "lz"])
def test_the_first_quadruples_by_contraction_are_the_twins_terms_of_that_level(model):
    case, equations, amplitudes = posed(model, 3)
    clusters = likely_clusters(equations, amplitudes)
    expected = corrections(case, as_twin_vector(case, amplitudes, clusters), True)[case.twin.levels == 4]
    _, equations, amplitudes = posed(model, 4)
    quadruples = amplitudes.clusters(amplitudes.jacobi_step(equations.evaluate([*clusters, None])[1]), 4)[3]
    assert abs(expected.sum()) > 1e-7
    assert contracted_sum(equations, [*clusters, quadruples]) == pytest.approx(expected.sum(), rel=1e-3)


def tally_of(sampler, threads=1):
    tally = Tally()
    for batch in range(3):
        tally = sampler.sample([batch], 300_000, tally, threads)
    return tally


@pytest.mark.parametrize(("model", "truncation", "references"), [CASES[k] for k in (0, 2, 3, 6, 8, 11)])
def test_the_mean_of_the_samples_is_the_sum(model, truncation, references):
    _, _, sampler, expected = sampler_and_twin(model, truncation, references)
    tally = tally_of(sampler)
    assert tally.errors[1] < 0.03 * abs(expected).sum()
    assert abs(tally.means[1] - expected.sum()) < 4 * tally.errors[1]
    assert tally.sizes[1] / tally.draws == pytest.approx(abs(expected).sum(), rel=0.1)


@pytest.mark.parametrize("goes_beyond", [True, False])
def test_the_part_within_a_larger_space_is_summed_apart(goes_beyond, monkeypatch):
    monkeypatch.setattr("chebyqmc.solvers.cc.correction.sampler._WORK_PER_DRAW", 90.0)  # most are then dropped
    monkeypatch.setattr("chebyqmc.solvers.cc.correction.sampler._COUPLING_WORK", 300.0)
    larger = posed("closed", 2, references="cas")[0]
    options = {"is_within": larger.problem.contains, "goes_beyond": goes_beyond}
    _, _, sampler, expected = sampler_and_twin("closed", 2, "single", **options)
    tally, parts = tally_of(sampler), np.bincount(~larger.in_space, expected) * [1, goes_beyond]
    assert (tally.errors <= 0.1 * np.bincount(~larger.in_space, abs(expected))).all()
    assert (abs(tally.means - parts) <= 4 * tally.errors).all()
    assert all((one == other).all() for one, other in zip(tally, tally_of(sampler, threads=3), strict=True))
