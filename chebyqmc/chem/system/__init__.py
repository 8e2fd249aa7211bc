"""The Hamiltonian in the correlated orbitals and its primary reference, from a deck's molecule or FCIDUMP."""

from chebyqmc.chem.system.build import build_system, scf_system, semicanonical
from chebyqmc.chem.system.rotation import rotated
from chebyqmc.chem.system.source import OnCurve, real_orbitals

__all__ = ["OnCurve", "build_system", "real_orbitals", "rotated", "scf_system", "semicanonical"]
