"""CCSD in all the orbitals, as the first increment of full CI. Its amplitudes rank the orbitals for the others."""

from dataclasses import replace
from typing import Any

import numpy as np

from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import poll
from chebyqmc.core.parallel import on_all_ranks
from chebyqmc.core.space import Floats, Problem
from chebyqmc.solvers.base import Findings, Forecast
from chebyqmc.solvers.cc.cost import MOST_BYTES, contraction_bytes, contraction_memory
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.tensors import Values
from chebyqmc.solvers.scaling import INCREMENTS, Scaling
from chebyqmc.solvers.task import Goal

_AT_ONCE = 1 << 22  # elements
_USUAL_BYTES = 4e9  # of the largest piece
_NO_LARGER_PIECE = "The target error is not met, and no increment can be taken to a larger subspace."


class WholeSpace(Contraction):
    name, title = "increments", "CCSD in all the orbitals"

    @on_all_ranks
    def departures(self) -> Floats:
        """sum t_p... t_q... between two holes or two particles, over both spins: the density less the reference's."""
        equations, orbitals = self.iteration.equations, self.task.hamiltonian.orbitals
        half = 32 * len(self.problem.reference)
        density = np.zeros((2 * half, 2 * half))
        for level, cluster in enumerate(equations.on_every_rank(self.iteration.clusters()), 1):
            layout = equations.layout(level)
            for charge, block in layout.parts(cluster):
                for pairs, matrix in ((layout.particles, block), (layout.holes, block.T)):
                    members, bits = pairs.created.members[pairs.strings(charge)[0]], pairs.created.side.bits
                    density[np.ix_(bits, bits)] += _overlaps(matrix, members, len(bits))
        return np.einsum("spsq->pq", density.reshape(2, half, 2, half))[:orbitals, :orbitals]

    def forecast(self, goal: Goal) -> Forecast:
        """The pieces grow until they meet the target, and those that would not fit are left out."""
        own = Forecast(self.population, *contraction_memory(self.problem))
        triples = contraction_bytes(Problem(self.task.hamiltonian, self.task.space, 3))
        likely = own.shared + min(max(triples, _USUAL_BYTES), MOST_BYTES)
        raised = Forecast(own.population, own.replicated, own.shared + MOST_BYTES)
        return Forecast(own.population, own.replicated, likely, raised)

    @property
    def scaling(self) -> Scaling:
        return INCREMENTS

    def describe(self) -> dict[str, Any]:
        method = "fci, by CCSD and the increments of CCSDT, CCSDTQ and selected CI in fewer orbitals"
        return super().describe() | {"description": {"Method": method}}

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        is_short = stopped_by == "precision" and goal.target_error is not None
        return replace(super().findings(analysis, goal, stopped_by), warnings=[_NO_LARGER_PIECE] * is_short)


def _overlaps(matrix: Values, members: np.ndarray, count: int) -> Floats:
    """The columns are strings of one or two `members`. All but one of those is summed over, with the rows."""
    total, shape = np.zeros((count, count)), (count,) * members.shape[1]
    step = max(_AT_ONCE // count ** len(shape), 1)
    for start in range(0, len(matrix), step):
        poll()
        rows = matrix[start : start + step]
        spread = np.zeros((len(rows), *shape), np.float32)
        spread[:, *members.T] = rows
        spread = (spread - spread.mT if len(shape) == 2 else spread).reshape(-1, count)
        total += spread.T @ spread
    return total
