"""A small part of scripts/sweep.py, and a check of its own diagonalisation."""

import numpy as np
import pytest
from pyscf import fci
from sweep import try_problem
from sweep_exact import DenseStates

from chebyqmc.core.hamiltonian import Hamiltonian


@pytest.mark.parametrize(
    ("electrons", "spins", "wanted"),
    [((3, 2), "any", (0.5, 1.5, 2.5)), ((3, 2), "least", (0.5,)), ((2, 2), "even", (0, 2))],
)
def test_the_dense_states_are_those_of_pyscf(electrons, spins, wanted):
    generator = np.random.default_rng(1)
    h1e, *factors = (one + one.T for one in generator.standard_normal((4, 5, 5)))
    eri = np.einsum("xpq,xrs->pqrs", factors, factors) / 10
    energies, vectors = fci.direct_spin1.kernel(h1e, eri, 5, electrons, nroots=100)
    own = [(fci.spin_square(vector, 5, electrons)[1] - 1) / 2 for vector in vectors]
    dense = DenseStates(Hamiltonian.from_arrays(h1e, eri), electrons)
    assert dense.lowest((0, 0), 100, spins) == pytest.approx(energies[np.isin(np.round(own, 3), wanted)], abs=1e-9)


def test_no_wrong_result_is_marked_reliable():
    outcomes = [try_problem(0, number, has_cap=number >= 20) for number in range(40)]
    assert [one for one in outcomes if one.is_wrong] == []
    assert sum(one.is_reliable for one in outcomes) >= 37 and sum(one.is_partial for one in outcomes) >= 14
    assert any(one.is_extrapolated for one in outcomes)
