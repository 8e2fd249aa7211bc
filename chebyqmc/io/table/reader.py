"""Reading the CSV back, as the run or a spreadsheet left it."""

import io
import re
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chebyqmc.errors import InputError
from chebyqmc.io.files import read_text
from chebyqmc.io.table.cells import DELIMITERS, cells_of, comments_in, names_in
from chebyqmc.io.table.columns import TABLE_FORMAT, VERSION_KEY, known_among
from chebyqmc.solvers.history import PART
from chebyqmc.solvers.registry import model_for

_REQUIRED = ("iteration", "numerator", "reference_population")
_RATIOS = (("numerator", "reference_population", "energy"), ("trial_numerator", "trial_denominator", "trial_energy"))
_LINES_ABOVE_HEADER = 1000
_HARMLESS_ROUNDING = 1e-7  # hartree


@dataclass(frozen=True)
class Table:
    """A CSV read back.

    `metadata` holds the comments as text, except for the float `reference_energy`, which is always there, and the
    bool `quasi_newton`. Where digits were lost, it also holds `rounding`, their worth in hartree.
    """

    frame: pd.DataFrame
    metadata: dict[str, Any]
    warnings: tuple[str, ...] = ()


def read_table(path: str | Path, text: str | None = None) -> Table:
    """Reads a CSV that may be growing, cut short, or saved again by a spreadsheet. `text` is its own, if at hand."""
    path = Path(path)
    lines = (read_text(path, "CSV") if text is None else text).split("\n")
    position, delimiter, names = _find_header(path, lines)
    metadata = _read_comments(path, lines[:position], delimiter)
    rows = _data_rows(lines, position, delimiter, names)
    if not rows:
        raise InputError(f"{path} holds no iteration yet. If the run has just begun, try again in a moment.")
    frame = _parse_rows(path, rows, delimiter, names)
    frame, warnings = _in_order(path, frame)
    last_part = frame[frame[PART] == frame[PART].iloc[-1]] if PART in frame else frame
    warnings += _settle_reference_energy(path, last_part, metadata)
    return Table(frame, metadata, tuple(warnings))


def _find_header(path: Path, lines: list[str]) -> tuple[int, str, list[str]]:
    """The header's position, its delimiter and its names."""
    _read_version(path, lines[0])
    for position, line in enumerate(lines[:_LINES_ABOVE_HEADER]):
        for delimiter in DELIMITERS:
            names = names_in(line, delimiter)
            if len(names) < 2 or names[0].startswith("#") or len(set(known := known_among(names))) < 2:
                continue
            if "iteration" not in names and {"value", "status"} <= set(names):
                raise InputError(
                    f"{path} is the table of a scan, and holds its energies already. "
                    f"To analyse a point, give its own CSV, from the folder {path.with_suffix('')}."
                )
            required = model_for(known).required
            for name in (*required, *known):
                if names.count(name) > 1 or (name in required and name not in names):
                    fault = "appears twice" if name in names else "is missing"
                    raise InputError(f"{path}, line {position + 1}: the column '{name}' {fault}. Use the original CSV.")
            return position, delimiter, names
    raise InputError(
        f"{path} has no header with the columns {', '.join(_REQUIRED)}. Give the CSV that `chebyqmc run` wrote."
    )


def _read_version(path: Path, line: str) -> None:
    """Refuses a newer format. It stands on the first line, and is checked before the columns, which it may change."""
    found = re.search(rf"{VERSION_KEY}\W+(\d{{1,9}})", line, re.IGNORECASE)
    if found and int(found[1]) > TABLE_FORMAT:
        raise InputError(
            f"{path} is in table format {found[1]}, and this chebyqmc reads up to {TABLE_FORMAT}. Upgrade chebyqmc."
        )


def _read_comments(path: Path, lines: list[str], delimiter: str) -> dict[str, Any]:
    for line in lines:
        _read_version(path, line)
    metadata: dict[str, Any] = comments_in(lines, delimiter)
    metadata.pop(VERSION_KEY, None)
    metadata.pop("rounding", None)
    for key in (key for key in metadata if key.endswith("quasi_newton")):
        metadata[key] = metadata[key].lower() not in ("false", "none", "0")
    return metadata


def _data_rows(lines: list[str], header: int, delimiter: str, names: list[str]) -> dict[int, str]:
    """The rows by line number, without blank lines, comments or an unfinished last row."""
    rows = {
        number: line
        for number, line in enumerate(lines[header + 1 :], start=header + 2)
        if line.lstrip(f'{delimiter}" \t')[:1] not in ("", "#")
    }
    if not rows:
        return rows
    last = max(map(names.index, known_among(names)))
    *earlier, number = list(rows)[-2:]
    cells = cells_of(rows[number], delimiter)
    # A spreadsheet fills a cut row with empty cells.
    padded = not any(cells[last:]) and any(any(cells_of(rows[other], delimiter)[last:]) for other in earlier)
    # With no line end after it the last cell may be cut, which is harmless only if it is a time.
    open_ended = number == len(lines) and not ("seconds" in names[-1] and cells[-1][-1:].isdigit())
    if len(cells) < len(names) or padded or open_ended:
        del rows[number]
    return rows


