"""What became of one point, and the small file that keeps it. The table is always made afresh from these files."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from chebyqmc.deck import Deck
from chebyqmc.errors import InputError
from chebyqmc.files import write_atomically
from chebyqmc.records import deck_identity

FORMAT_VERSION = 1
_STOPPING_RULES = ("run.iterations", "run.target_error", "run.wall_time", "run.checkpoint_every")


@dataclass(frozen=True)
class Outcome:
    status: str = "pending"  # or failed, or the run's stopped_by
    energy: float | None = None
    error: float | None = None
    reliable: bool | None = None
    reference_energy: float | None = None
    population: float | None = None
    iterations: int | None = None
    seed: int | None = None
    ccsd: float | None = None
    ccsd_t: float | None = None
    note: str = ""  # the warnings, or why it failed
    deck: dict[str, Any] = field(default_factory=dict)  # its identity

    @classmethod
    def of_run(cls, deck: Deck, summary: dict[str, Any]) -> "Outcome":
        copied = ("energy", "error", "reliable", "reference_energy", "population", "iterations", "seed")
        numbers = {name: summary[name] for name in copied}
        return cls(summary["stopped_by"], note=" ".join(summary["warnings"]), deck=deck_identity(deck), **numbers)

    def completes(self, deck: Deck) -> bool:
        """Whether the deck asks for nothing more. A point that ran out of time short of its goal goes on."""
        has_goal = deck.run.target_error or deck.run.iterations
        ends = ("target_error", "iterations") if has_goal or not deck.run.wall_time else ("wall_time",)
        return self.status in ends and self.deck == deck_identity(deck)


def write_outcome(path: Path, outcome: Outcome) -> None:
    write_atomically(path, json.dumps({"format_version": FORMAT_VERSION, **asdict(outcome)}, indent=2).encode())


def read_outcome(path: Path, deck: Deck) -> Outcome:
    """Pending, if there is none for this deck. A damaged one is made again from the point's checkpoint."""
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("format_version") > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer chebyqmc. Upgrade to go on with this scan.")
        outcome = Outcome(**stored)
    except (OSError, ValueError, TypeError, KeyError, AttributeError):
        return Outcome()
    now = deck_identity(deck)
    same = all(now.get(key) == outcome.deck.get(key) for key in now | outcome.deck if key not in _STOPPING_RULES)
    return outcome if same else Outcome()
