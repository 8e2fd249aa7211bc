"""Basis sets and effective core potentials, by name or in NWChem's format.

PySCF evaluates basis text as Python when a number fails to parse, and lends one element's functions to another that
the text lacks. So names are looked up in its library only, and text is checked and split by element here first.
"""

import re
from collections.abc import Iterable
from itertools import groupby
from typing import Any

from pyscf import gto
from pyscf.gto.basis import parse_nwchem, parse_nwchem_ecp

from chebyqmc.chem.molecule.geometry import Atom, read_number, read_symbol
from chebyqmc.chem.molecule.library import PYSCF_REFUSALS, library_basis, library_ecp, potential_name, squeezed
from chebyqmc.io.deck import Deck, file_named, nearest, quoted
from chebyqmc.io.files import read_text

_MAX_FILE_BYTES = 5_000_000


def own_entry(deck: Deck, atom: Atom) -> bool:
    """Whether a basis or an ECP is given for this atom's tag, as in {H1: cc-pvtz}."""
    keys = (*_entries(deck, "basis"), *_entries(deck, "ecp"))
    return bool(atom.tag) and atom.element + atom.tag in keys


def load_basis(deck: Deck, atom: Atom) -> list[Any]:
    """The atom's shells in PySCF's internal form."""
    given, _ = _entry(deck, "basis", atom)
    if given is None:
        raise deck.error("system.basis", f"names no basis for {atom.element}; add one, or one under `default`")
    if (text := _text_of(deck, "basis", given)) is not None:
        shells = _parse(deck, "basis", text, atom.element)
    else:
        shells = library_basis(given, atom.element)
    if shells:
        return shells
    if text is not None or any(library_basis(given, element) for element in ("H", "C", "Cu", "I", "Au")):
        raise deck.error(
            "system.basis",
            f"{quoted(given)} has no functions for {atom.element}; choose another basis, "
            f"or one for each element, as in {{{atom.element}: def2-svp, default: cc-pvdz}}",
        )
    raise _unknown(deck, "basis", given)


def load_ecp(deck: Deck, atom: Atom) -> list[Any]:
    """The atom's core potential, empty if it has none."""
    given, by_name = _entry(deck, "ecp", atom)
    potential: list[Any] | None = []
    if given is not None and (text := _text_of(deck, "ecp", given)) is not None:
        potential = _parse(deck, "ecp", text, atom.element)
    elif given is not None:
        potential = library_ecp(given, atom.element)
    if potential is None:
        raise _unknown(deck, "ecp", str(given))
    if by_name and not potential:
        raise deck.error("system.ecp", f"{quoted(given)} has no potential for {atom.element}; remove it or change it")
    return potential


def basis_name(deck: Deck, atom: Atom) -> str:
    """The library's name for the atom's basis, or "" if it is a file or text."""
    given = str(_entry(deck, "basis", atom)[0])
    return given if _text_of(deck, "basis", given) is None else ""


def intended_ecp(deck: Deck, atom: Atom) -> list[Any]:
    """The potential that comes with the atom's basis, in the library or in the same text. Empty if none does."""
    given = str(_entry(deck, "basis", atom)[0])
    if (text := _text_of(deck, "basis", given)) is not None:
        return _parse(deck, "ecp", text, atom.element)
    return library_ecp(potential_name(given, atom.element), atom.element) or []


def _entries(deck: Deck, key: str) -> dict[str, str]:
    """The deck's entries under "default", an element, or an element with a tag."""
    given = getattr(deck.system, key)
    if not isinstance(given, dict):
        return {} if given is None else {"default": given}
    entries = {}
    for name, value in given.items():
        try:
            entries["default" if name.lower() == "default" else "".join(read_symbol(name)[:2])] = value
        except ValueError as error:
            raise deck.error(f"system.{key}", str(error)) from None
    if len(entries) < len(given):
        raise deck.error(f"system.{key}", "names an element twice; keep one")
    return entries


