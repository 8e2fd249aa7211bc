"""A piece that a group of ranks has solved beforehand. It joins the run in one step, with all its rows."""

from chebyqmc.solvers.base import Saved, Solver, Stored
from chebyqmc.solvers.history import History, Row
from chebyqmc.solvers.task import Task


class FinishedPiece(Solver):
    name, title, step_name = "finished piece", "A finished piece", "row"

    def __init__(self, task: Task, history: History | None = None) -> None:
        super().__init__(task)
        self.history = history or self.history

    def open_history(self) -> None:
        pass

    def step(self) -> Row:
        return self.history.last

    def record(self, row: Row, seconds: float) -> None:
        pass

    def save(self) -> Saved:
        return Saved({"comments": self.history.comments}, {})

    def restore(self, stored: Stored) -> None:
        """The rows and their comments are all that it has."""