def _parse_rows(path: Path, rows: dict[int, str], delimiter: str, names: list[str]) -> pd.DataFrame:
    """The known columns as numbers, indexed by line number."""
    for number, line in rows.items():
        if line.count(delimiter) != len(names) - 1 or '"' in line:
            cells = cells_of(line, delimiter)
            if len(cells) < len(names) or any(cells[len(names) :]) or line.count('"') % 2:
                raise InputError(
                    f"{path}, line {number}: the row has {len(cells)} cell(s), and the header {len(names)}. "
                    "Mend or delete the line, or use the original CSV."
                )
    known = {names.index(name): name for name in known_among(names)}
    lines = list(rows.values())
    options: dict[str, Any] = {"delimiter": delimiter, "usecols": list(known), "quotechar": '"'}
    try:  # NumPy's parser is exact, and pandas' is not in every version.
        values = np.loadtxt(lines, comments=None, ndmin=2, converters=lambda cell: float(cell or "nan"), **options)
        frame = pd.DataFrame(values, index=list(rows), columns=list(known.values()))
    except ValueError:
        text = io.StringIO("\n".join(lines))
        written = pd.read_csv(
            text, dtype=str, names=range(len(names)), index_col=False, skipinitialspace=True, **options
        )
        frame = _localised_numbers(path, written.rename(columns=known).set_axis(list(rows)))
    for name in {"iteration", PART if PART in frame else "stage"} & set(frame):
        whole = (frame[name].abs() < 2**53) & (frame[name] == frame[name].round())
        if not whole.all():
            raise InputError(f"{path}, line {whole.idxmin()}: '{name}' must be a whole number. Use the original CSV.")
        frame[name] = frame[name].astype(int)
    return frame


def _localised_numbers(path: Path, written: pd.DataFrame) -> pd.DataFrame:
    """Reads decimal commas, grouped thousands and typographic minus signs, with one decimal mark for the file."""
    written = written.fillna("").apply(lambda cells: cells.str.strip().str.replace("\u2212", "-"))
    # A mark that could group thousands, as in 1,234, says nothing.
    sample = pd.concat([written.head(200), written.tail(200)]).stack()
    marks = sample[~sample.str.fullmatch(r"[-+]?[1-9]\d{0,2}([.,]\d{3})")].str.extract(r"([.,])[^.,]*$")[0]
    decimal, group = (",", ".") if (marks == ",").sum() > (marks == ".").sum() else (".", ",")
    grouping = f"[{group}' \u2019]"
    number = rf"(?i)([-+]?((\d*|[1-9]\d{{0,2}}({grouping}\d{{3}})+)([{decimal}]\d*)?(e[-+]?\d+)?|inf))"
    frame = pd.DataFrame(index=written.index)
    for name in written:
        cells = written[name]
        valid = (cells == "") | (cells.str.fullmatch(number) & cells.str.contains(r"(?i)^[^e]*\d|inf"))
        if not valid.all():
            line = valid.idxmin()
            raise InputError(
                f"{path}, line {line}: {cells[line][:40]!r} in the column '{name}' is not a number with "
                f"'{decimal}' as its decimal mark. Mend or delete the line, or use the original CSV."
            )
        plain = cells.str.replace(grouping, "", regex=True).str.replace(decimal, ".")
        frame[name] = [float(cell or "nan") for cell in plain]
    return frame


def _in_order(path: Path, frame: pd.DataFrame) -> tuple[pd.DataFrame, list[str]]:
    """Undoes a spreadsheet's sorting, and notices repeated or missing rows."""
    keys = [name for name in (PART, "iteration") if name in frame]
    repeated = frame.duplicated(keys)
    if repeated.any():
        line = frame.index[repeated][0]
        raise InputError(
            f"{path}, line {line}: iteration {frame['iteration'][line]} appears twice. Keep each run in its own CSV."
        )
    frame = frame.sort_values(keys, ignore_index=True)
    counts = frame["iteration"].groupby(frame.get(PART, np.zeros(len(frame))))
    missing = int((counts.max() - counts.min() + 1 - counts.size()).sum())
    return frame, [f"{missing} iterations are missing between the first row and the last."] if missing else []


def _settle_reference_energy(path: Path, frame: pd.DataFrame, metadata: dict[str, Any]) -> list[str]:
    """Each row gives the reference energy, as total - numerator / denominator; their scatter shows any rounding."""
    implied = np.concatenate(
        [
            [],
            *(frame[total] - frame[top] / frame[low] for top, low, total in _RATIOS if {top, low, total} <= set(frame)),
        ]
    )
    implied = implied[np.isfinite(implied)]
    try:
        stated = float(metadata.get("reference_energy", "nan").replace(",", "."))
    except ValueError:
        stated = np.nan
    if not implied.size:
        if not np.isfinite(stated):
            raise InputError(f"{path} has neither a reference_energy comment nor energies. Use the original CSV.")
        metadata["reference_energy"] = stated
        return []
    warnings = []
    recovered = float(np.median(implied))
    scatter = float(np.quantile(np.abs(implied - recovered), 0.9))
    if abs(stated - recovered) <= 2 * scatter + _HARMLESS_ROUNDING or _is_rounded(frame, stated, recovered):
        metadata["reference_energy"] = stated
    else:
        metadata["reference_energy"] = recovered
        if np.isfinite(stated):
            warnings.append(f"The comment's reference energy, {stated}, is not the columns'; {recovered:.8f} is used.")
    deviations = np.abs(implied - metadata["reference_energy"])
    # One damaged cell moves an average by its share; rounding moves every row.
    rounding = max(float(np.quantile(deviations, 0.9)), float(deviations.mean()))
    if rounding > _HARMLESS_ROUNDING:
        metadata["rounding"] = rounding
        warnings.append(
            f"The numbers were rounded or edited: the columns agree only to {rounding:.0e} hartree. "
            "The original CSV is more precise."
        )
    return warnings


def _is_rounded(frame: pd.DataFrame, stated: float, recovered: float) -> bool:
    """Whether the energy column has too few decimals to tell the two reference energies apart."""
    totals = frame[[name for name in ("energy", "trial_energy") if name in frame]].dropna().to_numpy()
    return any(
        abs(stated - recovered) <= 10.0**-places and (totals == totals.round(places)).all() for places in range(8)
    )
