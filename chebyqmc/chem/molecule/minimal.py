"""How far orbitals lie in a minimal basis, or in those of its functions that a deck names."""

import re
from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from pyscf import gto
from pyscf.data import elements

from chebyqmc.chem.molecule.geometry import read_atoms
from chebyqmc.chem.molecule.library import library_basis
from chebyqmc.core.space import Floats
from chebyqmc.io.deck import ATOMIC_LABEL, Deck, quoted

_SHELLS = "spdf"
_LEFT_OUT = ((range(39, 55), (3, 2, 1, 0)), (range(72, 87), (4, 3, 2, 1)))  # the core shells that MINAO lacks


def valence_projector(mol: gto.Mole, orbitals: Floats) -> Floats | None:
    """On STO-3G, which ends at iodine."""
    symbols = [mol.atom_pure_symbol(atom).rpartition("-")[2] for atom in range(mol.natm)]
    basis = {element: library_basis("sto-3g", element) for element in symbols}
    if not all(basis.values()):
        return None
    minimal = _minimal(list(zip(symbols, mol.atom_coords(), strict=True)), basis)
    return _projector(minimal, list(range(minimal.nao)), mol, orbitals)


def labelled_projector(deck: Deck, key: str, labels: Sequence[str], mol: gto.Mole, orbitals: Floats) -> Floats:
    """On the functions of MINAO with these labels, as in PySCF's AVAS."""
    minimal, rows = labelled_functions(deck, key, labels, mol)
    return _projector(minimal, rows, mol, orbitals)


def labelled_functions(deck: Deck, key: str, labels: Sequence[str], mol: gto.Mole) -> tuple[gto.Mole, list[int]]:
    """Refuses a label that names none."""
    placed = [(atom, place) for atom, place in zip(read_atoms(deck), mol.atom_coords(), strict=True) if not atom.ghost]
    basis = {atom.element: library_basis("minao", atom.element) for atom, _ in placed}
    placed = [(atom, place) for atom, place in placed if basis[atom.element]]
    if not placed:
        raise deck.error(key, "the minimal basis for atomic labels has none of these elements; list the orbitals")
    minimal = _minimal(
        [(atom.element, place) for atom, place in placed], {one: own for one, own in basis.items() if own}
    )
    functions, seen, rows = [], Counter[tuple[int, str, str]](), set[int]()
    for number, _, shell, part in minimal.ao_labels(fmt=False):
        atom, momentum = placed[number][0], _SHELLS.index(shell[-1])
        lacking = next((own[momentum] for charges, own in _LEFT_OUT if elements.charge(atom.element) in charges), 0)
        seen[number, shell[-1], part] += 1
        functions.append((atom, f"{seen[number, shell[-1], part] + lacking + momentum}{shell[-1]}", _plain(part)))
    for label in labels:
        named = re.fullmatch(ATOMIC_LABEL, label)
        assert named is not None
        name, shell, part = named[1].lower(), named[2].lower(), _plain(named[3])
        own = {row: one[1:] for row, one in enumerate(functions) if name in _names_of(one[0])}
        if not (found := [row for row, (n, m) in own.items() if n == shell and part in ("", m)]):
            choices = [n + m for n, m in own.values() if n == shell] or [n for n, _ in own.values()]
            cure = f"its choices are {', '.join(dict.fromkeys(choices))}" if own else "check the element and its tag"
            raise deck.error(key, f"{quoted(label)} is no orbital of these atoms in the minimal basis; {cure}")
        rows.update(found)
    return minimal, sorted(rows)


def _names_of(atom: Any) -> tuple[str, str]:
    return atom.element.lower(), (atom.element + atom.tag).lower()


def _plain(component: str) -> str:
    return re.sub("[-^_ ]", "", component.lower())


def _minimal(atoms: list[tuple[str, Floats]], basis: Mapping[str, Any]) -> gto.Mole:
    minimal = gto.Mole(atom=atoms, unit="bohr", basis=basis)
    return minimal.build(dump_input=False, parse_arg=False, verbose=0, spin=None)


def _projector(minimal: gto.Mole, rows: list[int], mol: gto.Mole, orbitals: Floats) -> Floats:
    cross = gto.intor_cross("int1e_ovlp", minimal, mol)[rows] @ orbitals
    return cross.T @ np.linalg.solve(minimal.intor("int1e_ovlp")[np.ix_(rows, rows)], cross)
