"""Atoms from a deck or an XYZ file. PySCF would evaluate this text as Python, so it only ever sees the numbers."""

import math
import re
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

import numpy as np
from pyscf.data import elements, nist
from pyscf.gto.mole import from_zmatrix

from chebyqmc.errors import InputError
from chebyqmc.io.deck import Deck, quoted
from chebyqmc.io.files import read_text

MAX_ATOMS = 512
_MAX_XYZ_BYTES = 1_000_000
_MAX_COORDINATE = 1e5
_CLOSEST = 0.05  # bohr
_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.IGNORECASE | re.ASCII)
_ATOM = re.compile(r"((?:ghost|x)[-_:]|ghost)?([a-z]{1,2})([-_@:^]?\d{1,4})?", re.IGNORECASE | re.ASCII)
_ELEMENTS = elements.ELEMENTS[1:]
_HEAVY_HYDROGEN = {"D": 2.014101778, "T": 3.016049281}  # dalton

_Fault = Callable[[int, str], InputError]  # makes the error for a row, counted from 0


class Atom(NamedTuple):
    element: str
    tag: str  # the digits of H1, by which an atom can have a basis of its own
    ghost: bool  # basis functions with no nucleus
    position: tuple[float, ...] = ()  # bohr
    isotope: str = ""  # D or T, which the electrons do not tell from H

    @property
    def mass(self) -> float:
        """In dalton. Unless another is named, it is that of the commonest isotope."""
        return _HEAVY_HYDROGEN.get(self.isotope) or elements.COMMON_ISOTOPE_MASSES[elements.charge(self.element)]


def read_atoms(deck: Deck) -> list[Atom]:
    """The atoms of system.atoms or system.xyz."""
    atoms, fault = _from_deck(deck) if deck.system.xyz is None else _from_xyz(deck.system.xyz)
    positions = np.array([atom.position for atom in atoms])
    if deck.system.unit == "angstrom":
        positions = positions * (1 / nist.BOHR)
    distances = np.linalg.norm(positions[:, None] - positions, axis=-1)
    for row, other in np.argwhere(np.tril(distances < _CLOSEST, -1)).tolist():
        raise fault(row, f"lies on top of atom {other + 1}; check the coordinates")
    return [atom._replace(position=tuple(xyz)) for atom, xyz in zip(atoms, positions.tolist(), strict=True)]


def read_number(word: str) -> float:
    """A plain decimal number, with Fortran's D or a typeset minus sign if need be."""
    plain = word.replace("\N{MINUS SIGN}", "-").replace("\N{EN DASH}", "-")
    if len(plain) > 100 or not _NUMBER.fullmatch(plain):
        raise ValueError(f"{quoted(word)} is not a number; write plain decimals such as 1.25, with no expressions")
    if not math.isfinite(number := float(plain.lower().replace("d", "e"))):
        raise ValueError(f"{quoted(word)} is too large; check its exponent")
    return number


def read_symbol(word: str) -> Atom:
    """An element as C, c, C1, ghost-C or 6."""
    if re.fullmatch(r"[0-9]{1,3}(\.0*)?", word) and 1 <= float(word) <= len(_ELEMENTS):
        return Atom(_ELEMENTS[int(float(word)) - 1], "", False)
    match = _ATOM.fullmatch(word)
    element = match[2].capitalize() if match else ""
    element, isotope = ("H", element) if element in _HEAVY_HYDROGEN else (element, "")
    if match is None or element not in _ELEMENTS:
        raise ValueError(f"{quoted(word)} is not an element; use a symbol such as C, or an atomic number")
    return Atom(element, (match[3] or "").lstrip("-_@:^"), bool(match[1]), isotope=isotope)


def _from_deck(deck: Deck) -> tuple[list[Atom], _Fault]:
    lines = (line.partition("#")[0] for line in (deck.system.atoms or "").splitlines())
    rows = [row.strip() for line in lines for row in line.split(";") if row.strip()]
    if not 1 <= len(rows) <= MAX_ATOMS:
        raise deck.error("system.atoms", f"lists {len(rows)} atoms; give from 1 to {MAX_ATOMS}")
    if len(rows) == 1 and rows[0].lower().endswith(".xyz"):
        raise deck.error("system.atoms", "takes the atoms themselves; name a file under system.xyz")

    def fault(row: int, text: str) -> InputError:
        return deck.error("system.atoms", f"atom {row + 1}, {quoted(rows[row])}: {text}")

    if len(rows[0].replace(",", " ").split()) == 1:
        return _from_z_matrix(rows, fault), fault
    return _from_cartesian(rows, fault, extra_columns=False), fault


