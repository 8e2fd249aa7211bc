"""Jacobi steps with DIIS, one level after another, and an energy whose error is of second order.

With residuals R, the exact energy is E + lambda . R to first order, where lambda solves the left-hand equations. The
amplitudes after their Jacobi step stand in for lambda. What is left is then

    (lambda - t) . R + O(R^2)

and lambda - t is smaller than t by about the share of an electron that correlation takes out of an orbital.
docs/validation.md calibrates the estimate of the error that follows from this.

The equations of any truncation are those of Kallay and Surjan, J. Chem. Phys. 115, 2945 (2001).
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.properties import Amplitude, survey_determinants
from chebyqmc.core.selection import State
from chebyqmc.core.space import keys, places_in, representatives
from chebyqmc.errors import CalculationError
from chebyqmc.solvers.cc import calibration
from chebyqmc.solvers.cc.amplitudes import Amplitudes, AmplitudeSizes
from chebyqmc.solvers.cc.cost import diis_length
from chebyqmc.solvers.cc.diis import Diis, dot
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.error_model import ContractionModel
from chebyqmc.solvers.cc.tensors import Values

_SETTLED = 5e-3  # the relative residual at which a level is good enough to start the next, which moves it by more
_MOST_TO_SETTLE = 40  # iterations
_ROUNDING, _RELATIVE_ROUNDING = 1e-7, 2e-7  # of single precision: in hartree, and of the correlation energy
_COMPARED = 100  # amplitudes of each block


@dataclass
class Convergence:
    """With the vectors of DIIS, all that is needed to go on."""

    level: int  # of the equations now being solved
    iteration: int = 0
    at_this_level: int = 0  # iterations
    energy: float = 0.0  # the last one, from the reference's
    residual: float = 1.0  # the length of the last Jacobi step, over that of the amplitudes
    lower_energy: float = 0.0  # the last one of the level before


class Iteration:
    def __init__(self, equations: Equations, convergence: Convergence | None = None, diis: Diis | None = None) -> None:
        self.problem, self.equations, self.truncation = equations.problem, equations, equations.space.highest_level
        self.amplitudes = Amplitudes(equations)
        self.size = self.amplitudes.count
        self.convergence, self.diis = (
            convergence or Convergence(min(2, self.truncation)),
            diis or Diis(diis_length(self.size)),
        )

    def __copy__(self) -> "Iteration":
        """Iterating the copy leaves this one as it is."""
        twin = object.__new__(Iteration)
        vars(twin).update(vars(self), convergence=replace(self.convergence), diis=replace(self.diis))
        return twin

    def settle_doubles(self, threads: int = 1) -> bool:
        """Solves CCSD roughly, as part of the set-up. Returns whether that converged."""
        with np.errstate(all="ignore"):
            while self.convergence.residual > _SETTLED and self.convergence.at_this_level < _MOST_TO_SETTLE:
                self._step(threads)
        return self.convergence.residual <= _SETTLED

    def iterate(self, threads: int = 1) -> dict[str, Any]:
        """One evaluation of the equations, and its row of the table. A Jacobi step is one of unit imaginary time."""
        convergence, origin = self.convergence, self.problem.reference_energy
        if convergence.level < self.truncation and (
            convergence.residual <= _SETTLED or convergence.at_this_level >= _MOST_TO_SETTLE
        ):
            convergence.level, convergence.at_this_level, convergence.lower_energy = (
                convergence.level + 1,
                0,
                convergence.energy,
            )
        before = convergence.energy
        with np.errstate(all="ignore"):
            projected, length = self._step(threads)
        if not math.isfinite(convergence.residual):
            raise CalculationError("the amplitudes diverged. Set method.solver: walkers, or use mr-ccmc or fci.")
        convergence.iteration += 1
        sizes, energy, residual = (
            self.sizes(),
            convergence.energy,
            convergence.residual,
        )
        unconverged = math.hypot(
            (calibration.LEFT_ALWAYS + calibration.LEFT_PER_VACANCY * sizes.vacancy) * residual * length**2,
            (residual * length) ** 2,
            calibration.OF_LAST_CHANGE * (energy - before),
            max(_ROUNDING, _RELATIVE_ROUNDING * abs(energy)),
        )
        cells = (
            *(
                convergence.iteration,
                float(convergence.iteration),
                convergence.iteration,
                int(convergence.level == self.truncation),
            ),
            *(projected, projected, 1.0, origin + projected, energy, 1.0, origin + energy),
            *(sizes.total, 1 + len(self.diis.points[-1]), residual, unconverged),
            *(convergence.level, origin + convergence.lower_energy, sizes.largest),
        )
        return dict(zip(ContractionModel.columns, cells, strict=True))

    def _step(self, threads: int) -> tuple[float, float]:
        """Returns <0|H exp(T)|0>, and the length of the amplitudes' vector."""
        convergence, vector = self.convergence, self._vector()
        if not convergence.at_this_level:
            self.diis = Diis(self.diis.length)
        projected, residuals = self.equations.evaluate(self.amplitudes.clusters(vector, convergence.level), threads)
        step = self.amplitudes.jacobi_step(residuals)
        del residuals
        point = step.copy()
        point[: len(vector)] += vector
        self.diis.add(point, step)
        length = math.sqrt(dot(point, point))
        convergence.at_this_level += 1
        convergence.energy, convergence.residual = (
            projected - dot(point, step),
            math.sqrt(dot(step, step)) / max(length, 1e-4),
        )
        return projected, length

    def sizes(self) -> AmplitudeSizes:
        return self.amplitudes.measure(self.diis.points[-1])

    def _vector(self) -> Values:
        return self.diis.extrapolate() if self.diis.points else np.zeros(0, np.float32)

    def likeness(self, state: State) -> float:
        """The cosine between 1 + T and a selected CI's state, among the determinants of the largest amplitudes."""
        dets, amplitudes = self.amplitudes.largest(self.diis.points[-1], _COMPARED)
        listed, coefficients = state.in_full
        places = places_in(listed, dets)
        there = coefficients[places] * (places >= 0)
        return float(abs(there @ amplitudes) / (np.linalg.norm(there) * np.linalg.norm(amplitudes) or math.inf))

    def survey(self) -> tuple[list[Amplitude], list[float]]:
        """The largest amplitudes, and the share of the sum of squares at each level."""
        dets, amplitudes = self.amplitudes.largest(self.diis.points[-1], _COMPARED)
        dets = representatives(dets, self.problem.spin_flip)
        once = np.unique(keys(dets), return_index=True)[1]
        squares = np.trim_zeros(self.sizes().squares, "b")
        return survey_determinants(self.problem, dets[once], amplitudes[once], Ranks())[0], (
            squares / squares.sum()
        ).tolist()
