"""How a calculation reports to whoever started it."""

from typing import Any, NamedTuple

from chebyqmc.core.analysis import Analysis
from chebyqmc.io.deck import Deck
from chebyqmc.solvers.base import Solver


class Running(NamedTuple):
    seed: int
    ranks: int
    threads: int
    step_name: str
    resumed_at: int | None


class Observer:
    """Is told how the run goes, on the leading rank. This one stays silent."""

    def entered(self, phase: str) -> None:
        """This alone may come from any thread."""

    def planned(self, deck: Deck, plan: dict[str, Any], running: Running) -> None: ...

    def iterated(self, row: dict[str, Any]) -> None: ...

    def progressed(self, solver: Solver, analysis: Analysis | None) -> None: ...

    def noted(self, text: str) -> None: ...

    def finished(self, analysis: Analysis, summary: dict[str, Any]) -> None: ...

    def told(self, text: str) -> None:
        """Of the runs that make a composite result."""

    def composed(self, report: str, summary: dict[str, Any]) -> None:
        """In place of `finished`, for such a result."""
