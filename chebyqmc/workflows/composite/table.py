"""The CSV of a composite result, with a row for each run. It is read back as the run or a spreadsheet left it."""

import math
import re
from pathlib import Path
from typing import Any

from chebyqmc.errors import InputError
from chebyqmc.io.deck import quoted
from chebyqmc.io.table.cells import DELIMITERS, cell, cells_of, comment, comments_in, names_in, text_in
from chebyqmc.workflows.composite.calibration import OF_DISTANCE
from chebyqmc.workflows.composite.ladder import rungs_of
from chebyqmc.workflows.composite.records import CHEAP, METHOD, Key, Record, Records
from chebyqmc.workflows.composite.report import whole_estimate

FORMAT_VERSION = 1
_VERSION_KEY = "chebyqmc_composite_format"
_COLUMNS = ("species", "weight", *Record._fields[1:])
_CURE = "Use the original CSV."
_HARMLESS, _ROUNDING = 0.1, 1e-7  # of the error, and in hartree: what a spreadsheet may have done to the result


def table_bytes(records: Records) -> bytes:
    whole = whole_estimate(records)
    comments: dict[str, Any] = {_VERSION_KEY: FORMAT_VERSION, "method": records.method}
    comments |= {"difference" if records.is_difference else "energy": whole.energy, "error": whole.error}
    comments |= {"species": len(records.weights), "runs": len(records.runs)}
    comments |= {"ladder": records.ladder} if records.ladder else {}
    for name, texts in (("left_out", records.left_out), ("warning", records.warnings)):
        comments |= {f"{name}_{number}": text for number, text in enumerate(texts, 1)}
    rows = ([run.species, records.weights[run.species], *run[1:]] for run in records.runs)
    lines = [*(comment(*one) for one in comments.items()), ",".join(_COLUMNS)]
    return "\n".join([*lines, *(",".join(map(cell, row)) for row in rows), ""]).encode(errors="replace")


def is_composite(text: str) -> bool:
    return _VERSION_KEY in text[:1000].lower()


def read_records(path: Path, text: str) -> Records:
    lines = text.split("\n")
    headers = (
        (number, delimiter)
        for number, line in enumerate(lines)
        for delimiter in DELIMITERS
        if set(_COLUMNS) <= set(names_in(line, delimiter))
    )
    if (version := re.search(rf"(?i){_VERSION_KEY}\W+(\d{{1,9}})", text)) and int(version[1]) > FORMAT_VERSION:
        raise InputError(f"{path} was written by a newer chebyqmc. Upgrade to read it.")
    position, delimiter = next(headers, (None, ""))
    if position is None:
        raise InputError(f"{path} has no header with the columns {', '.join(_COLUMNS)}. {_CURE}")
    names, comments = (
        names_in(lines[position], delimiter),
        comments_in(lines[:position], delimiter),
    )
    runs, weights = [], {}
    for number, line in enumerate(lines[position + 1 :], position + 2):
        if any(cells := cells_of(line, delimiter)) and not line.startswith("```"):
            try:
                run, weights[run.species] = _read_row(dict(zip(names, cells, strict=False)))
            except (KeyError, ValueError) as fault:
                what = f"the cell under {fault} is missing" if isinstance(fault, KeyError) else fault
                raise InputError(f"{path}, line {number}: {what}. {_CURE}") from None
            runs.append(run)
    listed = {
        name: [text for key, text in comments.items() if key.startswith(f"{name}_")] for name in ("warning", "left_out")
    }
    records = Records(
        runs,
        weights,
        comments.get("method", ""),
        "difference" in comments,
        listed["warning"],
        listed["left_out"],
        comments.get("ladder", ""),
    )
    _check_whole(path, records, comments)
    return records


def _read_row(cells: dict[str, str]) -> tuple[Record, float]:
    def number(name: str, may_be_empty: bool = False) -> float:
        try:
            if math.isfinite(value := float(cells[name].replace(",", ".").replace("\N{MINUS SIGN}", "-"))):
                return value
        except ValueError:
            if may_be_empty and not cells[name]:
                return math.nan
        raise ValueError(f"{quoted(cells[name])} under '{name}' is not a number")

    truth = {"true": True, "1": True, "false": False, "0": False}.get(cells["reliable"].lower())
    if truth is None or cells["level"] not in (METHOD, CHEAP) or number("cardinal") not in (0, 2, *OF_DISTANCE):
        raise ValueError("its level, its cardinal number or the word under 'reliable' is not as it was written")
    key = Key(text_in(cells["species"]), cells["level"], int(number("cardinal")))
    energies = (number(name, name.endswith("error")) for name in Record._fields[4:9])
    rest = truth, cells["status"], int(number("iterations")), text_in(cells["table"])
    return Record._make((*key, text_in(cells["basis"]), *energies, *rest)), number("weight")


def _check_whole(path: Path, records: Records, comments: dict[str, str]) -> None:
    """The comments hold the result as it was written, which shows a row that is lost or a number that is rounded."""
    try:
        written = float(comments["difference" if records.is_difference else "energy"].replace(",", "."))
        counts = int(comments["species"]), int(comments["runs"])
    except (KeyError, ValueError):
        raise InputError(f"{path} has lost some of the comments above its header. {_CURE}") from None
    keys, first = {run.key for run in records.runs}, min((run.cardinal for run in records.runs), default=0)
    has_first_runs = all(Key(name, METHOD, first) in keys for name in records.weights)
    if counts != (len(records.weights), len(keys)) or not (keys and has_first_runs):
        raise InputError(f"{path} has {len(keys)} rows of runs, and was written with {counts[1]}. {_CURE}")
    try:
        rungs_of(records) if records.ladder else None
    except ValueError:
        raise InputError(f"{path}: a state of its ladder has lost its name, such as multiplicity-3. {_CURE}") from None
    whole = whole_estimate(records)
    if abs(whole.energy - written) > _HARMLESS * (whole.error or 0) + _ROUNDING:
        raise InputError(f"{path}: its rows no longer add up to its result, as if they were rounded. {_CURE}")
