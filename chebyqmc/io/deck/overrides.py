"""`--set key.path=value`: one key of the deck replaced from the command line."""

from typing import Any

from chebyqmc.errors import InputError
from chebyqmc.io.deck.deck import known_keys
from chebyqmc.io.deck.messages import KeyPath, Origin, canonical, canonical_path, is_name, quoted
from chebyqmc.io.deck.reader import MAX_BYTES, MAX_DEPTH, parse_yaml


def apply_override(tree: dict[str, Any], override: str, origin: Origin) -> None:
    """Set the key in place. The value is YAML, and `null` removes the key."""
    path, equals, text = override.partition("=")
    keys = tuple(key.strip() for key in path.split("."))
    if not equals or not all(keys) or len(keys) > MAX_DEPTH or len(text) > MAX_BYTES:
        raise InputError(f"--set {quoted(override)}: write key.path=value, as in --set projector.order=5")
    if not text.strip():  # most often a shell variable that was never set
        raise InputError(f"--set {quoted(override)}: the value is missing; to remove the key, set it to null")
    origin.overridden.add(canonical_path(keys))
    value = parse_yaml(text, origin, keys)
    section = tree
    for depth, key in enumerate(keys[:-1], start=1):
        key = _as_spelt(keys[:depth], section)
        if isinstance(section.get(key), list):
            raise origin.error(keys, f"{'.'.join(keys[:depth])} is a list; set the whole of it")
        if not isinstance(section.get(key), dict):
            if value is None:  # there is nothing to remove
                if canonical_path(keys) not in known_keys():
                    raise origin.error(keys, "unknown key; check its spelling")
                return
            if section.get(key) is not None and canonical(key) != "orbitals":  # `hf` may give way to a CASSCF
                raise origin.error(keys, f"{'.'.join(keys[:depth])} is a single value; set the whole of it")
            section[key] = {}
            origin.overridden.add(canonical_path(keys[:depth]))
        section = section[key]
    section[_as_spelt(keys, section)] = value
    if value is None and is_name(keys):  # in a file, a species with no keys of its own is null too
        del section[keys[-1]]


def _as_spelt(keys: KeyPath, section: dict[str, Any]) -> str:
    """The deck's own spelling of the last key, if it has it."""
    alike = (present for present in section if canonical_path((*keys[:-1], present)) == canonical_path(keys))
    return next(alike, keys[-1])
