"""CCSD(T) in one wide space, as a solver: each step is an iteration of CCSD, and the last one adds the triples."""

import math
from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from chebyqmc.chem.orbitals import quiet_and_serial
from chebyqmc.chem.outer.equations import WideEquations, WideSpace
from chebyqmc.chem.outer.error_model import WideModel
from chebyqmc.solvers.base import Saved, Solver, Stored
from chebyqmc.solvers.cc.diis import Diis
from chebyqmc.solvers.cc.tensors import dot
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.task import Task

_DIIS_LENGTH = 6
_OF_RESIDUAL = 0.3  # the error of the energy, over the product of the relative residual and the correlation energy


class WideClusters(Solver):
    """Its task's Hamiltonian plays no part. `mean_field` gives PySCF's object for the molecule."""

    name, title, checkpoint_seconds = "wide clusters", "CCSD(T)", 600.0

    space: WideSpace
    mean_field: Callable[[], Any]
    _equations: WideEquations | None = None

    def __init__(self, task: Task) -> None:
        super().__init__(task)
        self._diis = Diis(_DIIS_LENGTH)

    def step(self) -> Row:
        with quiet_and_serial():
            self._equations = equations = self._equations or WideEquations(self.mean_field(), self.space)
            vector = self._diis.extrapolate() if self.has_result else equations.first_guess()
            if self.has_result and (last := self.history.last)["unconverged"] <= self.task.labels["tolerance"]:
                triples, self._equations, self._diis = equations.triples(vector), None, Diis(_DIIS_LENGTH)
                return last | {"wide_energy": last["wide_energy"] + triples, "wide_triples": triples, "has_triples": 1}
            new, energy, largest = equations.jacobi_step(vector)
        point, step, self._diis = new.astype(np.float32), (new - vector).astype(np.float32), replace(self._diis)
        self._diis.add(point, step)
        residual, total = math.sqrt(dot(step, step) / dot(point, point)), equations.reference_energy + energy
        change = total - self.history.last["wide_energy"] if self.has_result else energy
        cells = total, 0.0, residual, math.hypot(change, _OF_RESIDUAL * residual * energy), largest, 0
        return dict(zip(WideModel.columns, cells, strict=True))

    def save(self) -> Saved:
        arrays = self._diis.as_arrays("wide/") | {"wide/orbitals": self.space.coefficients}
        return Saved({"settings": {"electrons": self.space.electrons, "core": self.space.core}}, arrays)

    def restore(self, stored: Stored) -> None:
        settings = stored.values["settings"]
        self.space = WideSpace(stored.arrays["wide/orbitals"], tuple(settings["electrons"]), settings["core"])
        self._diis, arrays = Diis(_DIIS_LENGTH), stored.under("wide/")
        self._diis.take_arrays(arrays, arrays.__getitem__)
