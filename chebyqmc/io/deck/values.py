"""The kinds of value that a deck holds, read as people type them.

Each function returns the annotation that makes pydantic read a field that way and describe it in the JSON Schema.
A reader takes text from YAML or an object from Python, and raises ValueError with the cure.
"""

import math
import os
import re
import unicodedata
from collections.abc import Callable
from dataclasses import dataclass
from decimal import Decimal
from itertools import pairwise
from pathlib import Path
from typing import Any

from pydantic_core import core_schema

from chebyqmc.core.units import PER_HARTREE
from chebyqmc.io.deck.messages import nearest, quoted

MAX_ORBITALS = 256  # as in core/hamiltonian, which is not imported because it loads NumPy
ATOMIC_LABEL = r"([A-Za-z][A-Za-z0-9_@-]{0,20}) ([1-7][spdfSPDF])([-^_xyzXYZ2]{0,8})"  # atoms, shell, component

_DASHES = str.maketrans(dict.fromkeys("\u2010\u2011\u2012\u2013\u2014\u2212", "-"))
_NUMBER = r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eEdD][+-]?[0-9]{1,4})?"
_GROUPED = r"[1-9][0-9]{0,2}(?:[,_ '][0-9]{3})+(?:\.0+)?"
_SECONDS_IN = {
    **dict.fromkeys(("s", "sec", "secs", "second", "seconds"), 1),
    **dict.fromkeys(("m", "min", "mins", "minute", "minutes"), 60),
    **dict.fromkeys(("h", "hr", "hrs", "hour", "hours"), 3600),
    **dict.fromkeys(("d", "day", "days"), 86400),
}
_PER_HARTREE = {  # by their spellings in lower case, without spaces
    **dict.fromkeys(("", "hartree", "hartrees", "eh", "ha", "au", "a.u."), 1.0),
    **dict.fromkeys(("millihartree", "millihartrees", "meh", "mha", "mh"), 1e3),
    **dict.fromkeys(("kcal/mol", "kcal/mole", "kcalmol-1", "kcal"), PER_HARTREE["kcal/mol"]),
    **dict.fromkeys(("kj/mol", "kj/mole", "kjmol-1", "kj"), PER_HARTREE["kJ/mol"]),
    **dict.fromkeys(("percm", "cm-1", "/cm", "1/cm", "wavenumbers"), PER_HARTREE["per cm"]),
    "ev": PER_HARTREE["eV"],
    "mev": 1e3 * PER_HARTREE["eV"],
}
_MOST_FROZEN, _MOST_RUNGS = 10_000, 50
_LEAST_BYTES = 1 << 20  # a smaller bare number was surely meant in another unit
_TRUTH = {"true": True, "yes": True, "on": True, "1": True, "false": False, "no": False, "off": False, "0": False}


@dataclass(frozen=True, eq=False)
class Kind:
    """How a value is read, and its JSON Schema."""

    read: Callable[[Any], Any]
    json_schema: dict[str, Any]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        return core_schema.no_info_plain_validator_function(self.read)

    def __get_pydantic_json_schema__(self, schema: Any, handler: Any) -> dict[str, Any]:
        return dict(self.json_schema)


def _typed(value: Any) -> str:
    """A scalar as text, with a word processor's dashes undone; empty for anything else."""
    if isinstance(value, int) and value.bit_length() > 1000:
        raise ValueError("this number is far too large")
    return str(value).strip().translate(_DASHES) if isinstance(value, str | int | float) else ""


def _decimal(value: Any, counted: bool) -> Decimal:
    """The exact value of a number. Only things that are counted take thousands separators: 1,500 may mean 1.5."""
    typed = _typed(value)
    if counted and re.fullmatch(_GROUPED, typed):
        typed = re.sub("[,_ ']", "", typed)
    elif counted and isinstance(value, str) and re.fullmatch(r"[1-9][0-9]{0,2}(\.[0-9]{3})+", typed):
        raise ValueError(f"{quoted(value)} is ambiguous; for thousands write {typed.replace('.', '')[:60]}")
    if len(typed) > 100 or not re.fullmatch(_NUMBER, typed):
        cure = "; the decimal mark is a point" if re.fullmatch(r"[-+0-9]+,[-+0-9eE]+", typed) else ""
        raise ValueError(f"expected a number, not {quoted(value)}{cure}")
    return Decimal(typed.lower().replace("d", "e"))


def _numeric_schema(kind: str, **bounds: float) -> dict[str, Any]:
    return {"anyOf": [{"type": kind, **bounds}, {"type": "string", "pattern": "^[-+.0-9][-+.,_ '0-9eEdD]*$"}]}


