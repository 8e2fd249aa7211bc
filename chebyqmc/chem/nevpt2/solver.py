"""NEVPT2 as a solver: each step adds some of the perturbers that need H times a vector."""

from collections.abc import Sequence
from functools import reduce
from typing import Any

import numpy as np

from chebyqmc.chem.nevpt2.active_vector import LESS, ActiveVector, bytes_needed
from chebyqmc.chem.nevpt2.error_model import PerturberModel
from chebyqmc.chem.nevpt2.outer_classes import Sum
from chebyqmc.chem.nevpt2.states import Reference
from chebyqmc.core.analysis import Analysis, of_state
from chebyqmc.core.machine import poll
from chebyqmc.solvers.base import Findings, Forecast, Saved, Solver, Stored
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.task import Goal, Task

_PER_STEP = 1e7  # determinants, summed over the perturbers
_ARRAYS = ("vector", "changes", "orbital_gaps", "fock", "integrals")
NO_GAP = 99.0  # hartree: the table's, where there is no perturber


class Nevpt2(Solver):
    name, title, step_name, checkpoint_seconds = "nevpt2", "NEVPT2", "batch", 60.0

    def __init__(self, task: Task, references: Sequence[Reference] = ()) -> None:
        super().__init__(task)
        self._references = list(references)  # each holds only the perturbers that are left
        self._state: ActiveVector | None = None  # that of the last step

    @property
    def columns(self) -> list[str]:
        return [of_state(name, number) for number in range(len(self._references)) for name in PerturberModel.columns]

    @property
    def _determinants(self) -> int:
        return self._references[0].vector.size

    def step(self) -> Row:
        self._references = references = list(self._references)
        for number in [number for number, one in enumerate(references) if len(one.changes)][:1]:
            references[number] = self._advanced(references[number])
        cells = (cell for one in references for cell in _cells_of(one))
        return dict(zip(self.columns, cells, strict=True))

    def _advanced(self, reference: Reference) -> Reference:
        if self._state is None or self._state.vector is not reference.vector:
            hamiltonian, self._state = self.task.hamiltonian, None
            integrals = hamiltonian.in_orbitals(np.eye(hamiltonian.orbitals))
            self._state = ActiveVector(*integrals, self.task.system.reference.electrons, reference.vector)
        count, sums = max(int(_PER_STEP / self._determinants), 1), dict(reference.sums)
        for change, gap, fock, integrals in zip(
            *(getattr(reference, name)[:count] for name in _ARRAYS[1:]), strict=True
        ):
            poll()
            name, found = "r" if change == LESS else "i", self._state.perturber(change, fock, integrals)
            sums[name] = sums[name].plus(Sum.of(*np.array([*found, gap])[:, None]))
        return reference._replace(sums=sums, **{name: getattr(reference, name)[count:] for name in _ARRAYS[1:]})

    def save(self) -> Saved:
        states = [
            {name: value for name, value in one._asdict().items() if name not in _ARRAYS}
            | {"sums": {name: own._replace(smallest_gap=min(own[1], NO_GAP)) for name, own in one.sums.items()}}
            for one in self._references
        ]
        arrays = {
            f"nevpt2/{k}/{name}": getattr(one, name) for k, one in enumerate(self._references) for name in _ARRAYS
        }
        return Saved({"progress": {"states": states}}, arrays)

    def restore(self, stored: Stored) -> None:
        self._references = [
            Reference(
                **own | {"sums": {name: Sum(*one) for name, one in own["sums"].items()}} | stored.under(f"nevpt2/{k}/")
            )
            for k, own in enumerate(stored.values["progress"]["states"])
        ]

    def why_spent(self, analysis: Analysis) -> str | None:
        return None if any(len(one.changes) for one in self._references) else "precision"

    def forecast(self, goal: Goal) -> Forecast:
        return Forecast(self._determinants, bytes_needed(self.task.hamiltonian.orbitals, self._determinants))

    def describe(self) -> dict[str, Any]:
        method = f"strongly contracted NEVPT2, on this active space of {self._determinants:,} determinants"
        return {"solver": self.name, "description": {"Method": method}}

    def status(self, analysis: Analysis | None) -> str:
        return f"{sum(len(one.changes) for one in self._references)} perturbers left"

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        active, classes = zip(*((one.energy, one.sums) for one in self._references), strict=True)
        return Findings(self._determinants, described_states(self.task, analysis, active, classes))


def described_states(
    task: Task, analysis: Analysis, active_energies: Sequence[float], classes: Sequence[dict[str, Sum]]
) -> list[dict[str, Any]]:
    spin = np.subtract(*task.system.reference.electrons) / 2
    return [
        {
            "s_squared": float(spin * (spin + 1)),
            "active_space_energy": active_energies[state.place],
            "nevpt2_classes": {name: float(own.energy) for name, own in classes[state.place].items()},
        }
        for state in analysis.all_states
    ]


def total_of(sums: dict[str, Sum]) -> Sum:
    return reduce(Sum.plus, sums.values(), Sum(smallest_gap=NO_GAP))


def _cells_of(reference: Reference) -> tuple[float, ...]:
    total = total_of(reference.sums)
    return reference.energy, reference.energy + total.energy, len(reference.changes), *total[1:], reference.error
