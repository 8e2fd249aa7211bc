"""The molecule that a deck describes, as PySCF holds it: atoms, basis, symmetry and occupation."""

from chebyqmc.chem.molecule.chemical_core import chemical_core, frozen_on_atoms, with_counted_core
from chebyqmc.chem.molecule.cores import check_cores, missing_core_warnings
from chebyqmc.chem.molecule.exports import dipole_integrals, molden_text, molden_warnings
from chebyqmc.chem.molecule.families import Member, family_of
from chebyqmc.chem.molecule.geometry import read_atoms
from chebyqmc.chem.molecule.library import library_basis
from chebyqmc.chem.molecule.minimal import labelled_functions, labelled_projector, valence_projector
from chebyqmc.chem.molecule.molecule import (
    build_molecule,
    check_size,
    d_or_f_metals,
    in_abelian_subgroup,
    irrep_names,
    is_linear,
    most_unpaired_on_metals,
    wants_lz,
    with_symmetry,
)
from chebyqmc.chem.molecule.occupation import Occupation, by_label, is_cylindrical, named_occupation, read_occupation
from chebyqmc.chem.molecule.populations import atom_projectors, characters, leading_shells
from chebyqmc.chem.molecule.relativity import in_own_hamiltonian, with_relativity
from chebyqmc.chem.molecule.subgroups import in_other_subgroup

__all__ = [
    "Member",
    "Occupation",
    "atom_projectors",
    "build_molecule",
    "by_label",
    "characters",
    "check_cores",
    "check_size",
    "chemical_core",
    "d_or_f_metals",
    "dipole_integrals",
    "family_of",
    "frozen_on_atoms",
    "in_abelian_subgroup",
    "in_other_subgroup",
    "in_own_hamiltonian",
    "irrep_names",
    "is_cylindrical",
    "is_linear",
    "labelled_functions",
    "labelled_projector",
    "leading_shells",
    "library_basis",
    "missing_core_warnings",
    "molden_text",
    "molden_warnings",
    "most_unpaired_on_metals",
    "named_occupation",
    "read_atoms",
    "read_occupation",
    "valence_projector",
    "wants_lz",
    "with_counted_core",
    "with_relativity",
    "with_symmetry",
]
