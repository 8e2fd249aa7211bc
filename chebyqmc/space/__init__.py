"""Reference spaces: a CAS (active, cas) or a list of determinants (listed), compressed and screened."""

from chebyqmc.space.references import ReferenceSpace, build_reference_space

__all__ = ["ReferenceSpace", "build_reference_space"]
