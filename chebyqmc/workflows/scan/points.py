"""The deck of each point of a scan."""

import hashlib
import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from chebyqmc.errors import InputError
from chebyqmc.io.deck import Deck, load_deck, quoted
from chebyqmc.io.results.files import hashed_stem
from chebyqmc.workflows.identity import Identity, deck_identity
from chebyqmc.workflows.scan.bond import Bond
from chebyqmc.workflows.scan.values import parse_vary, thousands_warning


@dataclass(frozen=True)
class Point:
    value: str
    deck: Deck
    identity: Identity  # of the deck and its files, as they were when the scan began

    @property
    def stem(self) -> str:
        """A file name that depends on the value alone, so that a scan can be resumed with more points."""
        return self.value if re.fullmatch(r"[a-z0-9][a-z0-9.-]{0,39}", self.value) else hashed_stem(self.value)


@dataclass(frozen=True)
class Scan:
    stem: str  # the deck's
    key: str
    unit: str | None  # of the bond; None in a scan over a key of the deck
    points: tuple[Point, ...]
    warning: str | None = None  # on how the values were read
    reduced_mass: float | None = None  # in dalton, if the energies are the curve of a diatomic
    bohr_per_unit: float = 1.0
    is_from_atoms: bool = False  # they are a difference, of the molecule less its free atoms

    @property
    def name(self) -> str:
        return f"{self.stem}_{self.key}"


def make_scan(deck_path: Path, overrides: Sequence[str], vary: str) -> Scan:
    """Every deck is checked here, before any of them runs."""
    key, values = parse_vary(vary)
    warning = thousands_warning(vary)
    named = re.fullmatch(r"(?:species\.([^.]+)\.)?(bond.*)", key)
    bond = Bond(load_deck(deck_path, overrides), named[1], named[2]) if named else None
    points = []
    for value in values:
        changes = [*overrides, *(bond.overrides(value) if bond else [f"{key}={value}"])]
        try:
            deck = load_deck(deck_path, changes)
        except InputError as error:
            raise InputError(f"with --vary {key} at {quoted(value)}: {error}") from None
        if deck.run.seed is not None and key != "run.seed":  # one seed for all would correlate the points' errors
            deck = load_deck(deck_path, [*changes, f"run.seed={int(_digest(f'{deck.run.seed} {value}')[:12], 16)}"])
        points.append(Point(value, deck, deck_identity(deck)))
    if bond is None:
        return Scan(deck_path.stem, key, None, tuple(points), warning)
    of_curve = bond.reduced_mass, bond.bohr_per_unit, bond.is_from_atoms
    return Scan(deck_path.stem, key, bond.unit, tuple(points), warning, *of_curve)


def _digest(text: str) -> str:
    return hashlib.sha256(text.encode(errors="replace")).hexdigest()
