"""A molecule's orbitals, from PySCF's SCF or CASSCF or from a user's object, and the integrals in them."""

from chebyqmc.chem.orbitals.integrals import build_hamiltonian
from chebyqmc.chem.orbitals.orbitals import Orbitals, Solution
from chebyqmc.chem.orbitals.outer import inner_orbitals, large_basis_bytes
from chebyqmc.chem.orbitals.pyscf_setting import quiet_and_serial
from chebyqmc.chem.orbitals.solve import solve_orbitals
from chebyqmc.chem.orbitals.transformation import packed_integrals

__all__ = [
    "Orbitals",
    "Solution",
    "build_hamiltonian",
    "inner_orbitals",
    "large_basis_bytes",
    "packed_integrals",
    "quiet_and_serial",
    "solve_orbitals",
]