def _entry(deck: Deck, key: str, atom: Atom) -> tuple[str | None, bool]:
    """The entry that applies to the atom, and whether it names the atom's element."""
    entries = _entries(deck, key)
    named = entries.get(atom.element + atom.tag, entries.get(atom.element))
    return named or entries.get("default"), named is not None


def _text_of(deck: Deck, key: str, given: str) -> str | None:
    """The entry's own lines, or those of the file that it names. None if it is a name in the library."""
    if "\n" in given:
        return given
    path = file_named(deck, given)
    return read_text(path, f"{key} file", _MAX_FILE_BYTES) if path else None


def _unknown(deck: Deck, key: str, name: str) -> Exception:
    close = nearest(squeezed(name), gto.basis.ALIAS)
    cure = f"did you mean {close}?" if close else f"use a name such as {'cc-pvdz' if key == 'basis' else 'def2-svp'}"
    return deck.error(f"system.{key}", f"{quoted(name)} is neither in PySCF's library nor a file; {cure}")


def _parse(deck: Deck, key: str, text: str, element: str) -> list[Any]:
    """The element's basis or ECP from NWChem text, which may hold both; empty if it is not there."""
    try:
        lines = _lines_of(text.splitlines(), element, in_ecp_block=key == "ecp")
        if not lines:
            return []
        if key == "ecp":
            return parse_nwchem_ecp.parse("\n".join(lines))
        shells = parse_nwchem.parse("\n".join(lines), optimize=False)
        for _, *primitives in shells:
            if len({len(row) for row in primitives}) != 1 or min(row[0] for row in primitives) <= 0:
                raise ValueError(f"each line of a shell of {element} needs a positive exponent and its coefficients")
        return _generally_contracted(shells)
    except PYSCF_REFUSALS as error:
        reason = error if isinstance(error, ValueError) else f"the lines for {element} are incomplete"
        raise deck.error(f"system.{key}", f"cannot be read in NWChem's format: {reason}") from None


def _generally_contracted(shells: list[Any]) -> list[Any]:
    """Neighbours with the same exponents become one shell, whose primitive integrals are then worked out once."""
    joined = []
    for (momentum, exponents), alike in groupby(shells, lambda shell: (shell[0], [row[0] for row in shell[1:]])):
        rows = zip(exponents, *(shell[1:] for shell in alike), strict=True)
        joined.append([momentum, *([exponent, *(c for row in own for c in row[1:])] for exponent, *own in rows)])
    return joined


def _lines_of(lines: Iterable[str], element: str, in_ecp_block: bool) -> list[str]:
    """The element's lines of one kind, with every number rewritten by us."""
    kept, owner, is_ecp = [], None, False
    for number, line in enumerate(lines, start=1):
        first, *rest = line.partition("#")[0].split() or [""]
        try:
            if first.upper() in ("BASIS", "ECP", "SO", "END"):
                owner, is_ecp = ("" if first.upper() == "SO" else None), first.upper() == "ECP"
            elif first[:1].isalpha() and owner != "":
                if not re.fullmatch(r"[a-z]|sp|ul|nelec [0-9]{1,3}", " ".join(rest).lower()):
                    raise ValueError("expected an element and a shell, as in `C S`")
                owner, is_ecp = read_symbol(first).element, is_ecp or rest[0].lower() == "nelec"
                kept += [" ".join([owner, *rest])] * (owner == element and is_ecp == in_ecp_block)
            elif first and owner != "":
                numbers = [f"{read_number(word):.17g}" for word in (first, *rest)]
                if owner is None or len(numbers) < 2:
                    raise ValueError("expected an exponent and its coefficients, under a line such as `C S`")
                kept += [" ".join(numbers)] * (owner == element and is_ecp == in_ecp_block)
        except ValueError as error:
            raise ValueError(f"line {number}: {error}") from None
    return kept
