"""Writing the CSV, a row at a time."""

import os
import time
from collections.abc import Callable, Iterable, Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any, Self

from chebyqmc.io.files import AtomicFile, WriteError
from chebyqmc.io.table.cells import comment
from chebyqmc.io.table.columns import TABLE_FORMAT, VERSION_KEY
from chebyqmc.solvers.history import PART

_FLUSH_SECONDS = 1.0


class TableWriter:
    """Writes the CSV. None and NaN become empty cells.

    The heading and the first `rows` are written whole, and `put` then gives them the name `path`.
    """

    def __init__(
        self,
        path: str | Path,
        columns: Sequence[str],
        metadata: Mapping[str, Any],
        rows: Iterable[Mapping[str, Any]] = (),
        put: Callable[[AtomicFile], None] = AtomicFile.commit,
    ) -> None:
        self._path, self._columns = Path(path), tuple(columns)
        version = TABLE_FORMAT if PART in columns else 1
        comments = [comment(key, value) for key, value in {VERSION_KEY: version, **metadata}.items()]
        with AtomicFile(self._path) as file:
            self._size = file.write(_joined([*comments, ",".join(self._columns), *map(self._line, rows)]))
            put(file)
        try:
            self._file = self._path.open("ab", buffering=0)
        except OSError as error:
            raise WriteError.at(self._path, error) from None
        self._pending: list[str] = []
        self._next_flush = time.monotonic() + _FLUSH_SECONDS

    def _line(self, row: Mapping[str, Any]) -> str:
        """`str` of a float is the shortest text that reads back exactly."""
        return ",".join([str(row.get(name)) for name in self._columns]).replace("nan", "").replace("None", "")

    def write(self, row: Mapping[str, Any]) -> None:
        """Adds one iteration."""
        self._pending.append(self._line(row))
        if time.monotonic() >= self._next_flush:
            self.flush()

    def flush(self) -> None:
        """Hands whole lines to the system, so that the file can be analysed while it grows."""
        whole = rest = _joined(self._pending)
        self._pending = []
        try:
            while rest:
                rest = rest[os.write(self._file.fileno(), rest) :]
        except OSError as error:
            with suppress(OSError), self._file:
                self._file.truncate(self._size)  # a full disk may have taken half a row
            raise WriteError.at(self._path, error) from None
        self._size += len(whole)
        self._next_flush = time.monotonic() + _FLUSH_SECONDS

    def close(self) -> None:
        if self._file.closed:
            return
        self.flush()
        try:
            with self._file:
                os.fsync(self._file.fileno())
        except OSError as error:
            raise WriteError.at(self._path, error) from None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def _joined(lines: Iterable[str]) -> bytes:
    return "".join(f"{line}\n" for line in lines).encode()
