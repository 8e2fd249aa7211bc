"""How a calculation reports to whoever started it."""

from typing import Any

from chebyqmc.analysis import Analysis
from chebyqmc.deck import Deck
from chebyqmc.plan import Plan
from chebyqmc.sampling import Tables


class Observer:
    """Is told how the run goes, on the leading rank. This one stays silent."""

    def planned(self, deck: Deck, plan: Plan, tables: Tables, resumed_at: int | None) -> None: ...

    def iterated(self, row: dict[str, Any]) -> None: ...

    def reviewed(self, analysis: Analysis) -> None: ...

    def noted(self, text: str) -> None: ...

    def finished(self, analysis: Analysis, summary: dict[str, Any]) -> None: ...
