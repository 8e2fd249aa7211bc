"""PySCF's molecule for a deck, and its point group."""

import numpy as np
from pyscf import gto, symm
from pyscf.data import elements

from chebyqmc.chem.molecule.basis import load_basis, load_ecp, own_entry
from chebyqmc.chem.molecule.chemical_core import with_counted_core
from chebyqmc.chem.molecule.geometry import read_atoms
from chebyqmc.core.hamiltonian import MAX_ORBITALS
from chebyqmc.io.deck import Deck, check_densities_fit, check_frozen_counts, checked_spin
from chebyqmc.io.deck.irreps import ABELIAN_SUBGROUP, IrrepNames

MAX_BASIS_FUNCTIONS = 512
_D_AND_F_BLOCKS = (*range(21, 30), *range(39, 48), *range(57, 80), *range(89, 112))  # atomic numbers
_UNPAIRED_IN_F = 7
_UNPAIRED = {first + k: count for first in (21, 39, 71) for k, count in enumerate((1, 2, 3, 5, 5, 5, 4, 3, 2))}
_IRREP_OVERLAP = 1e-4  # between irreps, in a geometry that PySCF takes for symmetric; the energy errs by its square


def build_molecule(deck: Deck) -> gto.Mole:
    """The molecule without symmetry and with 2Ms >= 0. Sizes are checked before any integral is made."""
    geometry, basis, ecp = [], {}, {}
    functions, electrons = 0, -deck.system.charge
    for atom in read_atoms(deck):
        label = "GHOST-" * atom.ghost + atom.element + atom.tag * own_entry(deck, atom)
        if label not in basis:
            basis[label], ecp[label] = load_basis(deck, atom), [] if atom.ghost else load_ecp(deck, atom)
        geometry.append((label, atom.position))
        functions += sum((2 * shell[0] + 1) * (len(shell[-1]) - 1) for shell in basis[label])
        if not atom.ghost:
            electrons += elements.charge(atom.element) - (ecp[label][0] if ecp[label] else 0)
    if deck.system.ecp is not None and not any(ecp.values()):
        raise deck.error("system.ecp", "has no potential for any of these atoms; remove it, or name another")
    spin = abs(_checked_spin(deck, electrons, functions))
    potentials = {label: potential for label, potential in ecp.items() if potential}
    mol = gto.Mole(atom=geometry, unit="bohr", basis=basis, ecp=potentials, charge=deck.system.charge, spin=spin)
    mol.build(dump_input=False, parse_arg=False, verbose=0, spin=spin)
    check_size(with_counted_core(deck, mol), functions, functions, mol.nelec, deck.may_have_large_basis)
    return mol


def _checked_spin(deck: Deck, electrons: int, functions: int) -> int:
    if not 1 <= electrons <= 2 * functions:
        raise deck.error(
            "system.charge", f"leaves {electrons} electrons; this basis holds from 1 to {2 * functions}. Change either"
        )
    return (
        electrons % 2
        if deck.system.twice_ms is None
        else checked_spin(deck, deck.system.twice_ms, electrons, functions)
    )


def check_size(
    deck: Deck, functions: int, orbitals: int, electrons: tuple[int, int], may_have_outer: bool = False
) -> None:
    """Refuses too many basis functions or correlated orbitals, and impossible frozen counts."""
    if functions > MAX_BASIS_FUNCTIONS:
        raise deck.error(
            "system.basis",
            f"gives {functions} basis functions, past the limit of {MAX_BASIS_FUNCTIONS}; use a smaller basis",
        )
    check_frozen_counts(deck, orbitals, electrons)
    check_densities_fit(deck, orbitals)
    correlated = orbitals - deck.system.core_size - deck.system.frozen_virtual
    if correlated > MAX_ORBITALS and not may_have_outer:
        raise deck.error(
            "system.basis",
            f"gives {correlated} correlated orbitals, past the limit of {MAX_ORBITALS}; use a smaller basis, "
            f"or freeze {correlated - MAX_ORBITALS} more with frozen_core and frozen_virtual. Only nevpt2, and fci for "
            "the energy of one state, with the program's own SCF and solver, can take more",
        )


def with_symmetry(mol: gto.Mole) -> gto.Mole | None:
    """A copy in Dooh, Coov, or D2h or a subgroup. None if the geometry is too far from the symmetry that PySCF sees."""
    mol = mol.copy()
    mol.symmetry, mol.symmetry_subgroup = True, "Dooh" if mol.natm == 1 else None
    try:
        mol.build(dump_input=False, parse_arg=False)
    except (RuntimeError, IndexError):  # PySCF's tolerances disagree on a nearly symmetric geometry
        return None
    blocks = np.hstack(mol.symm_orb)
    labels = np.repeat(mol.irrep_id, [block.shape[1] for block in mol.symm_orb])
    overlap = blocks.T @ mol.intor("int1e_ovlp") @ blocks
    return mol if abs(overlap[labels[:, None] != labels]).max(initial=0) < _IRREP_OVERLAP else None


def is_linear(mol: gto.Mole) -> bool:
    """Whether the molecule carries the labels of Dooh or Coov."""
    return mol.groupname in ABELIAN_SUBGROUP


def d_or_f_metals(mol: gto.Mole) -> int:
    """Zinc and its group do not count, since their d shell is always full."""
    return sum(gto.charge(mol.atom_symbol(atom)) in _D_AND_F_BLOCKS for atom in range(mol.natm))


def most_unpaired_on_metals(mol: gto.Mole) -> int:
    """In the usual ions of the d and f blocks."""
    charges = (gto.charge(mol.atom_symbol(atom)) for atom in range(mol.natm))
    return sum(_UNPAIRED.get(charge, _UNPAIRED_IN_F) for charge in charges if charge in _D_AND_F_BLOCKS)


def wants_lz(deck: Deck, mol: gto.Mole) -> bool:
    if deck.system.symmetry != "auto" or not is_linear(mol):
        return False
    return not irrep_names(mol.groupname, with_lz=True).needs_real_orbitals(deck)


def in_abelian_subgroup(mol: gto.Mole) -> gto.Mole:
    """A linear molecule or an atom in D2h or C2v, on the same axes. PySCF's irrep ids descend modulo 10."""
    group = {**ABELIAN_SUBGROUP, "SO3": "D2h"}.get(mol.groupname)
    if group is None:
        return mol
    blocks = list(zip(mol.irrep_id, mol.symm_orb, strict=True))
    mol = mol.copy()
    mol.groupname, mol.irrep_id = group, sorted({label % 10 for label, _ in blocks})
    mol.irrep_name = [symm.irrep_id2name(group, label) for label in mol.irrep_id]
    mol.symm_orb = [np.hstack([block for old, block in blocks if old % 10 == label]) for label in mol.irrep_id]
    return mol


def irrep_names(group: str, with_lz: bool) -> IrrepNames:
    labels = symm.param.IRREP_ID_TABLE[ABELIAN_SUBGROUP.get(group, group)]
    return IrrepNames(group, tuple(sorted(labels, key=labels.get)), with_lz)
