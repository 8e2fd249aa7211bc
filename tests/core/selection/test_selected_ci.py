"""The selected CI's kernels against the twin's dense Hamiltonian."""

import math
from dataclasses import replace
from functools import cache

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from twin_cases import Case

from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc.core.selection import Solved
from chebyqmc.core.selection.davidson import lowest_states
from chebyqmc.core.selection.expectations import s_squared, with_mirror_images
from chebyqmc.core.selection.matrix import SelectedMatrix
from chebyqmc.core.space.bitstrings import determinant_of, places_in
from chebyqmc.core.space.size import sector_size
from chebyqmc.core.states import multiplicity_of, spin_of
from chebyqmc.solvers.qmc.trial.select import selector_for

CASES = [
    ("closed",),
    ("open",),
    ("unrestricted",),
    ("lz",),
    ("one spin",),
    ("scrambled", None, "single", 2),
    ("scrambled", None, "single", 4, False),
    ("scrambled", None, "single", 8),
    ("closed", 1, "screened"),
]
case_of = cache(Case)


def normalised(case, operator):
    """In the basis of the stored determinants in the space, each with its mirror image."""
    stored = np.flatnonzero(case.is_stored & case.in_space)
    basis = np.array([case.vector(case.bits[[row]], 1 / np.sqrt(case.multiplicity[row])) for row in stored])
    return case.bits[stored], basis @ operator @ basis.T


@settings(max_examples=40, deadline=None, derandomize=True)
@given(st.sampled_from(CASES), st.integers(0, 10**6), st.floats(0.05, 1), st.integers(1, 3))
def test_the_matrix_and_the_candidates_of_any_selection(keys, seed, share, threads):
    case, random = case_of(*keys), np.random.default_rng(seed)
    dets, exact = normalised(case, case.twin.hamiltonian)
    chosen = random.permutation(len(dets))[: max(1, round(share * len(dets)))]
    vector, matrix = random.normal(size=len(chosen)), SelectedMatrix(case.problem.elements, dets[chosen], threads)
    assert_allclose(matrix.dense(), exact[np.ix_(chosen, chosen)], atol=1e-6)
    assert_allclose(matrix.multiply(vector), matrix.dense() @ vector, atol=1e-6)

    expected, found = exact[:, chosen] @ vector, np.zeros(len(dets))
    expected[chosen] = 0
    reached, couplings = selector_for(case.problem, threads).reach(dets[chosen], vector, math.inf)
    assert (places_in(dets, reached) >= 0).all()
    found[places_in(dets, reached)] = couplings
    assert_allclose(found, expected, atol=2e-5)


@settings(max_examples=30, deadline=None, derandomize=True)
@given(st.sampled_from(CASES), st.integers(0, 10**6), st.integers(1, 60), st.integers(1, 3))
def test_the_strongest_candidates_come_with_the_second_order_of_them_all(keys, seed, most, threads):
    case, random = case_of(*keys), np.random.default_rng(seed)
    dets, exact = normalised(case, case.twin.hamiltonian)
    chosen, others = np.split(random.permutation(len(dets)), [max(1, len(dets) // 8)])
    vector, energy = random.normal(size=len(chosen)), random.normal()
    diagonal = np.diag(case.twin.hamiltonian)[places_in(case.bits, dets[others])]  # without the mirror image
    couplings, half_gaps = exact[np.ix_(others, chosen)] @ vector, abs(diagonal - energy) / 2
    amplitudes = -couplings / (half_gaps + np.hypot(half_gaps, couplings))
    solved = Solved(dets[chosen], vector[None], np.array([energy]))
    found = selector_for(case.problem, threads).candidates(solved, math.inf, most=most)
    assert_allclose([found.second_order, found.weight], [amplitudes @ couplings, amplitudes @ amplitudes], rtol=1e-4)
    assert_allclose(found.amplitudes, amplitudes[places_in(dets[others], found.dets)], atol=1e-4)
    assert len(found.dets) == min(most, np.count_nonzero(abs(couplings) > 1e-12))
    assert_allclose(
        np.sort(abs(found.amplitudes)), np.sort(abs(amplitudes))[len(others) - len(found.dets) :], atol=1e-4
    )


@pytest.mark.parametrize("keys", [("closed",), ("open",), ("unrestricted",)], ids=str)
def test_several_roots_of_a_whole_space(keys):
    case = case_of(*keys)
    dets, exact = normalised(case, case.twin.hamiltonian)
    assert len(dets) > 120  # so that it is Davidson's method that is tried
    guesses = np.random.default_rng(0).normal(size=(3, len(dets)))
    energies, vectors = lowest_states(SelectedMatrix(case.problem.elements, dets), guesses, 1e-6)
    assert_allclose(energies, np.linalg.eigvalsh(exact)[:3], atol=1e-6)
    assert_allclose(vectors @ exact, energies[:, None] * vectors, atol=1e-5)


@pytest.mark.parametrize("keys", [("closed",), ("open",), ("lz",), ("scrambled", None, "single", 4, False)], ids=str)
def test_spin_and_the_penalty_that_lifts_it(keys):
    case = case_of(*keys)
    twin, problem = case.twin, case.problem
    dets, lifted = normalised(case, twin.hamiltonian + 0.25 * twin.lowering_raising)
    elements = MatrixElements(problem.hamiltonian, problem.reference, problem.spin_flip, 0.25)
    assert_allclose(SelectedMatrix(elements, dets).dense(), lifted, atol=1e-6)

    psi, ms = case.random_vector(seed=1, share=0.4), spin_of(determinant_of(problem.reference).electrons)
    expected = ms * (ms + 1) + psi @ twin.lowering_raising @ psi / (psi @ psi)
    assert s_squared(case.bits[psi != 0], psi[psi != 0]) == pytest.approx(expected)

    selector = replace(selector_for(problem), spin_complete=True, follow=False)
    selection = selector.grow_to(selector.begin(problem.reference[None], np.ones((1, 1)), 1), 40)
    found = s_squared(*with_mirror_images(selection.dets, selection.coefficients, problem.spin_flip))
    assert 10 < len(selection) <= 40
    assert found == pytest.approx((multiplicity_of(found) ** 2 - 1) / 4, abs=1e-8)


@pytest.mark.parametrize("keys", CASES[:5], ids=str)
def test_the_size_of_a_sector(keys):
    case = case_of(*keys)
    size = sector_size(case.problem.hamiltonian, determinant_of(case.problem.reference), case.problem.spin_flip)
    assert size == case.is_stored.sum()
