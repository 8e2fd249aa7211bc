"""The files of one result: their names, and who may write them."""

import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path

from chebyqmc.errors import InputError
from chebyqmc.files import take_lock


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
            descriptor = take_lock(lock)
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
