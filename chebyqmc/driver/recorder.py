"""What happens around the engine's iterations: the CSV, checkpoints, the clock, and telling the observer.

The checkpoint is the result: the CSV and the summary can be made from it. So they go before a checkpoint of another
run comes, and the summary comes last. Earlier results are kept by the `Replacement` until this run has a summary, or
has come far enough for a checkpoint by the clock.
"""

from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Any, Protocol

import pandas as pd

from chebyqmc.analysis import Analysis
from chebyqmc.driver.observer import Observer
from chebyqmc.driver.watch import Watch
from chebyqmc.engine import History, Listener
from chebyqmc.files import AtomicFile, Replacement, WriteError
from chebyqmc.parallel import Ranks
from chebyqmc.records import Properties, Result, ResultFiles, summary_bytes, write_properties
from chebyqmc.table import TableWriter


class Work(Protocol):
    """A run with walkers, or a ladder."""

    @property
    def iteration(self) -> int: ...

    def save(self, path: Path, history: History, put: Callable[[AtomicFile], None]) -> None: ...


@dataclass
class Recorder(Listener):
    """Without `files` nothing is written."""

    work: Work
    ranks: Ranks
    history: History
    files: ResultFiles | None
    replacement: Replacement
    watch: Watch
    observer: Observer
    resumed: bool
    fewest_iterations: int = 1  # before these are done, the table would not be of this deck
    _writer: TableWriter | None = None

    def open(self) -> None:
        if not (files := self.files):
            return

        def start_again(checkpoint: AtomicFile) -> None:
            for path in (*files.conclusions, files.table):
                self.replacement.remove(path)
            self.replacement.put(checkpoint)

        if not self.resumed:  # the checkpoint comes first, so that any CSV can be resumed
            self._checkpoint(start_again)
        self.ranks.from_leader(lambda: self._open_table(files))

    def _open_table(self, files: ResultFiles) -> None:
        """Starts the CSV again from the rows held, which drops any that a killed run wrote after its checkpoint."""
        history = self.history
        for path in files.conclusions:
            self.replacement.remove(path)
        self._writer = TableWriter(files.table, history.columns, history.metadata, history.rows(), self.replacement.put)
        if not self.replacement.guards_earlier_files:
            self.replacement.confirm()

    def iterated(self, row: dict[str, Any]) -> None:
        if self._writer:
            self._writer.write(row)
        self.observer.iterated(row)

    def reviewed(self, analysis: Analysis) -> None:
        self.observer.reviewed(analysis)

    def noted(self, text: str) -> None:
        self.observer.noted(text)

    def interruption(self) -> str | None:
        reason, checkpoint_due = self.watch.look()
        if self.work.iteration < self.fewest_iterations:
            return None
        if checkpoint_due and not reason:
            self._checkpoint(self._supersede_earlier_results)
        return reason

    def _supersede_earlier_results(self, checkpoint: AtomicFile) -> None:
        checkpoint.commit()
        self.replacement.confirm()

    def write_last_checkpoint(self) -> None:
        self._checkpoint(self.replacement.put if self.replacement.guards_earlier_files else AtomicFile.commit)

    def conclude(
        self, summary: dict[str, Any], table: pd.DataFrame, analysis: Analysis, properties: Properties | None = None
    ) -> Result:
        summary = summary | {"properties": properties and properties.summary}
        if self._writer and self.files:
            self._writer.close()
            if properties:
                write_properties(self.files, properties, self.replacement)
            self.replacement.write(self.files.summary, summary_bytes(summary))
        self.observer.finished(analysis, summary)
        return Result(summary, table, analysis, properties)

    def abandon(self) -> None:
        """After a failure, which a second one must not hide."""
        if self._writer:
            with suppress(WriteError):
                self._writer.close()

    def _checkpoint(self, put: Callable[[AtomicFile], None]) -> None:
        if not self.files:
            return
        with self.watch.checkpointing():
            self.ranks.from_leader(lambda: self._writer.flush() if self._writer else None)  # it never lags a checkpoint
            self.work.save(self.files.checkpoint, self.history, put)
