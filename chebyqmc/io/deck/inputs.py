"""The files that a deck reads."""

import os
from collections.abc import Iterator
from pathlib import Path
from typing import Any

from chebyqmc.io.deck.deck import Deck
from chebyqmc.io.deck.schema import Section


def entries(deck: Deck) -> Iterator[tuple[str, str, Any]]:
    """The section, the key and the value of each key that is set."""
    for name, section in deck:
        if isinstance(section, Section):
            yield from ((name, key, value) for key, value in section if value is not None)


def file_named(deck: Deck, entry: str) -> Path | None:
    """The file that an entry of system.basis or system.ecp names. None for a name in the library, or its own lines."""
    path = (Path() if deck.path is None else deck.path.parent) / entry
    return path if "\n" not in entry and os.path.isfile(path) else None


def basis_files(deck: Deck) -> list[Path]:
    """Those named under system.basis and system.ecp."""
    if deck.species:
        return [path for name in deck.species for path in basis_files(deck.of_species(name))]
    given = [value for value in (deck.system.basis, deck.system.ecp) if value is not None]
    names = [name for value in given for name in (value.values() if isinstance(value, dict) else [value])]
    return [path for name in names if (path := file_named(deck, name))]


def input_files(deck: Deck) -> list[Path]:
    """Every one, the deck's own included."""
    if deck.species:
        return [path for name in deck.species for path in input_files(deck.of_species(name))]
    named = (deck.path, *(value for _, _, value in entries(deck)))
    return [*(path for path in named if isinstance(path, Path)), *basis_files(deck)]
