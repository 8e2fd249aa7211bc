"""Writing a file whole or not at all."""

import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from chebyqmc.errors import CalculationError


class AtomicFile(io.FileIO):
    """Whatever happens, `path` holds either its old contents or, after `commit`, all of the new.

    A write that fails is only reported by `commit`, because the HDF5 library does not survive one.
    """

    def __init__(self, path: Path) -> None:
        self._path, self._partial = path, path.with_name(f".{path.name}.partial")
        self._error: OSError | None = None
        try:
            super().__init__(self._partial, "w+")
        except OSError as error:
            raise self._failure(error) from None

    @contextmanager
    def _noting_errors(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            self._error = self._error or error

    def write(self, content: Any) -> int:
        whole = rest = memoryview(content).cast("B")
        with self._noting_errors():
            while rest and not self._error:
                rest = rest[super().write(rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_errors():
            super().truncate(size)
        return size or 0

    def commit(self) -> None:
        with self._noting_errors(), self:
            os.fsync(self.fileno())
        if not self._error:
            with self._noting_errors():
                self._partial.replace(self._path)
        if self._error:
            with suppress(OSError):
                self._partial.unlink()
            raise self._failure(self._error)

    def _failure(self, error: OSError) -> CalculationError:
        return CalculationError(
            f"cannot write {self._path}: {error.strerror}. Any earlier version is intact: make room, then use --resume."
        )


def write_atomically(path: Path, content: bytes) -> None:
    file = AtomicFile(path)
    file.write(content)
    file.commit()