def integer(lowest: int, highest: int) -> Kind:
    """A whole number within inclusive bounds: 2000000, 2e6 or 2,000,000."""

    def read(value: Any) -> int:
        exact = _decimal(value, counted=True)
        if not lowest <= exact <= highest or exact != int(exact):
            raise ValueError(f"expected a whole number from {lowest:,} to {highest:,}, not {quoted(value)}")
        return int(exact)

    return Kind(read, _numeric_schema("integer", minimum=lowest, maximum=highest))


def real(lowest: float, highest: float, *, counted: bool = False) -> Kind:
    """A number within inclusive bounds."""

    def read(value: Any) -> float:
        number = float(_decimal(value, counted))
        if not lowest <= number <= highest:
            raise ValueError(f"expected a number from {lowest:g} to {highest:g}, not {quoted(value)}")
        return number

    return Kind(read, _numeric_schema("number", minimum=lowest, maximum=highest))


def energy(lowest: float, highest: float) -> Kind:
    """In hartree, from a bare number or one with its unit."""

    def read(value: Any) -> float:
        typed = re.fullmatch(rf"({_NUMBER})\s*([a-zA-Z/].*|(?<=\s)1/cm)", _typed(value)[:100])
        if typed is None or re.fullmatch(_NUMBER, _typed(value)):
            return real(lowest, highest).read(value)
        unit = re.sub(r"[\s^]", "", unicodedata.normalize("NFKC", typed[2]).translate(_DASHES).lower())
        if unit not in _PER_HARTREE or re.fullmatch(r".*[0-9.]1/cm", typed[0]):  # 501/cm may be 50 1/cm
            raise ValueError(f"{quoted(value)} has no known unit; write a number and {', '.join(PER_HARTREE)} or mEh")
        if not lowest <= (number := float(_decimal(typed[1], counted=False)) / _PER_HARTREE[unit]) <= highest:
            raise ValueError(f"{quoted(value)} is {number:.2g} hartree; give from {lowest:g} to {highest:g} hartree")
        return number

    with_unit = {"type": "string", "pattern": "^[+.0-9]"}
    return Kind(read, {"anyOf": [{"type": "number", "minimum": lowest, "maximum": highest}, with_unit]})


def choice(*names: str, **synonyms: str) -> Kind:
    """One of the names, in any letter case and with or without hyphens, dots and accents."""
    spellings = {name.replace("-", ""): name for name in names} | synonyms

    def read(value: Any) -> str:
        typed = re.sub("[-_. \u0300-\u036f]", "", unicodedata.normalize("NFD", _typed(value).lower()))
        if typed in spellings:
            return spellings[typed]
        guess = nearest(typed, spellings)
        cure = f"did you mean {spellings[guess]}? The choices are" if guess else "the choices are"
        raise ValueError(f"{quoted(value)} is not known; {cure} {', '.join(names)}")

    return Kind(read, {"enum": [*names, *map(str.upper, names)]})


def _read_flag(value: Any) -> bool:
    if (truth := _TRUTH.get(_typed(value).lower())) is None:
        raise ValueError(f"expected true or false, not {quoted(value)}")
    return truth


def _read_text(value: Any) -> str:
    if isinstance(value, bool) or not (typed := _typed(value)):
        raise ValueError(f"expected text, not {quoted(value)}")
    if not "".join(typed.split()).isprintable():
        raise ValueError(f"remove the control characters from {quoted(value)}")
    return typed


def _read_path(value: Any) -> Path:
    if not isinstance(value, str) or not value.strip() or "\0" in value:
        raise ValueError(f"expected the name of a file, not {quoted(value)}")
    return Path(os.path.expanduser(value.strip()))


def _read_duration(value: Any) -> float:
    """Seconds, from 90, 90s, 20m, 1h30m, 12:00:00 or Slurm's 2-12:00:00."""
    typed = _typed(value).lower() if len(_typed(value)) <= 100 else ""
    part = r"([0-9]+(?:\.[0-9]*)?|\.[0-9]+) *([a-z]+) *"
    parts = re.findall(part, typed)
    seconds = math.nan
    if clock := re.fullmatch(r"(?:([0-9]+)-)?([0-9]+):([0-5]?[0-9]):([0-5]?[0-9])", typed):
        seconds = sum(
            float(count or 0) * unit for count, unit in zip(clock.groups(), (86400, 3600, 60, 1), strict=True)
        )
    elif re.fullmatch(r"[0-9]+:[0-9]+", typed):
        raise ValueError(f"{quoted(value)} could be hours or minutes; write {typed}:00 or 0:{typed}")
    elif re.fullmatch(_NUMBER, typed):
        seconds = float(_decimal(typed, counted=False))
    elif not re.sub(part, "", typed) and all(unit in _SECONDS_IN for _, unit in parts):
        seconds = sum(float(count) * _SECONDS_IN[unit] for count, unit in parts)
    if not 0 < seconds < math.inf:
        raise ValueError(f"expected a time above zero, such as 90s, 20m, 12h or 12:00:00, not {quoted(value)}")
    return seconds


