"""From a deck to a Hamiltonian and its primary reference.

geometry, basis -> molecule -> hartree_fock (cylindrical) -> casscf -+
                               external (a user's PySCF object) -----+-> orbitals -> integrals -+
                                                                                      fcidump --+-> frozen -> sector
"""

from chebyqmc.system.build import System, build_system

__all__ = ["System", "build_system"]
