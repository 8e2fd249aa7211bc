"""The wall-Chebyshev weights, and the spectral range that they are made for."""

from functools import cache

import numpy as np
import pytest
from built_systems import PI_FILLED, WATER, full_eri
from convergence import chebyshev_gain, taylor_gain
from model_integrals import SPIN_PAIRS, Model
from numpy.polynomial.chebyshev import chebval
from twin import Twin, determinant

from chebyqmc.chem.references.build import build_reference_space
from chebyqmc.chem.system.build import build_system
from chebyqmc.core.space.problem import Problem
from chebyqmc.io.deck import load_deck
from chebyqmc.solvers.projector import chebyshev_weights
from chebyqmc.solvers.qmc.steering.spectrum import estimate_spectral_range

SAFETY_FACTOR = 1.1
MOLECULES = {
    "H2": {"atoms": "H 0 0 0; H 0 0 0.74", "basis": "cc-pvdz"},
    "stretched H2": {"atoms": "H 0 0 0; H 0 0 3", "basis": "sto-3g"},
    "Be": {"atoms": "Be 0 0 0", "basis": "sto-3g", "frozen_core": 1},  # its highest determinants differ in Lz
    "LiH": {"atoms": "Li 0 0 0; H 0 0 1.6", "basis": "sto-3g"},
    "water": {"atoms": WATER, "basis": "sto-3g"},
    "H6": {"atoms": "; ".join(f"H 0 0 {k}" for k in range(6)), "basis": "sto-3g"},
    "stretched H6": {"atoms": "; ".join(f"H 0 0 {2.5 * k}" for k in range(6)), "basis": "sto-3g"},
    "triplet CH2": {"atoms": "C 0 0 0; H 0 0.99 0.43; H 0 -0.99 0.43", "basis": "sto-3g", "spin": 2},
    "C2": {"atoms": "C 0 0 0; C 0 0 1.2", "basis": "sto-3g", "frozen_core": 2, "occupation": PI_FILLED},
    "stretched N2": {"atoms": "N 0 0 0; N 0 0 2", "basis": "sto-3g", "frozen_core": 2},
}
SPACES = [
    *((name, truncation, None) for name in MOLECULES for truncation in (None, 2)),
    ("water", 3, None),
    ("water", 2, {"electrons": 4, "orbitals": 4}),
    ("H6", 2, {"electrons": 2, "orbitals": 2}),
    ("stretched N2", 2, {"electrons": 6, "orbitals": 6}),
]


@pytest.mark.parametrize("order", range(1, 65))
def test_the_steps_multiply_to_the_wall_chebyshev_polynomial(order):
    """g(x) = (1 + 2 sum_k T_k(-x)) / (2 m + 1), where x runs from -1 at the shift to 1 at the top of the range."""
    spectral_range = 7.3
    weights = chebyshev_weights(order, spectral_range)
    x = np.linspace(-1, 1, 501)
    product = np.prod(1 - np.outer(weights, (x + 1) * spectral_range / 2), axis=0)
    np.testing.assert_allclose(product, chebval(-x, [1] + [2] * order) / (2 * order + 1), atol=1e-10)
    assert len(weights) == order
    assert sum(weights) == pytest.approx(2 * order * (order + 1) / (3 * spectral_range), rel=1e-11)


@pytest.mark.parametrize("order", [1, 2, 5, 8])
def test_the_gain_over_a_linear_step_is_a_third_of_the_order_plus_one(order):
    assert chebyshev_gain(order) == pytest.approx((order + 1) / 3, rel=1e-3)
    assert taylor_gain(order + 1) < 0.51


@cache
def system_and_twin(name):
    system = build_system(load_deck({"system": MOLECULES[name]}))
    hamiltonian = system.hamiltonian
    eri = {spins: full_eri(hamiltonian, spins) for spins in SPIN_PAIRS}
    model = Model(0.0, hamiltonian.h1e, eri, hamiltonian.irreps[0], hamiltonian.lz[0], hamiltonian.restricted)
    return system, Twin(model, *system.reference)


@pytest.mark.parametrize(("name", "truncation", "cas"), SPACES, ids=str)
def test_the_estimated_range_covers_the_spectrum_without_much_waste(name, truncation, cas):
    system, twin = system_and_twin(name)
    space = build_reference_space(
        load_deck({"system": MOLECULES[name]} | ({"references": {"cas": cas}} if cas else {})), system
    )
    references = [
        determinant(twin.orbitals, *(np.flatnonzero(spin).tolist() for spin in filled)) for filled in space.occupations
    ]
    inside = twin.distances(references) <= (truncation or np.inf)
    highest = np.linalg.eigvalsh(twin.hamiltonian[np.ix_(inside, inside)])[-1]
    true_range = highest - np.linalg.eigvalsh(twin.hamiltonian)[0]  # the shift settles near the exact energy
    estimate = SAFETY_FACTOR * estimate_spectral_range(Problem(system.hamiltonian, space, truncation))
    assert true_range <= estimate <= 2.5 * true_range  # a row sum overshoots most where stretched bonds couple strongly
