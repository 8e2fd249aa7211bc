"""The Hamiltonian in the correlated orbitals and its primary reference, from a deck's molecule or FCIDUMP."""

from chebyqmc.system.build import SelectedLimit, System, build_system, semicanonical
from chebyqmc.system.source import real_orbitals

__all__ = ["SelectedLimit", "System", "build_system", "real_orbitals", "semicanonical"]
