"""References named one by one, in `references.determinants` or in `references.file`."""

import re
from collections.abc import Callable, Sequence
from pathlib import Path

import numpy as np
from numpy.typing import NDArray

from chebyqmc.chem.references.limits import MAX_FILE_BYTES, MAX_REFERENCES, MAX_YAML_FILE_BYTES
from chebyqmc.errors import InputError
from chebyqmc.io.deck import Deck, Occupied, ReferencesSection, parse_determinants, position, quoted
from chebyqmc.io.files import read_text

Blame = Callable[[int, str], InputError]  # the error for the determinant at this position

_WITH_ALPHA, _WITH_BETA = b"2au+", b"2bd-"


def listed_determinants(deck: Deck, references: ReferencesSection, primary: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Occupations as (determinant, spin, orbital), in the order given, each with the primary's electron counts."""
    if references.file is None:
        return _from_lists(
            references.determinants or (),
            primary,
            lambda index, text: deck.error(f"references.determinants.{position(index)}", text),
        )
    path = references.file
    try:
        text = read_text(path, "file of determinants", MAX_FILE_BYTES)
    except InputError as error:
        raise deck.error("references.file", str(error)) from None
    if text.count("\n") > 2 * MAX_REFERENCES:  # before any work for each line, with room for comments
        raise _too_many(path)
    uncommented = re.sub("#.*", "", text).lower()
    if not uncommented.strip():
        raise deck.error("references.file", f"{path} holds no determinants; write one on each line, as in 22ab00")
    if ":" not in uncommented:
        return _from_strings(uncommented, path, primary)
    if len(text) > MAX_YAML_FILE_BYTES:
        raise InputError(
            f"{path}: a YAML list may have {MAX_YAML_FILE_BYTES:,} bytes; "
            "write a longer one as a line such as 22ab00 for each determinant"
        )
    determinants, origin = parse_determinants(text, path)
    return _from_lists(determinants, primary, lambda index, text: origin.error((position(index),), text))


def as_lines(references: NDArray[np.bool_]) -> str:
    """In the form that `references.file` reads."""
    characters = np.frombuffer(b"0ab2", np.uint8)[references[:, 0] + 2 * references[:, 1].astype(np.uint8)]
    length = np.flatnonzero(references.any(axis=(0, 1)))[-1] + 1
    return "".join(f"{line.tobytes().decode()}\n" for line in characters[:, :length])


def _too_many(path: Path) -> InputError:
    return InputError(f"{path}: over the limit of {MAX_REFERENCES:,} references; keep the most important")


def _from_lists(determinants: Sequence[Occupied], primary: NDArray[np.bool_], blame: Blame) -> NDArray[np.bool_]:
    orbitals = primary.shape[1]
    occupations = np.zeros((len(determinants), 2, orbitals), dtype=bool)
    for index, determinant in enumerate(determinants):
        for spin, numbers in enumerate((determinant.alpha, determinant.beta)):
            if numbers and numbers[-1] > orbitals:
                raise blame(index, f"there is no orbital {numbers[-1]}; the correlated ones are 1 to {orbitals}")
            occupations[index, spin, [number - 1 for number in numbers]] = True
    _check_electrons(occupations, primary, blame)
    return occupations


def _from_strings(text: str, path: Path, primary: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Lines such as 22ab00: a character for each correlated orbital from the first. Those not reached are empty."""
    lines = text.replace(" ", "").replace("\t", "").split("\n")
    strings = list(filter(None, lines))
    if len(strings) + 1 > MAX_REFERENCES:
        raise _too_many(path)

    def blame(index: int, text: str) -> InputError:
        line_numbers = [number for number, line in enumerate(lines, start=1) if line]
        return InputError(f"{path}, line {line_numbers[index]}: {text}")

    length, orbitals = len(strings[0]), primary.shape[1]
    for index, string in enumerate(strings):
        if string.strip("20abud+-"):
            raise blame(
                index,
                f"{quoted(string)} is not a determinant; write 2, a, b or 0 for each orbital, as in 22ab00, "
                "or a YAML list of `- {alpha: [1, 2, 3], beta: [1, 2, 4]}`",
            )
        if len(string) > orbitals:
            raise blame(index, f"{len(string)} orbitals, but only {orbitals} are correlated; omit the frozen ones")
        if len(string) != length:  # a spreadsheet drops leading zeros, which would shift every orbital
            raise blame(index, f"{len(string)} orbitals, but the first determinant has {length}; give the same")
    characters = np.frombuffer("".join(strings).encode(), dtype=np.uint8).reshape(len(strings), length)
    occupations = np.zeros((len(strings), 2, orbitals), dtype=bool)
    for spin, marks in enumerate((_WITH_ALPHA, _WITH_BETA)):
        occupations[:, spin, :length] = np.isin(np.arange(256), list(marks))[characters]
    _check_electrons(occupations, primary, blame)
    return occupations


def _check_electrons(occupations: NDArray[np.bool_], primary: NDArray[np.bool_], blame: Blame) -> None:
    found, expected = occupations.sum(axis=2), primary.sum(axis=1)
    wrong = np.flatnonzero((found != expected).any(axis=1))
    if wrong.size:
        alpha, beta = found[wrong[0]]
        raise blame(
            int(wrong[0]),
            f"{alpha} alpha and {beta} beta electrons, but the primary reference has {expected[0]} and {expected[1]}; "
            "give every correlated electron, active or not, and none of the frozen core",
        )
