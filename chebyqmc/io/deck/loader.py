"""From a file or a mapping to a checked Deck, or to one message about the first fault."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from chebyqmc.errors import InputError
from chebyqmc.io.deck.deck import Deck, known_keys
from chebyqmc.io.deck.messages import KeyPath, Origin, nearest, position, quoted
from chebyqmc.io.deck.overrides import apply_override
from chebyqmc.io.deck.reader import MAX_BYTES, parse_yaml, plain_tree
from chebyqmc.io.deck.rules import check_rules
from chebyqmc.io.deck.schema import UNION_TAGS, Occupied, Section
from chebyqmc.io.deck.species import with_system_inherited
from chebyqmc.io.files import read_text

DEFAULT_TRUNCATION = 2

# What other programs call our keys, where the spelling gives no clue.
_KNOWN_ELSEWHERE = {
    "geometry": "system.atoms",
    "molecule": "system",
    "irrep_nelec": "system.occupation",
    "frozen": "system.frozen_core",
    "mult": "system.multiplicity",
    "ex_level": "method.truncation",
    "tau": "projector.time_step",
    "walkers": "population.target",
    "nelecas": "electrons",
    "ncas": "orbitals",
}


def load_deck(
    source: str | Path | Mapping[str, Any], overrides: Sequence[str] = (), *, external_system: bool = False
) -> Deck:
    """Read a deck and apply `key.path=value` overrides. With `external_system`, it need not describe a molecule."""
    if isinstance(source, Mapping):
        origin = Origin()
        tree = plain_tree(source, origin)
    elif isinstance(source, str | os.PathLike):
        origin = Origin(Path(source))
        tree = plain_tree(parse_yaml(read_text(source, "deck", MAX_BYTES), origin), origin)
    else:
        raise InputError(f"a deck is the path of a YAML file or a dict, not {quoted(source)}")
    if not isinstance(tree, dict):
        raise origin.error((), "this is not a deck, which has sections such as `system:`; `chebyqmc init` writes one")
    for override in overrides:
        apply_override(tree, override, origin)
        tree = plain_tree(tree, origin)
    try:
        deck = Deck.model_validate(with_system_inherited(tree, origin))
    except ValidationError as faults:
        raise _first_fault(faults, origin, Deck) from None
    deck._origin = origin
    deck = _completed(deck)
    check_rules(deck, external_system)
    return deck


def parse_determinants(text: str, path: Path) -> tuple[tuple[Occupied, ...], Origin]:
    """A file that holds what `references.determinants` would, and the line of each determinant."""
    origin = Origin(path)
    try:
        return TypeAdapter(tuple[Occupied, ...]).validate_python(parse_yaml(text, origin)), origin
    except ValidationError as faults:
        raise _first_fault(faults, origin, Occupied) from None


def _completed(deck: Deck) -> Deck:
    """The deck with absolute paths, and the defaults that depend on other keys."""
    folder = Path() if deck.path is None else deck.path.parent

    def placed(section: Section, *keys: str) -> Any:
        paths = {key: getattr(section, key) for key in keys}
        return section.model_copy(update={key: (folder / path).absolute() for key, path in paths.items() if path})

    name, method = deck.method.name, dict[str, Any]()
    if "name" not in deck.method.model_fields_set and deck.references is not None:
        name = method["name"] = "mr-ccmc"
    if name in ("ccmc", "mr-ccmc") and deck.method.truncation is None:
        method["truncation"] = DEFAULT_TRUNCATION
    sections = {
        "system": placed(deck.system, "xyz", "fcidump"),
        "species": deck.species and {name: placed(one, "xyz", "fcidump") for name, one in deck.species.items()},
        "references": deck.references and placed(deck.references, "file"),
    }
    return deck.changed(method=method).model_copy(update=sections)


def _first_fault(faults: ValidationError, origin: Origin, model: type[Section]) -> InputError:
    # A mistyped key comes first, since it also explains the key that seems to be missing.
    fault = min(faults.errors(include_input=False), key=lambda fault: fault["type"] != "extra_forbidden")
    keys = tuple(position(key) if isinstance(key, int) else key for key in fault["loc"] if key not in UNION_TAGS)
    if fault["type"] == "extra_forbidden":
        return origin.error(keys, f"unknown key; {_suggestion(keys, model)}")
    if fault["type"] == "missing":
        return origin.error(keys, "is missing; add it")
    if fault["type"] == "dict_type":
        example = "{n: 2, n2: -1}" if keys == ("difference",) else "{n: {atoms: N 0 0 0}, n2: {xyz: n2.xyz}}"
        return origin.error(keys, f"expected an entry for each name, as in {example}")
    if fault["type"] == "tuple_type":
        return origin.error(keys, "expected a list, such as [{alpha: [1, 3], beta: [1, 3]}]")
    return origin.error(keys, fault["msg"].removeprefix("Value error, "))


def _suggestion(keys: KeyPath, model: type[Section]) -> str:
    """The key that was most likely meant: in this section, or in another."""
    key = keys[-1] if keys else ""
    section = tuple(part for part in keys[:-1] if not part.startswith("["))
    section = ("system", *section[2:]) if section[:1] == ("species",) else section
    beside = [known[-1] for known in known_keys(model) if known[:-1] == section]
    if key in _KNOWN_ELSEWHERE:
        return f"did you mean {_KNOWN_ELSEWHERE[key]}?"
    if homes := [".".join(known) for known in known_keys(model) if known[-1] == key]:
        return f"did you mean {' or '.join(homes)}? Check the section and the indentation"
    if guess := nearest(key, beside):
        return f"did you mean {guess}?"
    return f"the keys here are {', '.join(beside)}"
