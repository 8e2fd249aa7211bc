"""The files of one result: their names, and who may write them."""

import hashlib
import re
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from pathlib import Path

from chebyqmc.errors import InputError
from chebyqmc.io.files import check_replaceable, locked, make_folder, refusing_unwritable, remove_partial_files

_OF_RUNS = (".json", ".csv", ".h5", ".setup.npz")


def hashed_stem(text: str) -> str:
    """A safe file name for any text of the user's. No two texts share one, even where case is ignored."""
    digest = hashlib.sha256(text.encode(errors="replace")).hexdigest()
    return f"{re.sub('[^a-z0-9]+', '-', text.lower())[:30].strip('-')}_{digest[:8]}"


@dataclass(frozen=True)
class ResultFiles:
    folder: Path
    stem: str
    has_runs: bool = False  # it is made of several, which have their own files in a folder

    @property
    def runs(self) -> Path:
        return self.folder / f"{self.stem}_runs"

    @property
    def decks(self) -> Path:
        """It says what those runs are of. No species' files can have this name."""
        return self.runs / "DECKS.identity"

    @property
    def state(self) -> Path:
        """The one without which --resume cannot go on."""
        return self.decks if self.has_runs else self.checkpoint

    @property
    def table(self) -> Path:
        return self.folder / f"{self.stem}.csv"

    @property
    def summary(self) -> Path:
        return self.folder / f"{self.stem}.json"

    @property
    def checkpoint(self) -> Path:
        return self.folder / f"{self.stem}.h5"

    @property
    def densities(self) -> Path:
        return self.folder / f"{self.stem}.density.h5"

    @property
    def natural_orbitals(self) -> Path:
        return self.folder / f"{self.stem}.natural.molden"

    @property
    def references(self) -> Path:
        """It is none of the `paths`, since it may have become the input of a deck."""
        return self.folder / f"{self.stem}.references.txt"

    @property
    def set_up(self) -> Path:
        return self.folder / f"{self.stem}.setup.npz"

    @property
    def lock(self) -> Path:
        return self.folder / f".{self.stem}.lock"

    @property
    def paths(self) -> tuple[Path, ...]:
        """In the order in which they may go: each can be made again from those after it."""
        own = *self.conclusions, self.table, self.checkpoint
        if not (self.has_runs and self.decks.exists()):
            return own
        return *own, *(path for ending in _OF_RUNS for path in sorted(self.runs.glob(f"[!.]*{ending}"))), self.decks

    @property
    def conclusions(self) -> tuple[Path, ...]:
        """Those that only the end of a run writes."""
        return self.summary, self.natural_orbitals, self.densities

    @contextmanager
    def claimed(self, resume: bool, overwrite: bool, inputs: Sequence[Path]) -> Iterator[None]:
        """Keeps other runs out, and refuses to replace what the user did not ask to have replaced."""
        refusal = f"another run is writing {self.table}. Wait for it, or choose another folder (-o)."
        with ExitStack() as held:
            with refusing_unwritable():
                make_folder(self.folder)
                held.enter_context(locked(self.lock, refusal))
            for path in (*self.paths, self.set_up):
                check_replaceable(path, inputs)
            self._check_existing(resume, overwrite)
            for path in (*self.paths, self.set_up):
                remove_partial_files(path)
            yield

    def _check_existing(self, resume: bool, overwrite: bool) -> None:
        paths = (self.table, *self.conclusions, self.checkpoint, self.state)
        existing = [path for path in paths if path.exists()]
        is_replaced = self.has_runs and self.checkpoint in existing  # by a single run, since those runs were made
        if not existing or overwrite or (resume and self.state in existing and not is_replaced):
            return
        if resume and is_replaced:
            raise InputError(f"{self.checkpoint} is of a single run. To start again, use --overwrite.")
        if resume:
            raise InputError(f"{existing[0]} exists, but {self.state} does not. To start again, use --overwrite.")
        raise InputError(
            f"{existing[0]} exists. Use --resume to go on, --overwrite to replace it, or another folder (-o)."
        )
