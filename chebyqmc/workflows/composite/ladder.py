"""A spin ladder: the lowest state of each multiplicity, the gaps between them, and Heisenberg's J. It needs no kernel.

Two spins that couple as H = -2 J S1.S2 have E(S) = constant - J S (S + 1), which is the interval rule of Lande.
"""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from chebyqmc.io.deck import multiplicity_named
from chebyqmc.workflows.composite.estimate import Estimate, estimate
from chebyqmc.workflows.composite.records import TWO_CENTRES, Record, Records

CONVENTION = "H = -2 J S1.S2"


class Rung(NamedTuple):
    multiplicity: int
    state: Estimate
    gap: Estimate | None  # from the lowest state, which has none

    def to_dict(self) -> dict[str, Any]:
        own = {"multiplicity": self.multiplicity, "energy": self.state.energy, "error": self.state.error}
        gap: dict[str, float | None] = (
            {"gap": self.gap.energy, "gap_error": self.gap.error} if self.gap else {"gap": 0.0, "gap_error": 0.0}
        )
        gap["gap_truncation_error"] = self.gap.truncation_error if self.gap else None
        return own | gap | {"reliable": (self.gap or self.state).reliable}


class Coupling(NamedTuple):
    j: Estimate
    misfit: float  # the largest distance of a state from the interval rule

    def to_dict(self) -> dict[str, Any]:
        return {"j": self.j.energy, "error": self.j.error, "convention": CONVENTION, "misfit": self.misfit}


def weights_of_lowest(runs: Sequence[Record], names: Sequence[str], method: str) -> dict[str, float]:
    """The energy of a ladder is that of its lowest state."""
    lowest = min(names, key=lambda name: estimate(runs, {name: 1.0}, method).energy)
    return {name: float(name == lowest) for name in names}


def rungs_of(records: Records) -> list[Rung]:
    def weighted(weights: Mapping[str, float]) -> Estimate:
        return estimate(records.runs, weights, records.method)

    lowest = max(records.weights, key=records.weights.__getitem__)
    return [
        Rung(multiplicity_named(name), weighted({name: 1}), None if name == lowest else weighted({name: 1, lowest: -1}))
        for name in records.weights
    ]


def coupling_of(records: Records) -> Coupling | None:
    """By least squares, so J is a weighted sum of the energies like any other."""
    if records.ladder != TWO_CENTRES:
        return None
    rungs = rungs_of(records)
    spins = np.array([(rung.multiplicity**2 - 1) / 4 for rung in rungs])
    spins -= spins.mean()
    j = estimate(records.runs, dict(zip(records.weights, -spins / (spins @ spins), strict=True)), records.method)
    left = np.array([rung.gap.energy if rung.gap else 0.0 for rung in rungs]) + j.energy * spins
    return Coupling(j, float(abs(left - left.mean()).max()))


def first_weight(count: int) -> float:
    """With this for each of so many states, the runs begin with errors that would just do for any gap."""
    return math.sqrt(2 / count)
