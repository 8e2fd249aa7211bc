"""The contracted equations equal exp(-T) H exp(T) |0>, as the twin works it out among all determinants."""

import copy

import numpy as np
import pytest
from built_systems import build
from cluster_twin import as_twin_vector, equations_of, linked, posed, random_clusters
from hypothesis import given, settings
from hypothesis import strategies as st
from twin_cases import MODELS, Case

from chebyqmc.core.space import Problem, ReferenceSpace, excitation_count
from chebyqmc.solvers.cc.amplitudes import Amplitudes
from chebyqmc.solvers.cc.determinants import carried
from chebyqmc.solvers.cc.iteration import Iteration


def assert_equal_to_twin(model, truncation, seed, references="single"):
    case, equations, amplitudes = posed(model, truncation, references=references)
    clusters = random_clusters(amplitudes, seed)
    cluster = as_twin_vector(case, amplitudes, clusters)
    assert ((cluster != 0) == case.in_space).all()
    energy, residuals = equations.evaluate(clusters)
    found = as_twin_vector(case, amplitudes, residuals)
    found[0] = energy
    expected = linked(case.twin, cluster)
    if not equations.space.is_closed:
        wavefunction = case.twin.exponentiate(cluster)
        expected[1:] = (case.twin.hamiltonian @ wavefunction - energy * wavefunction)[1:]
    expected *= case.in_space
    assert abs(expected).max() > 1e-3
    np.testing.assert_allclose(found, expected, rtol=0, atol=2e-6 * max(abs(expected).max(), 1))


@pytest.mark.parametrize("model", ["closed", "open", "unrestricted", "lz"])
@pytest.mark.parametrize(("references", "truncation"), [("cas", 1), ("cas", 2), ("screened", 2), ("singles", 2)])
def test_several_references(model, references, truncation):
    assert_equal_to_twin(model, truncation, 2, references)


def test_references_that_are_not_closed_give_the_equations_of_the_walkers():
    assert not posed("closed", 2, references="listed")[1].space.is_closed
    assert_equal_to_twin("closed", 2, 2, "listed")


def test_a_spin_penalty():
    case = Case("open singlet", 3, spin_flip=False, penalty=0.25)
    amplitudes = Amplitudes(equations := equations_of(case.problem))
    clusters, twin = random_clusters(amplitudes, seed=6), copy.copy(case.twin)
    twin.hamiltonian = twin.hamiltonian + 0.25 * twin.lowering_raising
    energy, residuals = equations.evaluate(clusters)
    expected = linked(twin, as_twin_vector(case, amplitudes, clusters)) * case.in_space
    np.testing.assert_allclose([energy, *as_twin_vector(case, amplitudes, residuals)[1:]], expected, rtol=0, atol=1e-5)


def test_the_exponential_and_its_inverse():
    case, equations, amplitudes = posed("closed", 2, references="singles")
    clusters = random_clusters(amplitudes, seed=4)
    coefficients = equations.exponential(clusters)
    expected = case.twin.exponentiate(as_twin_vector(case, amplitudes, clusters)) * case.in_space
    np.testing.assert_allclose(as_twin_vector(case, amplitudes, coefficients), expected, rtol=0, atol=1e-6)
    for one, other in zip(equations.logarithm(coefficients), clusters, strict=True):
        np.testing.assert_allclose(one, other, rtol=0, atol=1e-6)


def test_amplitudes_are_carried_to_another_space():
    (case, small, few), (_, large, many) = (posed("closed", 2, references=kind) for kind in ("singles", "cas"))
    clusters = random_clusters(few, seed=5)
    moved = [
        carried(one, small.layout(level), large.layout(level), large.division) for level, one in enumerate(clusters, 1)
    ]
    expected = as_twin_vector(case, few, clusters) * posed("closed", 2, references="cas")[0].in_space
    np.testing.assert_allclose(as_twin_vector(case, many, moved), expected, rtol=0, atol=1e-7)


@pytest.mark.parametrize("model", MODELS)
@pytest.mark.parametrize("truncation", [2, 4])
def test_every_kind_of_reference(model, truncation):
    assert_equal_to_twin(model, truncation, seed=1)


@settings(max_examples=12, deadline=None, derandomize=True)
@given(st.sampled_from(["closed", "unrestricted", "lz"]), st.integers(1, 6), st.integers(0, 2**32))
def test_every_rank(model, truncation, seed):
    assert_equal_to_twin(model, truncation, seed)


def test_orbitals_on_both_sides_of_a_word_boundary():
    """The model's orbitals lie among others that nothing couples to, so its first-order amplitudes are the same."""
    found = []
    for words in (None, 2):
        case, equations, amplitudes = posed("scrambled", 2, words)
        step = amplitudes.jacobi_step(equations.evaluate([None, None])[1])
        dets, values = amplitudes.largest(step, 200)
        found.append(case.vector(dets[values != 0], values[values != 0]))
    assert np.count_nonzero(found[0]) > 30
    np.testing.assert_allclose(*found, rtol=1e-6)


@pytest.mark.parametrize(("truncation", "references"), [(3, "single"), (2, "cas")])
@pytest.mark.parametrize("is_in_groups", [False, True])
def test_small_tiles_and_threads_change_nothing(truncation, references, is_in_groups, monkeypatch):
    case, equations, amplitudes = posed("closed", truncation, references=references)
    clusters = random_clusters(amplitudes, seed=3)
    whole = equations.evaluate(clusters)
    sizes = {"axes.MOST_PARTICLES_IN_RUN": 2, "axes._MOST_IN_RUN": 3, "product._TILING": (1, 3, 3, 3)}
    if is_in_groups:
        sizes |= {"division._LARGE": 1, "product._NARROWEST": {0: 1, 2: 1}, "sharing._LEAST_ROOM": 1}
    for name, size in (sizes | {"sharing._WORTH_THREADS": 0}).items():
        monkeypatch.setattr(f"chebyqmc.solvers.cc.tensors.{name}", size)
    tiled = equations_of(case.problem)
    serial, threaded = tiled.evaluate(clusters), tiled.evaluate(clusters, 3)
    assert serial[0] == threaded[0] == pytest.approx(whole[0], abs=1e-6)
    for one, other, untiled in zip(serial[1], threaded[1], whole[1], strict=True):
        assert (one == other).all()
        np.testing.assert_allclose(one, untiled, rtol=0, atol=2e-6)


@pytest.mark.parametrize(("atoms", "spin"), [("O 0 0 0; H 0 0 1", 1), ("N 0 0 0; H 0 1 0.5; H 0 -1 0.5", 1)])
def test_the_excitations_are_counted_exactly(atoms, spin):
    system = build(atoms, "6-31g", spin=spin)
    problem = Problem(system.hamiltonian, ReferenceSpace.single(system.hamiltonian, system.reference), 3)
    assert excitation_count(problem) == 1 + Iteration(equations_of(problem)).size