def _from_xyz(path: Path) -> tuple[list[Atom], _Fault]:
    """A count, a comment and a line for each atom; or just the atoms."""
    lines = list(enumerate(read_text(path, "XYZ file", _MAX_XYZ_BYTES).split("\n"), start=1))
    filled = [(number, line.strip()) for number, line in lines if line.strip() and line.strip()[0] != "#"]
    count, extra_columns = None, False
    if filled and (match := re.fullmatch(r"([0-9]{1,9})([\s,;]*|\s+atoms?|\s*#.*)", filled[0][1], re.IGNORECASE)):
        count, comment_line = int(match[1]), filled[0][0] + 1
        comment = lines[comment_line - 1][1] if comment_line <= len(lines) else ""
        if _is_periodic(comment):
            raise InputError(f"{path}, line {comment_line}: periodic systems are not supported; give a molecule")
        filled, extra_columns = [(number, line) for number, line in filled if number > comment_line], True

    def fault(row: int, text: str) -> InputError:
        return InputError(f"{path}, line {filled[row][0]}: {text}")

    if count is not None and count < len(filled):
        raise fault(count, f"the file goes on after its {count} atoms; correct the count, or keep one geometry")
    if count is not None and count > len(filled):
        raise InputError(
            f"{path}: the first line promises {count} atoms, but {len(filled)} follow the comment line. "
            "The second line must be a comment, or blank"
        )
    if not 1 <= len(filled) <= MAX_ATOMS:
        raise InputError(f"{path} holds {len(filled)} atoms; give from 1 to {MAX_ATOMS}")
    rows = [line.partition("#")[0].replace(";", " ") for _, line in filled]
    return _from_cartesian(rows, fault, extra_columns), fault


def _is_periodic(comment: str) -> bool:
    """Extended XYZ says so with pbc="T T T", or with a lattice and no pbc."""
    pbc = re.search(r'\bpbc\s*=\s*["\[]([^"\]]*)', comment, re.IGNORECASE)
    return "t" in pbc[1].lower() if pbc else bool(re.search(r'\blattice\s*=\s*["\[]', comment, re.IGNORECASE))


def _words(row: str) -> list[str]:
    """Splits at spaces or commas, but never takes a decimal comma for a separator."""
    numbers = re.sub(r"^[^\s,]*[\s,]*", "", row.strip())
    if re.search(r"\d,\d", numbers) and any(re.search(r"[^\s,]\s+[^\s,]", part) for part in numbers.split(",")):
        raise ValueError("write decimals with a point, not a comma")
    return row.replace(",", " ").split()


def _from_cartesian(rows: list[str], fault: _Fault, extra_columns: bool) -> list[Atom]:
    atoms = []
    for index, row in enumerate(rows):
        try:
            words = _words(row)
            if len(words) < 4 or (len(words) > 4 and (not extra_columns or re.search(r"\d,\d", row))):
                raise ValueError("expected an element and x, y and z; put one atom on a line, or `;` between atoms")
            atom = read_symbol(words[0])
            if len(words) > 4 and words[1] in (f"{elements.charge(atom.element)}{end}" for end in ("", ".", ".0")):
                raise ValueError("the second column may be the nuclear charge or x; keep just the element, x, y and z")
            atoms.append(atom._replace(position=tuple(map(_coordinate, words[1:4]))))
        except ValueError as error:
            raise fault(index, str(error)) from None
    return atoms


def _coordinate(word: str) -> float:
    if abs(number := read_number(word)) > _MAX_COORDINATE:
        raise ValueError(f"{quoted(word)} is past the limit of {_MAX_COORDINATE:g}; check its exponent")
    return number


def _from_z_matrix(rows: list[str], fault: _Fault) -> list[Atom]:
    """Each row: element, then atom and distance, atom and angle, atom and dihedral, as far as earlier atoms allow."""
    atoms, lines = [], []
    for index, row in enumerate(rows):
        try:
            symbol, *words = _words(row) or [row]
            atoms.append(read_symbol(symbol))
            numbers, anchors = list(map(_coordinate, words)), min(index, 3)
            if len(numbers) != 2 * anchors or len(set(numbers[::2]) & set(range(1, index + 1))) != anchors:
                raise ValueError(
                    f"this row of a Z-matrix takes {anchors} different earlier atoms, each followed by a value; "
                    "or give x, y and z for every atom"
                )
            if (anchors > 0 and numbers[1] < _CLOSEST) or (anchors > 1 and not 0 < numbers[3] <= 180):
                raise ValueError("give a positive distance, and an angle above 0 and up to 180 degrees")
        except ValueError as error:
            raise fault(index, str(error)) from None
        lines.append(" ".join(["H", *map(repr, numbers)]))
    positions = [position for _, position in from_zmatrix("\n".join(lines))]
    for index, position in enumerate(positions):
        if not np.isfinite(position).all():
            raise fault(index, "refers to two atoms in the same place; check the earlier rows")
    return [atom._replace(position=tuple(xyz)) for atom, xyz in zip(atoms, positions, strict=True)]
