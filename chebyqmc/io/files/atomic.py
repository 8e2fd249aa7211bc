"""Writing a file whole or not at all."""

import glob
import io
import os
import secrets
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from chebyqmc.io.files.targets import WriteError, behind_links, check_replaceable, hidden_beside


class AtomicFile(io.FileIO):
    """Whatever happens, `path` holds either its old contents or, after `commit`, all of the new.

    A write that fails is only reported by `finish` or `commit`, because the HDF5 library does not survive one.
    Leaving a `with` block without a commit throws the new contents away.
    """

    def __init__(self, path: Path) -> None:
        check_replaceable(path)
        self.path, self._target = path, behind_links(path)
        self._partial = hidden_beside(self._target, f"{secrets.token_hex(4)}.partial")
        self._error: OSError | None = None
        try:
            super().__init__(self._partial, "x+")
        except OSError as error:
            raise WriteError.at(path, error) from None
        with suppress(OSError):  # there may be no old file
            self.take_permissions(self._target.stat())

    def take_permissions(self, old: os.stat_result) -> None:
        with suppress(OSError):  # some file systems have none
            self._partial.chmod(stat.S_IMODE(old.st_mode))
            os.chown(self._partial, -1, old.st_gid)

    def __exit__(self, *exception: object) -> None:
        self._discard()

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
                rest = rest[os.write(self.fileno(), rest) :]
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        with self._noting_errors():
            super().truncate(size)
        return size or 0

    def synchronise(self) -> None:
        with self._noting_errors():
            os.fsync(self.fileno())

    def finish(self) -> None:
        """Makes sure that the new contents are on the disk, still under their working name."""
        if not self.closed:
            self.synchronise()
            with self._noting_errors():
                self.close()
        self._report()

    def commit(self) -> None:
        self.finish()
        with self._noting_errors():
            self._partial.replace(self._target)
        self._report()

    def _report(self) -> None:
        if self._error:
            self._discard()
            raise WriteError.at(self.path, self._error)

    def _discard(self) -> None:
        with suppress(OSError):
            self.close()
        with suppress(OSError):
            if self._partial.exists():
                self._partial.unlink()


def write_atomically(path: Path, content: bytes) -> None:
    with AtomicFile(path) as file:
        file.write(content)
        file.commit()


def remove_partial_files(path: Path) -> None:
    """Those that a killed process left. The caller holds the lock that keeps other writers of `path` out."""
    start = hidden_beside(behind_links(path), "")
    with suppress(OSError):
        for partial in start.parent.glob(f"{glob.escape(start.name)}{'[0-9a-f]' * 8}.partial"):
            partial.unlink()
