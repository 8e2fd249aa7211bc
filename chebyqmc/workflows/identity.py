"""A deck's identity, which checkpoints and the outcomes of a scan keep, and how two of them differ.

It holds every key that is set, as it was typed, with a digest in place of each file's name. Under "contents" it holds
what those keys mean that can be typed in several ways, or that name a file, and there the contents decide. The
first release kept no contents, so they are worked out from what it did keep.
"""

import hashlib
import json
import re
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from chebyqmc.core.machine import same_cpus_afterwards
from chebyqmc.errors import InputError
from chebyqmc.io.deck import Deck, entries
from chebyqmc.io.files import read_text

Identity = dict[str, Any]

CONTENTS = "contents"
_FAULT = "fault"  # among the contents, why the molecule has none
GEOMETRY = "system.atoms"  # among the contents, it stands for these too:
_PART_OF_GEOMETRY = ("system.xyz", "system.unit")
_SAME_POSITION = 1e-7  # bohr; the energy then differs by less than the smallest error bar


def deck_identity(deck: Deck) -> Identity:
    """What cannot be read has no contents, and is left for the set-up to report."""
    dumped = deck.model_dump(mode="json")
    typed = {
        f"{section}.{key}": _file_digest(value) if isinstance(value, Path) else dumped[section][key]
        for section, key, value in entries(deck)
    }
    if deck.species:
        return _with_species(deck, typed)
    molecule = _molecule_contents(next(iter(deck.members.values()), deck))  # a ladder's is that of any of its spins
    return typed | {CONTENTS: molecule | _label_contents(typed) | _reference_contents(deck)}


def _with_species(deck: Deck, typed: Identity) -> Identity:
    """Each has one digest, which takes the place of `system`."""
    identity = {key: value for key, value in typed.items() if not key.startswith("system.")}
    contents = _reference_contents(deck)
    for name in deck.species or ():
        own = deck_identity(deck.of_species(name))
        contents |= {_FAULT: fault} if (fault := own[CONTENTS].get(_FAULT)) else {}
        system = {key: value for key, value in (own | own[CONTENTS]).items() if key.startswith("system.")}
        if GEOMETRY in own[CONTENTS]:
            system = {key: value for key, value in system.items() if key not in _PART_OF_GEOMETRY}
            system[GEOMETRY] = [system[GEOMETRY]["elements"], _spelt(np.round(system[GEOMETRY]["positions"], 7))]
        identity[f"species.{name}"] = _digest(sorted(system.items()))
    return identity | {"difference": deck.difference, CONTENTS: contents}


def check_readable(identity: Identity) -> None:
    """Raises the fault that kept the molecule from being built, if there was one."""
    if _FAULT in identity[CONTENTS]:
        raise InputError(identity[CONTENTS][_FAULT])


def changed_keys(deck: Deck, now: Identity, then: Identity) -> list[str]:
    """The keys by which `deck`, whose identity is `now`, means something else than `then` did."""
    new, old = now[CONTENTS], then[CONTENTS] if CONTENTS in then else _contents_of_release(deck, now, then)
    known = [key for key in new if key in old and key != _FAULT]
    settled = {CONTENTS, *known, *(_PART_OF_GEOMETRY if GEOMETRY in known else ())}
    by_contents = [key for key in known if not _same(key, new[key], old[key])]
    by_spelling = [key for key in now | then if key not in settled and now.get(key) != then.get(key)]
    return by_contents + by_spelling or ["system"] * ((_FAULT in new) != (_FAULT in old))


def _same(key: str, one: Any, other: Any) -> bool:
    if key != GEOMETRY:
        return one == other
    return one["elements"] == other["elements"] and np.allclose(
        one["positions"], other["positions"], rtol=0, atol=_SAME_POSITION
    )


def _contents_of_release(deck: Deck, now: Identity, then: Identity) -> dict[str, Any]:
    if then.get("system.xyz") not in (None, now.get("system.xyz")):  # that file is gone, so its digest decides
        return _label_contents(then)
    typed = {key: then.get(f"system.{key}") for key in ("atoms", "unit", "basis", "ecp")}
    if all(now.get(f"system.{key}") == value for key, value in typed.items()):
        kept = (GEOMETRY, "system.basis", "system.ecp", _FAULT)
        return {key: value for key, value in now[CONTENTS].items() if key in kept} | _label_contents(then)
    system = deck.system.model_copy(update=typed | {"xyz": deck.system.xyz if "system.xyz" in then else None})
    return _molecule_contents(deck.model_copy(update={"system": system})) | _label_contents(then)


def _molecule_contents(deck: Deck) -> dict[str, Any]:
    """The atoms' positions in bohr, and digests of each atom's functions and core potential."""
    if deck.system.atoms is None and deck.system.xyz is None:
        return {}
    with same_cpus_afterwards():  # this loads PySCF
        from chebyqmc.chem.molecule import build_molecule, read_atoms
    try:
        with warnings.catch_warnings(action="ignore"):  # PySCF's, on a name that it does not know
            atoms, mol = read_atoms(deck), build_molecule(deck)
    except InputError as error:
        return {_FAULT: str(error)}
    labels = [label for label, _ in mol.atom]
    return {
        GEOMETRY: {
            "elements": ["ghost-" * atom.ghost + atom.element for atom in atoms],
            "positions": [list(atom.position) for atom in atoms],
        },
        "system.basis": _digest([sorted(map(_spelt, mol.basis[label])) for label in labels]),
        "system.ecp": _digest([_spelt(mol.ecp.get(label, [])) for label in labels]),
    }


def _spelt(numbers: Any) -> str:
    """Nested lists of numbers, with 1 and 1.0 alike."""
    return f"[{' '.join(map(_spelt, numbers))}]" if np.iterable(numbers) else f"{numbers:z.12g}"


def _label_contents(typed: Identity) -> dict[str, Any]:
    """Irreps in one spelling, and their electrons as [alpha, beta] wherever a count says no more than that."""

    def irrep(name: str) -> str:
        return re.sub(r"[_^\s]", "", name.lower().replace("''", '"'))

    def electrons(count: int | list[int]) -> int | list[int]:
        return [count // 2] * 2 if isinstance(count, int) and count % 2 == 0 else count

    contents: dict[str, Any] = {}
    if name := typed.get("system.irrep"):
        contents["system.irrep"] = irrep(name)
    if occupation := typed.get("system.occupation"):
        contents["system.occupation"] = {irrep(name): electrons(count) for name, count in occupation.items()}
    return contents


def _reference_contents(deck: Deck) -> dict[str, Any]:
    """The file of determinants without its comments, blank lines and spacing."""
    if deck.references is None or deck.references.file is None or not deck.references.file.is_file():
        return {}
    try:
        lines = re.sub("#.*", "", read_text(deck.references.file, "file of determinants")).lower().split("\n")
    except InputError:
        return {}
    return {"references.file": _digest([words for line in lines if (words := line.split())])}


def _digest(value: Any) -> str:
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()[:16]


def _file_digest(path: Path) -> str:
    try:
        if not path.is_file():  # reading a pipe would use it up
            return f"{path}, where there is no file"
        with path.open("rb") as stream:
            return f"a file with SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()[:16]}"
    except OSError as error:
        return f"{path}, which cannot be read ({error.strerror})"
