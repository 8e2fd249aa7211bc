"""Writing the CSV, a row at a time."""

import contextlib
import time
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any, Self
from urllib.parse import quote

import numpy as np

from chebyqmc.errors import CalculationError
from chebyqmc.table.columns import TABLE_FORMAT, VERSION_KEY

_FLUSH_SECONDS = 1.0


class TableWriter:
    """Writes the CSV, replacing any file at `path`. None and NaN become empty cells."""

    def __init__(self, path: str | Path, columns: Sequence[str], metadata: Mapping[str, Any]) -> None:
        self._path = Path(path)
        self._columns = tuple(columns)
        comments = [f"# {key}: {_encode(value)}" for key, value in {VERSION_KEY: TABLE_FORMAT, **metadata}.items()]
        self._pending = [*comments, ",".join(self._columns)]
        try:
            self._file = self._path.open("w", encoding="utf-8", newline="")
        except OSError as error:
            raise self._failure(error) from error
        self.flush()

    def write(self, row: Mapping[str, Any]) -> None:
        """Adds one iteration. `str` of a float is the shortest text that reads back exactly."""
        line = ",".join([str(row[name]) for name in self._columns])
        self._pending.append(line.replace("nan", "").replace("None", ""))
        if time.monotonic() >= self._next_flush:
            self.flush()

    def flush(self) -> None:
        """Hands whole lines to the system, so that the file can be analysed while it grows."""
        lines, self._pending = self._pending, []
        try:
            self._file.write("".join(f"{line}\n" for line in lines))
            self._file.flush()
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.close()
            raise self._failure(error) from error
        self._next_flush = time.monotonic() + _FLUSH_SECONDS

    def close(self) -> None:
        if self._file.closed:
            return
        self.flush()
        try:
            self._file.close()
        except OSError as error:
            raise self._failure(error) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    def _failure(self, error: OSError) -> CalculationError:
        return CalculationError(
            f"cannot write {self._path}: {error.strerror or error}. Use a writable folder with free space (-o DIR)."
        )


def _encode(value: object) -> str:
    """Percent-encodes line ends, quotes and separators, so that text can start neither a row nor a cell."""
    text = str(value).lower() if isinstance(value, bool | np.bool_) else str(value)
    return quote(text, safe=" /:+()[]{}*", errors="backslashreplace")
