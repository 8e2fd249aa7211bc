"""The files of a scan: one table, one picture, and a folder with each point's run."""

import fcntl
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path

from chebyqmc.errors import InputError
from chebyqmc.files import write_atomically
from chebyqmc.records import ResultFiles, input_files
from chebyqmc.scan.binding import Binding
from chebyqmc.scan.outcome import Outcome, read_outcome
from chebyqmc.scan.points import Point, Scan
from chebyqmc.scan.values import is_number

FORMAT_VERSION = 1
_VERSION_KEY = "chebyqmc_scan_format"
_COLUMNS = [column.name for column in fields(Outcome) if column.name != "deck"]


@dataclass(frozen=True)
class ScanFiles:
    output: Path
    scan: Scan

    @property
    def folder(self) -> Path:
        return self.output / self.scan.name

    @property
    def table(self) -> Path:
        return self.output / f"{self.scan.name}.csv"

    @property
    def picture(self) -> Path:
        return self.output / f"{self.scan.name}.png"

    def run(self, point: Point) -> ResultFiles:
        return ResultFiles(self.folder, point.stem)

    def outcome(self, point: Point) -> Path:
        return self.folder / f"{point.stem}.outcome"

    def outcomes(self) -> list[Outcome]:
        return [read_outcome(self.outcome(point), point.deck) for point in self.scan.points]

    def existing(self) -> list[Path]:
        runs = [path for point in self.scan.points for path in self._run_paths(point)]
        return [path for path in (self.table, self.picture, *runs) if path.exists()]

    def prepare(self, points: Sequence[Point], resume: bool, overwrite: bool) -> None:
        """Refuses to replace what the user did not ask to have replaced, and removes what they did."""
        if resume and overwrite:
            raise InputError("--resume goes on and --overwrite starts again: give one of them")
        existing = self.existing()
        if existing and not (resume or overwrite):
            raise InputError(
                f"{existing[0]} exists. Use --resume to go on, --overwrite to replace it, or another folder (-o)."
            )
        if resume and {self.table, self.picture} & set(existing) and not self._table_is_ours():
            raise InputError(f"{existing[0]} is not as a scan wrote it, and would be replaced. Rename it first.")
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            for point in points if overwrite else ():  # all at once, or a later --resume would mix old with new
                with self.run(point).claimed(False, True, input_files(point.deck)):
                    for path in (self.outcome(point), *self._run_paths(point)):
                        path.unlink(missing_ok=True)
        except OSError as error:
            raise InputError(f"cannot write in {self.folder}: {error.strerror}. Choose another folder (-o).") from None

    @contextmanager
    def turn_to_write(self) -> Iterator[None]:
        """The jobs of an array wait for each other here, so the last to end writes the whole table."""
        with (self.folder / ".table-lock").open("a") as lock:
            with suppress(OSError):  # some cluster file systems have no locks
                fcntl.flock(lock, fcntl.LOCK_EX)
            yield

    def write_table(self, outcomes: Sequence[Outcome], binding: Binding | None) -> None:
        comments = {_VERSION_KEY: FORMAT_VERSION, "key": self.scan.key, "unit": self.scan.unit}
        comments |= asdict(binding) if binding else {}
        lines = [f"# {name}: {value}" for name, value in comments.items() if value is not None]
        lines.append(",".join(["value", *_COLUMNS]))
        for point, outcome in zip(self.scan.points, outcomes, strict=True):
            lines.append(",".join(map(_cell, [point.value, *(getattr(outcome, name) for name in _COLUMNS)])))
        write_atomically(self.table, "\n".join([*lines, ""]).encode(errors="replace"))

    def _run_paths(self, point: Point) -> tuple[Path, ...]:
        run = self.run(point)
        return run.table, run.summary, run.checkpoint

    def _table_is_ours(self) -> bool:
        with suppress(OSError), self.table.open("rb") as stream:
            return stream.readline(100) == f"# {_VERSION_KEY}: {FORMAT_VERSION}\n".encode()
        return False


def _cell(value: object) -> str:
    """Text is quoted, kept to one line, and never left for a spreadsheet to take as a formula."""
    text = "" if value is None else " ".join(str(value).split())
    if not isinstance(value, str) or not text or is_number(text):
        return text
    return '"' + "'" * (text[0] in "=+-@") + text.replace('"', '""') + '"'
