"""The sum over the determinants K outside the space, by importance sampling.

A parent J is drawn from Psi, and a term of H takes it to K. The chance of reaching K by any way is summed exactly,
together with <Psi|H|K>, and the term of K is exact too. So the samples are independent, and their mean has no bias.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from chebyqmc._kernels.correction_terms import HIGHEST, CorrectionTerms
from chebyqmc.core.space import Floats
from chebyqmc.solvers.cc.correction.parents import Parents
from chebyqmc.solvers.cc.correction.terms import projected_wavefunction, tables_of
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.tensors import Values

LEVELS = HIGHEST + 1


class Batch(NamedTuple):
    """Means over all the draws, for each level of K."""

    energies: Floats
    squares: Floats
    work: Floats
    kept: Floats


class Sampler:
    def __init__(self, equations: Equations, clusters: Sequence[Values], threads: int = 1) -> None:
        wavefunction = projected_wavefunction(equations, clusters, threads)
        tables = tables_of(equations, clusters, wavefunction, threads)
        self.terms, self._parents = CorrectionTerms(tables), Parents(wavefunction)
        self.norm = float(tables.coefficients @ tables.coefficients)

    def sample(self, generator: np.random.Generator, draws: int, chances: Floats, threads: int = 1) -> Batch:
        """A K is kept with the chance of its level."""
        drawn = self._parents.draw(generator, draws)
        found = self.terms.evaluate(drawn, generator.random((draws, 4)), chances, threads)
        is_kept = found["importance"] > 0
        levels, found = drawn["level"][is_kept], found[is_kept]
        energies = found["term"] * found["inverse_chance"] / found["importance"] * (self._parents.total / self.norm)
        sums = (energies, energies**2, found["work"], None)
        return Batch(*(np.bincount(levels, values, LEVELS) / draws for values in sums))
