"""What became of one point, and the small file that keeps it. The table is always made afresh from these files."""

import json
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

from chebyqmc.errors import InputError
from chebyqmc.workflows.composite.estimate import method_label
from chebyqmc.workflows.identity import changed_keys
from chebyqmc.workflows.resuming import FREE_KEYS
from chebyqmc.workflows.scan.points import Point

FORMAT_VERSION = 1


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
    excited: list[list[float | None]] = field(default_factory=list)  # the energy and error of each further state
    limit: dict[str, Any] = field(default_factory=dict)  # if it is at the basis-set limit: its runs, weights and method

    @classmethod
    def of_run(cls, point: Point, summary: dict[str, Any]) -> "Outcome":
        copied = ("energy", "error", "reliable", "reference_energy", "population", "iterations", "seed")
        numbers = {name: summary[name] for name in copied}
        numbers["excited"] = [[state["energy"], state["error"]] for state in summary.get("states", [])[1:]]
        if summary.get("terms"):
            species, method = summary["species"], point.deck.method
            numbers["limit"] = {
                "runs": [{"species": name, **run} for name, one in species.items() for run in one["runs"]],
                "weights": {name: one["weight"] for name, one in species.items()},
                "method": method_label(method.name, method.truncation, bool(method.correction)),
            }
        return cls(summary["stopped_by"], note=" ".join(summary["warnings"]), deck=point.identity, **numbers)

    def state(self, number: int) -> list[float | None]:
        """Its energy and error, counting from 0. They are None if this point has no such state."""
        states = [[self.energy, self.error], *self.excited]
        return states[number] if number < len(states) else [None, None]

    def is_of(self, point: Point) -> bool:
        """Whether it is of the point's calculation, whatever the rules for stopping were."""
        return bool(self.deck) and set(changed_keys(point.deck, point.identity, self.deck)) <= set(FREE_KEYS)

    def completes(self, point: Point) -> bool:
        """Whether the point asks for nothing more. One that ran out of time short of its goal goes on."""
        rules = point.deck.run
        has_goal = rules.target_error or rules.iterations
        ends = ("target_error", "iterations", "wrong_state") if has_goal or not rules.wall_time else ("wall_time",)
        has_ended = self.energy is not None and self.status in (*ends, "precision")
        return has_ended and not changed_keys(point.deck, point.identity, self.deck)

    def to_bytes(self) -> bytes:
        stored = {name: value for name, value in asdict(self).items() if name not in ("excited", "limit") or value}
        return json.dumps({"format_version": FORMAT_VERSION, **stored}, indent=2).encode()


def most_states(outcomes: Sequence[Outcome]) -> int:
    return 1 + max(len(outcome.excited) for outcome in outcomes)


def read_outcome(path: Path) -> Outcome:
    """Pending, if there is none. A damaged one is made again from the point's checkpoint."""
    try:
        stored = json.loads(path.read_bytes())
        if stored.pop("format_version") > FORMAT_VERSION:
            raise InputError(f"{path} was written by a newer chebyqmc. Upgrade to go on with this scan.")
        return Outcome(**stored)
    except (FileNotFoundError, ValueError, TypeError, KeyError, AttributeError):
        return Outcome()
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}. Make it readable, then use --resume.") from None
