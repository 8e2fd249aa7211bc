"""What happens around the loop's steps: the CSV, the checkpoints, and the word to the observer.

The checkpoint is the result: the CSV and the summary can be made from it. So they go before a checkpoint of another
run comes, and the summary comes last. Earlier results are kept by the `Replacement` until this run has a summary, or
has come far enough for a checkpoint by the clock.
"""

from collections.abc import Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass

from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import Stopped
from chebyqmc.core.space import Occupations
from chebyqmc.io.files import AtomicFile, Replacement, WriteError
from chebyqmc.io.results.checkpoint import write_checkpoint
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.io.table import TableWriter
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.history import PART, Row, joined_columns, joined_comments
from chebyqmc.solvers.loop import Listener
from chebyqmc.solvers.task import Task
from chebyqmc.solvers.workflow import Part
from chebyqmc.workflows.coupled_cluster.references_file import may_replace, references_bytes
from chebyqmc.workflows.description import describe
from chebyqmc.workflows.identity import Identity
from chebyqmc.workflows.job import Job
from chebyqmc.workflows.observer import Observer, Running
from chebyqmc.workflows.properties import Properties, write_properties
from chebyqmc.workflows.result import Result
from chebyqmc.workflows.summary import summary_bytes


@dataclass
class Recorder(Listener):
    """Without `files` nothing is written."""

    job: Job
    files: ResultFiles | None
    identity: Identity
    replacement: Replacement
    observer: Observer
    _is_resumed: bool = False
    _writer: TableWriter | None = None

    def planned(self, solver: Solver, is_resumed: bool) -> None:
        self._is_resumed, deck, ranks = is_resumed, self.job.deck, self.job.ranks
        resumed_at = len(solver.history) if is_resumed else None
        running = Running(solver.task.seed, ranks.size, ranks.threads, solver.step_name, resumed_at)
        self.observer.planned(deck, describe(deck, solver), running)

    def opened(self, parts: Sequence[Part], current: int, with_checkpoint: bool) -> None:
        """The CSV starts again from the rows held, which drops any that a killed run wrote after its checkpoint."""
        if not (files := self.files):
            return
        has_begun = self._writer is not None

        def start_again(checkpoint: AtomicFile) -> None:
            for path in () if has_begun else (*files.conclusions, files.table):
                self.replacement.remove(path)
            self.replacement.put(checkpoint)

        if self._writer:
            self._writer.close()
        if self._is_resumed:
            self.replacement.leave(files.checkpoint)
        elif with_checkpoint:  # the checkpoint comes first, so that any CSV can be resumed
            with suppress(Stopped) if has_begun else nullcontext():  # the checkpoint before the hand-over serves too
                write_checkpoint(files.checkpoint, self.identity, parts, current, start_again)
        for path in files.conclusions:
            self.replacement.remove(path)
        histories = [part.history for part in parts]
        rows = (row | {PART: number} for number, history in enumerate(histories, 1) for row in history.rows())
        columns, comments = joined_columns(histories), joined_comments(histories)
        self._writer = TableWriter(files.table, columns, comments, rows, self.replacement.put)
        if not self.replacement.guards_earlier_files:
            self._give_up_earlier_files()

    def stepped(self, row: Row, current: int) -> None:
        if self._writer:
            self._writer.write(row | {PART: current + 1})
        self.observer.iterated(row)

    def progressed(self, solver: Solver, analysis: Analysis | None) -> None:
        self.observer.progressed(solver, analysis)

    def noted(self, text: str) -> None:
        self.observer.noted(text)

    def checkpoint(self, parts: Sequence[Part], current: int, is_last: bool) -> None:
        if not (self.files and self._writer):
            return
        self._writer.flush()  # it never lags a checkpoint
        is_guarded = is_last and self.replacement.guards_earlier_files
        put = self.replacement.put if is_guarded else AtomicFile.commit
        write_checkpoint(self.files.checkpoint, self.identity, parts, current, put)
        if not is_last:
            self._give_up_earlier_files()

    def _give_up_earlier_files(self) -> None:
        self.replacement.confirm()
        self.remove_set_up()

    def remove_set_up(self) -> None:
        if self.files and self.files.set_up.exists():
            with suppress(OSError):
                self.files.set_up.unlink()

    def write_references(self, references: Occupations, task: Task) -> list[str]:
        """Returns a warning if another file is in the way."""
        if self.files and not may_replace(path := self.files.references):
            return [f"{path} was not written by chebyqmc, and is left as it is, so the references are not saved."]
        if self.files:
            self.replacement.write(self.files.references, references_bytes(references, task))
        return []

    def conclude(self, result: Result, analysis: Analysis, properties: Properties | None) -> None:
        if self._writer and self.files:
            self._writer.close()
            if properties:
                write_properties(self.files, properties, self.replacement)
            self.replacement.write(self.files.summary, summary_bytes(result.summary))
            self.remove_set_up()
        self.observer.finished(analysis, result.summary)

    def abandon(self) -> None:
        """After a failure, which a second one must not hide."""
        if self._writer:
            with suppress(WriteError):
                self._writer.close()
