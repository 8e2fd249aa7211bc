"""Where each key of a deck came from, so that a message can point at it."""

import difflib
from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from chebyqmc.errors import InputError

KeyPath = tuple[str, ...]


def position(index: int) -> str:
    """A list's item as part of a KeyPath, counted from 1 as the user would."""
    return f"[{index + 1}]"


def canonical(key: str) -> str:
    """Keys ignore letter case, and take - or a space for _."""
    return key.strip().lower().replace("-", "_").replace(" ", "_")


def is_name(keys: KeyPath) -> bool:
    """Whether the last of these keys is the name of a species. A name is kept as it is spelt: CO is not Co."""
    return len(keys) == 2 and canonical(keys[0]) in ("species", "difference")


def canonical_path(keys: KeyPath) -> KeyPath:
    return tuple(key if is_name(keys[:depth]) else canonical(key) for depth, key in enumerate(keys, 1))


def nearest(word: str, known: Iterable[str]) -> str | None:
    """The known word that `word` most resembles, if any is close."""
    matches = difflib.get_close_matches(word[:100], list(known), n=1)
    return matches[0] if matches else None


def quoted(value: Any) -> str:
    """A user's value, short and printable, for a message."""
    if isinstance(value, dict | list):
        return "a mapping" if isinstance(value, dict) else "a list"
    text = repr(value)
    return text if len(text) <= 60 else f"{text[:57]}..."


@dataclass
class Origin:
    """The deck's file, the line of each key in it, and the keys that --set replaced."""

    path: Path | None = None
    lines: dict[KeyPath, int] = field(default_factory=dict)
    overridden: set[KeyPath] = field(default_factory=set)
    keys_of_species: dict[str, set[str]] = field(default_factory=dict)  # that each gives itself
    species: str | None = None  # whose keys stand as `system`

    @property
    def name(self) -> str:
        return "deck" if self.path is None else str(self.path)

    def error(self, keys: KeyPath, text: str) -> InputError:
        """The message `file, line N: key: text`. A key left to its default takes the line of its section."""
        if self.species is not None and keys[:1] == ("system",):
            if len(keys) == 1 or keys[1] in self.keys_of_species[self.species]:
                keys = ("species", self.species, *keys[1:])
            else:
                text = f"for the species {quoted(self.species)}: {text}"
        label = ".".join(keys).replace(".[", "[")
        if not label.isprintable() or len(label) > 80:
            label = quoted(label)
        return InputError(": ".join(part for part in (self._place(keys), label, text) if part))

    def _place(self, keys: KeyPath) -> str:
        keys = canonical_path(keys)
        outwards = [keys[:length] for length in range(len(keys), 0, -1)]
        if self.overridden.intersection(outwards):
            return f"{self.name}, --set"
        line = next((self.lines[enclosing] for enclosing in outwards if enclosing in self.lines), None)
        place = self.name if line is None else f"{self.name}, line {line}"
        changed_within = any(changed[: len(keys)] == keys for changed in self.overridden)
        return f"{place} with --set" if changed_within else place
