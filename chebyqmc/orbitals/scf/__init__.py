"""Hartree-Fock. `diis` gives the usual solution, and `search` looks for a lower one by `swaps` and `descent`."""

from chebyqmc.orbitals.scf.hartree_fock import solve_scf

__all__ = ["solve_scf"]
