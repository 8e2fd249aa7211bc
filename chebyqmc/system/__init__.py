"""The Hamiltonian in the correlated orbitals and its primary reference, from a deck's molecule or FCIDUMP."""

from chebyqmc.system.build import System, build_system
from chebyqmc.system.source import real_orbitals

__all__ = ["System", "build_system", "real_orbitals"]
