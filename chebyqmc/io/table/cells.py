"""The cells and the comments of any CSV of ours: how they are written, and read back after a spreadsheet."""

import csv
import re
from collections.abc import Iterable
from urllib.parse import quote, unquote

import numpy as np

DELIMITERS = ",;\t|"
_FORMULA = ("=", "+", "-", "@", "'")


def cell(value: object) -> str:
    """Text is quoted, kept to one line, and never left for a spreadsheet to take as a formula."""
    if not isinstance(value, str):
        return "" if value is None or value != value else str(value)
    text = re.sub(r"[^\S ]+", " ", value)
    return '"' + "'" * text.lstrip().startswith(_FORMULA) + text.replace('"', '""') + '"' if text else ""


def text_in(written: str) -> str:
    """What `cell` was given."""
    return written.removeprefix("'") if written[1:].lstrip().startswith(_FORMULA) else written


def cells_of(line: str, delimiter: str) -> list[str]:
    try:
        return [one.strip() for one in next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])]
    except csv.Error:
        return [line]


def names_in(line: str, delimiter: str) -> list[str]:
    """Of a header, as we spell them."""
    return ["_".join(one.lower().split()) for one in cells_of(line, delimiter)]


def comment(key: str, value: object) -> str:
    """Percent-encodes line ends, quotes and separators, so that text can start neither a row nor a cell."""
    text = str(value).lower() if isinstance(value, bool | np.bool_) else str(value)
    return f"# {key}: " + quote(text, safe=" /:+()[]{}*", errors="backslashreplace")


def comments_in(lines: Iterable[str], delimiter: str) -> dict[str, str]:
    """The `# key: value` pairs, less the quotes and empty cells that a spreadsheet adds."""
    texts = (",".join(filter(None, cells_of(line, delimiter))) for line in lines)
    found = (re.fullmatch(r"#\s*(\w+)\s*:[\s,]*(.*)", text) for text in texts)
    return {one[1].lower(): unquote(one[2]) for one in found if one}
