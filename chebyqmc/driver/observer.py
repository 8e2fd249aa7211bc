"""How a calculation reports to whoever started it."""

from typing import Any, NamedTuple

from chebyqmc.analysis import Analysis
from chebyqmc.deck import Deck


class Running(NamedTuple):
    seed: int
    ranks: int
    threads: int
    resumed_at: int | None


class Observer:
    """Is told how the run goes, on the leading rank. This one stays silent."""

    def planned(self, deck: Deck, plan: dict[str, Any], running: Running) -> None: ...

    def iterated(self, row: dict[str, Any]) -> None: ...

    def reviewed(self, analysis: Analysis) -> None: ...

    def noted(self, text: str) -> None: ...

    def finished(self, analysis: Analysis, summary: dict[str, Any]) -> None: ...
