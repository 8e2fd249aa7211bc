"""The electronic Hamiltonian as plain arrays, and what follows from its integrals alone."""

from chebyqmc.core.hamiltonian.charges import charge_of, minus, mirrored, plus, twice_ms
from chebyqmc.core.hamiltonian.degeneracy import DEGENERACY, degenerate_sets, lz_partners, number_shells, open_shells
from chebyqmc.core.hamiltonian.fock import fock_matrices, is_stationary
from chebyqmc.core.hamiltonian.frozen import freeze
from chebyqmc.core.hamiltonian.hamiltonian import MAX_ORBITALS, Determinant, Hamiltonian
from chebyqmc.core.hamiltonian.integrals import ALPHA, BETA, DenseIntegrals, pair_index
from chebyqmc.core.hamiltonian.lowest import lowest_determinant
from chebyqmc.core.hamiltonian.second_order import second_order, second_order_energy

__all__ = [
    "ALPHA",
    "BETA",
    "DEGENERACY",
    "MAX_ORBITALS",
    "DenseIntegrals",
    "Determinant",
    "Hamiltonian",
    "charge_of",
    "degenerate_sets",
    "fock_matrices",
    "freeze",
    "is_stationary",
    "lowest_determinant",
    "lz_partners",
    "minus",
    "mirrored",
    "number_shells",
    "open_shells",
    "pair_index",
    "plus",
    "second_order",
    "second_order_energy",
    "twice_ms",
]
