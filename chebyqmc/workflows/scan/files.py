"""The files of a scan: one table, one picture, and a folder with each point's run."""

import os
from collections.abc import Sequence
from dataclasses import dataclass, fields
from pathlib import Path

from chebyqmc.core.analysis import of_state
from chebyqmc.errors import InputError
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.io.table.cells import cell
from chebyqmc.workflows.scan.binding import Binding
from chebyqmc.workflows.scan.outcome import Outcome, most_states, read_outcome
from chebyqmc.workflows.scan.points import Point, Scan
from chebyqmc.workflows.scan.values import is_number

FORMAT_VERSION = 1
_VERSION_KEY = "chebyqmc_scan_format"
_COLUMNS = [column.name for column in fields(Outcome) if column.name not in ("deck", "excited", "limit")]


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
        return ResultFiles(self.folder, point.stem, point.deck.is_composite)

    def outcome(self, point: Point) -> Path:
        return self.folder / f"{point.stem}.outcome"

    def outcomes(self) -> list[Outcome]:
        """Pending for a point whose outcome is of another deck."""
        stored = ((point, read_outcome(self.outcome(point))) for point in self.scan.points)
        return [outcome if outcome.is_of(point) else Outcome() for point, outcome in stored]

    def paths(self, points: Sequence[Point]) -> list[Path]:
        """In the order in which they may go: each can be made again from those after it."""
        of_points = (path for point in points for path in (self.outcome(point), *self.run(point).paths))
        return [self.picture, self.table, *of_points]

    def existing(self) -> list[Path]:
        runs = (path for point in self.scan.points for path in self.run(point).paths)
        return [path for path in (self.table, self.picture, *runs) if os.path.exists(path)]

    def table_bytes(self, outcomes: Sequence[Outcome], binding: Binding | None) -> bytes:
        comments = {_VERSION_KEY: FORMAT_VERSION, "key": self.scan.key, "unit": self.scan.unit}
        comments |= binding.comments() if binding else {}
        lines = [f"# {name}: {value}" for name, value in comments.items() if value is not None]
        excited = range(1, most_states(outcomes))
        lines.append(
            ",".join(["value", *_COLUMNS, *(of_state(name, k) for k in excited for name in ("energy", "error"))])
        )
        for point, outcome in zip(self.scan.points, outcomes, strict=True):
            cells = [point.value, *(getattr(outcome, name) for name in _COLUMNS)]
            lines.append(",".join(map(_cell, cells + [number for k in excited for number in outcome.state(k)])))
        return "\n".join([*lines, ""]).encode(errors="replace")

    def stored_table(self) -> bytes | None:
        try:
            return self.table.read_bytes()
        except FileNotFoundError:
            return None
        except OSError as error:
            raise InputError(f"cannot read {self.table}: {error.strerror}. Make it readable, or remove it.") from None

    def table_is_foreign(self) -> bool:
        stored = self.stored_table()
        return stored is not None and not stored.startswith(f"# {_VERSION_KEY}: {FORMAT_VERSION}\n".encode())


def _cell(value: object) -> str:
    """A value of the scan that is a number stays one."""
    return (
        value
        if isinstance(value, str) and is_number(value)
        else cell(" ".join(value.split()) if isinstance(value, str) else value)
    )
