"""`frozen_core: auto`, and the atoms that any frozen orbitals belong to."""

from collections import Counter

from pyscf import gto
from pyscf.data import elements

from chebyqmc.io.deck import Deck


def with_counted_core(deck: Deck, mol: gto.Mole) -> Deck:
    """The deck with a number in place of `auto`."""
    if deck.system.frozen_core != "auto":
        return deck
    return deck.changed(system={"frozen_core": sum(chemical_core(mol))})


def chemical_core(mol: gto.Mole) -> list[int]:
    """The orbitals of each atom that PySCF's table freezes, less those that a potential has replaced."""
    return [max(elements.chemcore_atm[number] - replaced // 2, 0) for number, replaced in _nuclei(mol)]


def frozen_on_atoms(mol: gto.Mole, count: int) -> list[int]:
    """How many of the `count` lowest orbitals each atom has. Unless they are the chemical core, this is an estimate."""
    if count == sum(usual := chemical_core(mol)):
        return usual
    levels = [
        (level, atom)
        for atom, (number, replaced) in enumerate(_nuclei(mol))
        for level in _screened_levels(number)[replaced // 2 :]
    ]
    frozen = Counter(atom for _, atom in sorted(levels)[:count])
    return [frozen[atom] for atom in range(mol.natm)]


def _nuclei(mol: gto.Mole) -> list[tuple[int, int]]:
    """The atomic number of each, which is 0 for a ghost, and the electrons that its potential replaces."""
    return [(gto.charge(mol.atom_symbol(atom)), mol.atom_nelec_core(atom)) for atom in range(mol.natm)]


def _screened_levels(number: int) -> list[float]:
    """-(Z - s)^2 / 2 n^2 for each orbital, where s counts the inner electrons and half of those in its own shell."""
    levels, left, shell = list[float](), number, 1
    while left:
        own = min(left, 2 * shell**2)
        levels += [-((left - own / 2) ** 2) / (2 * shell**2)] * ((own + 1) // 2)
        left, shell = left - own, shell + 1
    return levels
