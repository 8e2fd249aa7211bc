"""What happens around the engine's iterations: the CSV, checkpoints, the clock, and telling the observer."""

from dataclasses import dataclass, replace
from typing import Any

from chebyqmc.analysis import Analysis
from chebyqmc.deck import Deck
from chebyqmc.driver.observer import Observer
from chebyqmc.driver.watch import Watch
from chebyqmc.engine import History, Listener, Run
from chebyqmc.plan import Plan
from chebyqmc.records import Checkpoint, ResultFiles, write_checkpoint
from chebyqmc.table import TableWriter


@dataclass
class Recorder(Listener):
    """Without `files` nothing is written."""

    deck: Deck
    identity: dict[str, Any]  # of the deck, on the leading rank
    plan: Plan
    run: Run
    history: History
    files: ResultFiles | None
    watch: Watch
    observer: Observer
    _writer: TableWriter | None = None

    def open(self) -> None:
        if files := self.files:  # the checkpoint comes first, so that any CSV can be resumed
            self.checkpoint()
            self.run.ranks.from_leader(lambda: self._open_table(files))

    def _open_table(self, files: ResultFiles) -> None:
        """Starts the CSV again from the rows held, which drops any that a killed run wrote after its checkpoint."""
        files.summary.unlink(missing_ok=True)  # it describes an earlier table
        self._writer = TableWriter(files.table, self.history.columns, self.history.metadata)
        for row in self.history.rows():
            self._writer.write(row)
        self._writer.flush()

    def close(self) -> None:
        if self._writer:
            self._writer.close()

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
        if checkpoint_due and not reason:
            self.checkpoint()
        return reason

    def checkpoint(self) -> None:
        if not self.files:
            return
        run = self.run
        with self.watch.checkpointing():
            parts = {"walkers": run.vector.wavefunction()} | ({"fallback": run.fallback} if run.fallback else {})
            plan = replace(self.plan, settings=run.settings)
            shard_bits = {name: part.shard_bits for name, part in parts.items()}
            write_checkpoint(
                self.files.checkpoint,
                lambda: Checkpoint(self.identity, plan, run.progress, self.history.frame(), shard_bits),
                parts,
                run.ranks,
            )
