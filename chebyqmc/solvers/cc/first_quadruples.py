"""CCSDT or CCSDTQ, with the energy that the quadruples add to CCSDT in their first iteration:

    Q_1 = <T_2 + T_3| H T_4 |0>,    T_4 = -M_4 / (D (1 + v))

These are the quadruples' terms of the correction in correction/terms.py, and their sum is much like the (Q) of Bomble
et al., J. Chem. Phys. 123, 054101 (2005). CCSDTQ has T_4 on its way. CCSDT samples the sum, and holds no quadruple.
"""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.machine import announce
from chebyqmc.core.parallel import on_all_ranks
from chebyqmc.core.space import Bits, excitation_levels
from chebyqmc.solvers.base import Saved, Stored
from chebyqmc.solvers.cc.correction import Sampler, Tally, vacancies_of
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.error_model import QUADRUPLES_COLUMNS, is_converged
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.tensors import Values
from chebyqmc.solvers.history import Row

_TRIPLES, _QUADRUPLES = 3, 4


class FirstQuadruples(Contraction):
    """CCSDT begins to sample once it is within twice its `level_error`."""

    name = "first quadruples"

    _tally = Tally()
    _sampler: Sampler | None = None

    @on_all_ranks
    def step(self) -> Row:
        if self._is_sampling:
            return self.history.last | self._sample()
        own = {name: self.history.last[name] if self.has_result else 0.0 for name in QUADRUPLES_COLUMNS}
        row, iteration = super().step(), self.iteration
        if (iteration.convergence.level, iteration.convergence.at_this_level) == (_QUADRUPLES, 1):
            own["first_quadruples"] = contracted_sum(iteration.equations, iteration.clusters(), self.task.threads)
        return row | own

    @property
    def _is_sampling(self) -> bool:
        is_due = self.problem.truncation == _TRIPLES and self.has_result
        return is_due and is_converged(self.history.frame(), 2 * (self._level_error or np.inf))

    def _sample(self) -> Row:
        threads, reference = self.task.threads, self.problem.reference

        def is_quadruple(dets: Bits) -> NDArray[np.bool_]:
            return excitation_levels(dets, reference) == _QUADRUPLES

        announce("the first quadruples")
        self._sampler = self._sampler or Sampler(
            self.iteration.equations, self.iteration.clusters(), threads, is_quadruple, goes_beyond=False
        )
        seeds = [self.task.seed, self.task.hamiltonian.orbitals]
        self._tally = tally = self._sampler.sample(seeds, self._tally.next_draws, self._tally, threads)
        cells = tally.means[0], tally.errors[0], tally.draws[0], tally.kept.sum()
        return dict(zip(QUADRUPLES_COLUMNS, map(float, cells), strict=True))

    def save(self) -> Saved:
        values, arrays, divided = super().save()
        return Saved(values, arrays | self._tally.as_arrays(), divided)

    def restore(self, stored: Stored) -> None:
        self._tally = Tally(**stored.under("tally/"))
        super().restore(stored)


def contracted_sum(equations: Equations, clusters: Sequence[Values], threads: int = 1) -> float:
    """The last of the `clusters` is -M_4 / D, and is changed."""
    *lower, quadruples = clusters
    layout, vacancies = equations.layout(_QUADRUPLES), vacancies_of(equations, lower)
    for charge, rows, (block,) in equations.division.parts(layout, quadruples):
        holes = layout.holes.created.members[layout.rows_of(charge)[rows]]
        block /= 1 + vacancies[holes].max(axis=1, keepdims=True).astype(np.float32)
    with_them, without = (
        equations.evaluate([None, None, None, own], threads, _TRIPLES)[1] for own in (quadruples, None)
    )
    return sum(equations.dot(level + 1, lower[level], with_them[level] - without[level]) for level in (1, 2))
