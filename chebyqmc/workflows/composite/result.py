"""A composite result as JSON, and as Python sees it. docs/outputs.md describes each key."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Self

import pandas as pd

from chebyqmc.core.parallel import Ranks
from chebyqmc.io.deck import Deck
from chebyqmc.workflows.composite.records import METHOD, Key, Records
from chebyqmc.workflows.composite.report import as_json, format_records
from chebyqmc.workflows.job import goal_of
from chebyqmc.workflows.result import Result
from chebyqmc.workflows.summary import versions

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_OF_FIRST_RUN = ("solver", "irrep", "s_squared", "reference_energy", "scf_energy", "active_space", "warnings")
_SHORT = "The target error is not met, and neither a longer run nor a larger basis is within reach."


def summarise(
    deck: Deck, records: Records, runs: Mapping[Key, Mapping[str, Any]], stopped_by: str, seed: int, ranks: Ranks
) -> dict[str, Any]:
    summary, first = as_json(records), min(key.cardinal for key in runs)
    own = {name: runs[Key(name, METHOD, first)] for name in records.weights}
    for name, species in summary["species"].items():
        species |= {key: own[name].get(key) for key in _OF_FIRST_RUN}
    filled = deck.model_dump(mode="json")
    filled["run"] |= {"seed": seed, "target_error": goal_of(deck).target_error}
    is_short = stopped_by == "precision" and (summary["error"] or math.inf) > (goal_of(deck).target_error or math.inf)
    summary["warnings"] += [_SHORT] * is_short + ["A signal stopped the run early."] * (stopped_by == "signal")
    return summary | {
        "method": deck.method.name,
        "stopped_by": stopped_by,
        "reference_energy": sum(weight * own[name]["reference_energy"] for name, weight in records.weights.items()),
        "population": max(one["population"] for one in own.values()),
        "iterations": sum(one["iterations"] for one in runs.values()),
        "versions": versions(),
        "deck": filled,
        "seed": seed,
        "threads": ranks.threads,
        "ranks": ranks.size,
    }


@dataclass(frozen=True, repr=False)
class CompositeResult(Result):
    """Its `table` has a row for each run."""

    _records: Records = field(kw_only=True, compare=False)

    @classmethod
    def of(cls, summary: dict[str, Any], records: Records) -> Self:
        table = pd.DataFrame(records.runs)
        table.insert(1, "weight", [records.weights[run.species] for run in records.runs])
        return cls(summary, table, _records=records)

    def plot(self) -> "Figure":
        from chebyqmc.workflows.composite.picture import draw_records

        return draw_records(self._records)

    def __str__(self) -> str:
        return "\n".join([format_records(self._records), *(f"warning: {one}" for one in self.warnings)])