def _read_size(value: Any) -> float:
    """Bytes, from 800M or 16G. As schedulers count them, in powers of 1024."""
    if isinstance(value, int | float) and _LEAST_BYTES <= value < math.inf:
        return float(value)
    size = re.fullmatch(r"([0-9]{1,15}(?:\.[0-9]{1,9})?) *(?:([kmgt])(?:i?b)?)?", _typed(value).lower())
    count = float(size[1]) * 1024 ** " kmgt".index(size[2] or " ") if size else 0
    if count < _LEAST_BYTES:
        raise ValueError(f"expected a size with its unit, such as 800M or 16G, not {quoted(value)}")
    return count


def _read_forcing(value: Any) -> float | str:
    typed = _typed(value).lower()
    if typed == "critical":
        return typed
    if typed in ("none", "off", "false", "no"):
        return 0.0
    if not re.match(r"[-+.0-9]", typed):
        raise ValueError(f"expected critical, or a number (0 for none), not {quoted(value)}")
    return real(0, 1e6).read(value)


def _read_frozen_core(value: Any) -> int | str:
    if _typed(value).lower() == "auto":
        return "auto"
    if not re.match(r"[-+.0-9]", _typed(value)):
        raise ValueError(f"expected a number of orbitals, or auto for the chemical core, not {quoted(value)}")
    return integer(0, _MOST_FROZEN).read(value)


def _read_multiplicity(value: Any) -> int | tuple[int, ...]:
    """One, or those of a ladder, ascending."""
    if not isinstance(value, list | tuple):
        if isinstance(value, str) and re.fullmatch(r"[0-9]+(?: *[, ] *[0-9]+)+", _typed(value)):
            raise ValueError(f"put several multiplicities in brackets, as in [1, 3, 5], not {quoted(value)}")
        return _MULTIPLICITY.read(value)
    if not 0 < len(value) <= _MOST_RUNGS:
        raise ValueError(f"a ladder has up to {_MOST_RUNGS} multiplicities, as in [1, 3, 5], and this has {len(value)}")
    ladder = sorted(map(_MULTIPLICITY.read, value))
    for lower, higher in pairwise(ladder):
        if lower == higher:
            raise ValueError(f"multiplicity {lower} is listed twice")
        if (higher - lower) % 2:
            raise ValueError(
                f"one number of electrons cannot have both {lower} and {higher}; list only odd or only even"
            )
    return tuple(ladder) if len(ladder) > 1 else ladder[0]


def _read_weight(value: Any) -> float:
    """A number, or a fraction such as -1/2."""
    numerator, is_fraction, denominator = _typed(value).partition("/")
    weight = real(-1000, 1000).read(numerator if is_fraction else value)
    if not weight:
        raise ValueError("a weight of zero leaves the species out; remove it here and under `species`")
    return weight / integer(1, 1000).read(denominator) if is_fraction else weight


def _read_atoms(value: Any) -> str:
    """Text with an atom a line. A list may hold lines, [C, 0, 0, 0] or PySCF's [C, [0, 0, 0]]."""

    def words(item: Any) -> str:
        return " ".join(map(words, item)) if isinstance(item, list) else _read_text(item)

    return _read_text("\n".join(map(words, value)) if isinstance(value, list) else value)


def _read_per_element(value: Any) -> str | dict[str, str]:
    if isinstance(value, dict) and value:
        return {element: _read_text(name) for element, name in value.items()}
    return _read_text(value)


def _read_occupation(value: Any) -> dict[str, int | tuple[int, int]]:
    if not isinstance(value, dict) or not value:
        raise ValueError(f"expected electrons per irrep, such as {{A1: 6, B1: 2, B2: [1, 0]}}, not {quoted(value)}")
    count = integer(0, 1000).read
    occupation: dict[str, int | tuple[int, int]] = {}
    for irrep, electrons in value.items():
        pair = isinstance(electrons, list) and len(electrons) == 2
        try:
            occupation[irrep] = (count(electrons[0]), count(electrons[1])) if pair else count(electrons)
        except ValueError as fault:
            raise ValueError(f"{quoted(irrep)} takes a count or [alpha, beta]: {fault}") from None
    return occupation


