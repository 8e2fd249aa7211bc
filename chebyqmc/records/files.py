"""The files of one result: their names, who may write them, and writing them whole or not at all."""

import errno
import fcntl
import io
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chebyqmc.errors import CalculationError, InputError


@dataclass(frozen=True)
class ResultFiles:
    folder: Path
    stem: str

    @property
    def table(self) -> Path:
        return self.folder / f"{self.stem}.csv"

    @property
    def summary(self) -> Path:
        return self.folder / f"{self.stem}.json"

    @property
    def checkpoint(self) -> Path:
        return self.folder / f"{self.stem}.h5"

    @contextmanager
    def claimed(self, resume: bool, overwrite: bool, inputs: list[Path]) -> Iterator[None]:
        """Keeps other runs out, and refuses to replace what the user did not ask to have replaced."""
        lock = self.folder / f".{self.stem}.lock"
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            descriptor = _lock(lock)
        except BlockingIOError:
            raise InputError(
                f"another run is writing {self.table}. Wait for it, or choose another folder (-o)."
            ) from None
        except OSError as error:
            raise InputError(f"cannot write in {self.folder}: {error.strerror}. Choose another folder (-o).") from None
        try:
            self._check_existing(resume, overwrite, inputs)
            yield
        finally:
            with suppress(OSError):
                lock.unlink()
            os.close(descriptor)

    def _check_existing(self, resume: bool, overwrite: bool, inputs: list[Path]) -> None:
        existing = [path for path in (self.table, self.summary, self.checkpoint) if path.exists()]
        for path in existing:
            if path.is_dir() or any(source.exists() and path.samefile(source) for source in inputs):
                raise InputError(f"the result {path} would replace an input or a folder. Choose another folder (-o).")
        if not existing or overwrite or (resume and self.checkpoint in existing):
            return
        if resume:
            raise InputError(f"{existing[0]} exists, but {self.checkpoint} does not. To start again, use --overwrite.")
        raise InputError(
            f"{existing[0]} exists. Use --resume to go on, --overwrite to replace it, or another folder (-o)."
        )


def _lock(path: Path) -> int:
    """The system drops the lock when its process dies, so a killed run blocks nobody."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):  # some cluster file systems have no locks
                return descriptor
            os.close(descriptor)
            raise
        with suppress(FileNotFoundError):  # else its last holder removed the file while we opened it
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)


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
