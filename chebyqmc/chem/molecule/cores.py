"""Whether each atom's basis and core potential were made for each other, and for this Hamiltonian."""

from typing import Any

from pyscf import gto

from chebyqmc.chem.molecule.basis import basis_name, intended_ecp, load_basis, load_ecp, own_entry
from chebyqmc.chem.molecule.geometry import Atom, read_atoms
from chebyqmc.chem.molecule.library import (
    is_contracted_without_relativity,
    is_fitting_set,
    is_relativistic,
    is_valence_only,
    potential_name,
)
from chebyqmc.chem.molecule.shells import has_relativistic_1s, holds_1s, holds_shells_left
from chebyqmc.io.deck import Deck, quoted


def check_cores(deck: Deck) -> tuple[str, ...]:
    """Refuses a basis that cannot describe its atom's electrons, and returns warnings of one that does so badly."""
    kinds = {(atom.element, atom.tag * own_entry(deck, atom)): atom for atom in read_atoms(deck) if not atom.ghost}
    return tuple(dict.fromkeys(filter(None, (_Core(deck, atom).check() for atom in kinds.values()))))


def missing_core_warnings(mol: gto.Mole) -> tuple[str, ...]:
    """For a user's own molecule, whose Hamiltonian is theirs to choose."""
    bare = set()
    for atom in range(mol.natm):
        shells = [
            [0, *([exponent, *row] for exponent, row in zip(mol.bas_exp(shell), mol.bas_ctr_coeff(shell), strict=True))]
            for shell in mol.atom_shell_ids(atom)
            if mol.bas_angular(shell) == 0
        ]
        if shells and not mol.atom_nelec_core(atom) and not holds_1s(shells, mol.atom_charge(atom)):
            bare.add(mol.atom_pure_symbol(atom))
    return tuple(
        f"The PySCF object's basis has no core functions for {element}, and its molecule has no core potential there, "
        "so the energy has little meaning. Give the molecule its ecp."
        for element in sorted(bare)
    )


class _Core:
    """One atom's basis, the potential that the deck gives it, and the one that the basis was made for, if known."""

    def __init__(self, deck: Deck, atom: Atom) -> None:
        self._deck, self._element, self._charge = deck, atom.element, gto.charge(atom.element)
        self._shells, self._given = load_basis(deck, atom), load_ecp(deck, atom)
        self._name, self._intended = basis_name(deck, atom), intended_ecp(deck, atom)
        self._basis = quoted(self._name) if self._name else "the basis"

    def check(self) -> str | None:
        if is_fitting_set(self._name):
            raise self._deck.error(
                "system.basis",
                f"{self._basis} is made for fitting densities or potentials, and not for orbitals; "
                "use an orbital basis, such as cc-pvdz or def2-svp",
            )
        return self._check_with_potential() if self._given else self._check_all_electron()

    def _check_all_electron(self) -> str | None:
        if self._intended or is_valence_only(self._name) or not holds_1s(self._shells, self._charge):
            raise self._deck.error(
                "system.basis",
                f"{self._basis} has no core functions for {self._element}; {self._cure()}, "
                "or use an all-electron basis",
            )
        is_made_for_it = is_relativistic(self._name) or has_relativistic_1s(self._shells, self._charge)
        if is_made_for_it and not self._deck.system.relativity:
            return (
                f"The contraction of {self._basis} is for a relativistic Hamiltonian, and this one is not. Use a "
                "non-relativistic basis or a core potential, or set system.relativity: x2c."
            )
        if (
            self._deck.system.relativity
            and not is_made_for_it
            and is_contracted_without_relativity(self._name, self._charge)
        ):
            return (
                f"For {self._element}, {self._basis} is contracted for a non-relativistic atom, and suits X2C poorly. "
                "Use a basis such as cc-pvtz-dk, or uncontract this one by the prefix unc-."
            )
        return None

    def _check_with_potential(self) -> str | None:
        core, element = self._given[0], self._element
        if self._intended and self._intended[0] != core:
            fault = f"{self._basis} was made for a core of {self._intended[0]}"
        elif not self._intended and not holds_shells_left(self._shells, element, self._given):
            fault = f"{self._basis} has no functions for the shell that comes next"
        elif self._intended and _terms(self._intended) != _terms(self._given):
            return f"For {element}, {self._basis} was made for another potential of the same core; {self._cure()}."
        elif not self._intended and core and holds_1s(self._shells, self._charge):
            return f"For {element}, {self._basis} is an all-electron basis, and suits the core potential poorly."
        else:
            return None
        raise self._deck.error("system.ecp", f"replaces {core} electrons of {element}, but {fault}; {self._cure()}")

    def _cure(self) -> str:
        if not self._intended:
            return "give the potential that it was made for under system.ecp, from a file if PySCF's library lacks it"
        if not self._name:
            return "give system.ecp the same file or text, which holds its potential"
        return f"set system.ecp: {{{self._element}: {potential_name(self._name, self._element)}}}"


def _terms(potential: list[Any]) -> set[tuple[int, int, str, str]]:
    """Each term's angular momentum, power of r, exponent and coefficient, to the digits that all sources print."""
    return {
        (momentum, power, f"{term[0]:.4g}", f"{term[1]:.4g}")
        for momentum, by_power in potential[1]
        for power, terms in enumerate(by_power)
        for term in terms
        if term[1]
    }
