"""The electronic Hamiltonian as plain arrays, and what follows from its integrals alone."""

from chebyqmc.hamiltonian.degeneracy import DEGENERACY, degenerate_sets, number_shells
from chebyqmc.hamiltonian.fock import fock_matrices, is_stationary
from chebyqmc.hamiltonian.frozen import freeze
from chebyqmc.hamiltonian.integrals import ALPHA, BETA, MAX_ORBITALS, Determinant, Hamiltonian, pair_index
from chebyqmc.hamiltonian.lowest import lowest_determinant

__all__ = [
    "ALPHA",
    "BETA",
    "DEGENERACY",
    "MAX_ORBITALS",
    "Determinant",
    "Hamiltonian",
    "degenerate_sets",
    "fock_matrices",
    "freeze",
    "is_stationary",
    "lowest_determinant",
    "number_shells",
    "pair_index",
]