def read_orbitals(value: Any) -> tuple[int, ...]:
    """Distinct orbitals counted from 1, ascending, from a list of numbers and ranges such as [1-4, 7]."""
    if not isinstance(value, list):
        raise ValueError(f"expected a list of orbitals, such as [1, 2, 3], not {quoted(value)}")
    orbitals: set[int] = set()
    for item in value:
        span = re.fullmatch(r"([0-9]{1,9})(?:\.0)?(?: *- *([0-9]{1,9}))?", _typed(item))
        if not span:
            raise ValueError(f"{quoted(item)} is not an orbital; write numbers and ranges, with commas: [1-4, 7]")
        first, last = int(span[1]), int(span[2] or span[1])
        if not 1 <= first <= last <= MAX_ORBITALS:
            raise ValueError(f"orbitals are counted from 1 up to at most {MAX_ORBITALS}, so {quoted(item)} cannot be")
        if repeated := orbitals.intersection(range(first, last + 1)):
            raise ValueError(f"orbital {min(repeated)} is listed twice")
        orbitals.update(range(first, last + 1))
    return tuple(sorted(orbitals))


def _read_active_orbitals(value: Any) -> int | tuple[int, ...] | tuple[str, ...] | str:
    if _typed(value).lower() == "auto":
        return "auto"
    if isinstance(value, list) and any(re.search("[a-zA-Z]", _typed(item)) for item in value):
        return tuple(dict.fromkeys(map(_read_atomic_label, value)))
    if value == [] or (isinstance(value, str) and not re.fullmatch(_NUMBER, _typed(value))):
        lists = "a list in brackets such as [3, 4, 6-9] or [Fe 3d, S 3p]"
        raise ValueError(f"expected a count, auto, or {lists}, not {quoted(value or '[]')}")
    return read_orbitals(value) if isinstance(value, list) else integer(1, MAX_ORBITALS).read(value)


def _read_atomic_label(value: Any) -> str:
    if not re.fullmatch(ATOMIC_LABEL, typed := " ".join(_typed(value).split())):
        raise ValueError(f"{quoted(value)} is no atomic label; write an element and a shell, as in [Fe 3d, C 2pz]")
    return typed


_STRING = {"type": "string"}
_COUNT = {"type": "integer", "minimum": 0}
_ORBITAL = {"type": "integer", "minimum": 1, "maximum": MAX_ORBITALS}
_ORBITALS = {"type": "array", "items": {"anyOf": [_ORBITAL, {"type": "string", "pattern": "^[0-9]+ *- *[0-9]+$"}]}}
_LABELS = {"type": "array", "items": {"type": "string", "pattern": f"^{ATOMIC_LABEL}$"}}
_PAIR = {"type": "array", "items": _COUNT, "minItems": 2, "maxItems": 2}
_MULTIPLICITY = integer(1, MAX_ORBITALS + 1)

FLAG = Kind(_read_flag, {"anyOf": [{"type": "boolean"}, {"enum": ["yes", "no", "on", "off"]}]})
LABEL = Kind(_read_text, {"type": ["string", "integer"]})
PATH = Kind(_read_path, _STRING)
SIZE = Kind(_read_size, {"type": ["string", "number"]})
DURATION = Kind(_read_duration, {"type": ["string", "number"]})
FORCING = Kind(_read_forcing, {"anyOf": [{"enum": ["critical", "none"]}, _numeric_schema("number", minimum=0)]})
FROZEN_CORE = Kind(_read_frozen_core, {"anyOf": [{"enum": ["auto"]}, *integer(0, _MOST_FROZEN).json_schema["anyOf"]]})
MULTIPLICITY = Kind(
    _read_multiplicity,
    {"anyOf": [*_MULTIPLICITY.json_schema["anyOf"], {"type": "array", "items": _MULTIPLICITY.json_schema}]},
)
WEIGHT = Kind(_read_weight, {"type": ["number", "string"]})
ATOMS = Kind(_read_atoms, {"type": ["string", "array"]})
PER_ELEMENT = Kind(_read_per_element, {"anyOf": [_STRING, {"type": "object", "additionalProperties": _STRING}]})
OCCUPATION = Kind(_read_occupation, {"type": "object", "additionalProperties": {"anyOf": [_COUNT, _PAIR]}})
ORBITALS = Kind(read_orbitals, _ORBITALS)
ACTIVE_ORBITALS = Kind(_read_active_orbitals, {"anyOf": [_ORBITAL, _ORBITALS, {"enum": ["auto"]}, _LABELS]})
