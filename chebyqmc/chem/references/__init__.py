"""The references that a deck asks for: a CAS or a list of determinants, compressed and screened."""

from chebyqmc.chem.references.build import build_reference_space
from chebyqmc.chem.references.listed import as_lines

__all__ = ["as_lines", "build_reference_space"]
