"""The lines `value p q r s` as arrays. NumPy's parser reads them, after a tidying if it has to."""

import re
import warnings
from collections.abc import Iterator
from typing import NamedTuple, TextIO

import numpy as np
from numpy.typing import NDArray

from chebyqmc.system.fcidump.header import Header
from chebyqmc.system.fcidump.source import FcidumpError, chunks

_ROW = np.dtype([("value", np.float64), ("indices", np.int64, 4)])
_MAX_VALUE = 1e12  # hartree: far above any core energy or level shift, and far from overflow
_SPELLINGS = str.maketrans({"D": "E", "d": "E", "\u2212": "-", "\xa0": " ", ",": " ", "\x1a": " ", "\ufeff": " "})
_COMMENT = re.compile(r"[!#].*")
_LETTERLESS_EXPONENT = re.compile(r"(?<=\d)(?=[-+]\d{3}\s)")  # Fortran writes 1e-100 as 0.1-099 or 1.0-100
_THREE_WIDE_INDICES = re.compile(r"(.*\..*)" + r"(  \d| \d\d|[1-9]\d\d)" * 4)
_COMPLEX = re.compile(r"\s*(\(.*,.*\)|\S*\.\S*\s+\S*\.\S*(\s+\d+){4}\s*$)")


class Lines(NamedTuple):
    """Consecutive integral lines."""

    numbers: NDArray[np.int64]  # in the file, from 1
    values: NDArray[np.float64]
    indices: NDArray[np.int64]  # (4, line), as the file has them

    def where(self, keep: NDArray[np.bool_]) -> "Lines":
        return self if keep.all() else Lines(self.numbers[keep], self.values[keep], self.indices[:, keep])

    def refuse(self, faulty: NDArray[np.bool_], problem: str) -> None:
        """Raises at the first faulty line, if there is one."""
        if faulty.any():
            first = faulty.argmax()
            line = " ".join(map(str, [self.values[first], *self.indices[:, first]]))
            raise FcidumpError(f"'{line}' {problem}", int(self.numbers[first]))


def read_lines(text: TextIO, header: Header) -> Iterator[Lines]:
    """The integral lines after the header, each with a finite value and indices in range."""
    for first, raw in chunks(text, header.last_line + 1):
        tidied = raw
        rows = _parse(raw)
        if rows is None:
            tidied = "\n".join(raw).translate(_SPELLINGS).split("\n")
            rows = _parse(tidied)
        if rows is None:
            tidied = [_repair(line, header.norb) for line in tidied]
            rows = _parse(tidied)
        if rows is None:
            faulty = _first_unreadable(tidied)
            raise FcidumpError(_diagnosis(raw[faulty]), first + faulty)
        if len(rows):
            filled = np.arange(len(raw)) if len(rows) == len(raw) else np.flatnonzero([bool(s.strip()) for s in tidied])
            lines = Lines(first + filled, rows["value"].copy(), rows["indices"].T.copy())
            _check(lines, header)
            yield lines


def _parse(lines: list[str]) -> NDArray | None:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)  # blank lines alone are no fault
        warnings.simplefilter("error", DeprecationWarning)  # older NumPy would round an index such as 1.5
        try:
            return np.loadtxt(lines, dtype=_ROW, comments=None, ndmin=1)
        except (ValueError, DeprecationWarning):
            return None


def _repair(line: str, norb: int) -> str:
    """Drops comments, and mends what Fortran's fixed formats do to large indices and tiny values."""
    line = _COMMENT.sub("", line).rstrip()
    if norb > 99 and len(line.split()) < 5 and (fields := _THREE_WIDE_INDICES.fullmatch(line)):
        line = " ".join(fields.groups())
    return _LETTERLESS_EXPONENT.sub("E", line)


def _first_unreadable(lines: list[str]) -> int:
    low, high = 0, len(lines)
    while high - low > 1:
        middle = (low + high) // 2
        low, high = (low, middle) if _parse(lines[low:middle]) is None else (middle, high)
    return low


def _diagnosis(line: str) -> str:
    shown = repr(" ".join(line.split())[:80])
    if _COMPLEX.match(line[:200]):
        return f"{shown} is a complex integral. Only real integrals can be used: no k-points or spinors"
    if "&FCI" in line.upper():
        return "a second header begins. Keep one FCIDUMP in a file"
    if len(line.split()) < 5:
        return f"{shown} is not a value and four indices: the file is truncated or damaged. Write or copy it again"
    return f"expected a value with a decimal point and four whole indices, not {shown}. Correct the line"


def _check(lines: Lines, header: Header) -> None:
    lines.refuse(~(abs(lines.values) < _MAX_VALUE), "has no usable value. Check the calculation that wrote it")
    if lines.indices.min() < 0 or lines.indices.max() > header.norb:
        problem = f"has an index out of range for NORB={header.norb}. Correct NORB or the line"
        if header.norb < lines.indices.max() <= 2 * header.norb:
            problem += (
                ". If beta orbitals are numbered above NORB with no flag, as Qiskit does, "
                "write restricted integrals or use the UHF=.TRUE. or IUHF=1 layout"
            )
        if header.ms2 is not None and (header.nelec + header.ms2) % 2:
            problem += f". Besides, NELEC={header.nelec} cannot have MS2={header.ms2}"
        lines.refuse((lines.indices.min(axis=0) < 0) | (lines.indices.max(axis=0) > header.norb), problem)
    p, q, r, s = lines.indices > 0
    lines.refuse(
        (q & ~p) | (r & ~q) | (r != s),
        "is none of 'p q r s', 'p q 0 0', 'p 0 0 0' and '0 0 0 0'. Count orbitals from 1",
    )
