"""Jacobi steps with DIIS, one rank after another, and an energy whose error is of second order.

With residuals R, the exact energy is E + lambda . R to first order, where lambda solves the left-hand equations. The
amplitudes after their Jacobi step stand in for lambda. What is left is then

    (lambda - t) . R + O(R^2)

and lambda - t is smaller than t by about the share of an electron that correlation takes out of an orbital.
docs/validation.md calibrates the estimate of the error that follows from this.
"""

import math
from concurrent.futures import Executor
from dataclasses import dataclass
from typing import Any

import numpy as np

from chebyqmc.contraction.amplitudes import Amplitudes
from chebyqmc.contraction.cost import diis_length
from chebyqmc.contraction.diis import Diis, dot
from chebyqmc.contraction.equations import Equations
from chebyqmc.errors import CalculationError
from chebyqmc.estimators import Amplitude, survey_determinants
from chebyqmc.parallel import Ranks
from chebyqmc.selection import State
from chebyqmc.space import Problem, keys, places_in
from chebyqmc.tensors import Values

COLUMNS = (
    *("iteration", "imaginary_time", "hamiltonian_applications", "stage", "shift"),
    *("numerator", "reference_population", "energy", "trial_numerator", "trial_denominator", "trial_energy"),
    *("population", "states", "residual", "unconverged", "truncation", "lower_energy", "seconds"),
)
_SETTLED = 5e-3  # the relative residual at which a rank is good enough to start the next, which moves it by more
_MOST_TO_SETTLE = 40  # iterations
_LEFT_ALWAYS, _LEFT_PER_VACANCY = 0.015, 0.7  # |lambda - t| / |t|
_OF_LAST_CHANGE = 0.5
_ROUNDING, _RELATIVE_ROUNDING = 1e-7, 2e-7  # of single precision: in hartree, and of the correlation energy
_COMPARED = 100  # amplitudes of each block


@dataclass
class Standing:
    """With the vectors of DIIS, all that is needed to go on."""

    rank: int  # of the equations now being solved
    iteration: int = 0
    at_this_rank: int = 0  # iterations
    energy: float = 0.0  # the last one, from the reference's
    residual: float = 1.0  # the length of the last Jacobi step, over that of the amplitudes
    lower_energy: float = 0.0  # the last one of the rank before


class Solver:
    def __init__(self, problem: Problem, standing: Standing | None = None, diis: Diis | None = None) -> None:
        self.problem, self._equations = problem, Equations(problem)
        layouts = self._equations.layouts
        self.truncation = max(min(problem.truncation, len(layouts.particles)), 1)
        self._amplitudes = Amplitudes(problem, layouts, self.truncation)
        self.size = self._amplitudes.ends[-1]
        self.standing, self.diis = standing or Standing(min(2, self.truncation)), diis or Diis(diis_length(self.size))

    def settle_doubles(self, threads: Executor | None = None) -> bool:
        """Solves CCSD roughly, as part of the set-up. Returns whether that converged."""
        with np.errstate(all="ignore"):
            while self.standing.residual > _SETTLED and self.standing.at_this_rank < _MOST_TO_SETTLE:
                self._step(threads)
        return self.standing.residual <= _SETTLED

    def iterate(self, threads: Executor | None = None) -> dict[str, Any]:
        """One evaluation of the equations, and its row of the table. A Jacobi step is one of unit imaginary time."""
        standing, origin = self.standing, self.problem.reference_energy
        if standing.rank < self.truncation and (
            standing.residual <= _SETTLED or standing.at_this_rank >= _MOST_TO_SETTLE
        ):
            standing.rank, standing.at_this_rank, standing.lower_energy = standing.rank + 1, 0, standing.energy
        before = standing.energy
        with np.errstate(all="ignore"):
            projected, length = self._step(threads)
        if not math.isfinite(standing.residual):
            raise CalculationError("the amplitudes diverged. Set method.solver: walkers, or use mr-ccmc or fci.")
        standing.iteration += 1
        sizes, energy, residual = self._amplitudes.measure(self.diis.points[-1]), standing.energy, standing.residual
        unconverged = math.hypot(
            (_LEFT_ALWAYS + _LEFT_PER_VACANCY * sizes.vacancy) * residual * length**2,
            (residual * length) ** 2,
            _OF_LAST_CHANGE * (energy - before),
            max(_ROUNDING, _RELATIVE_ROUNDING * abs(energy)),
        )
        cells = (
            *(standing.iteration, float(standing.iteration), standing.iteration, int(standing.rank == self.truncation)),
            *(projected, projected, 1.0, origin + projected, energy, 1.0, origin + energy),
            *(sizes.total, 1 + len(self.diis.points[-1]), residual, unconverged),
            *(standing.rank, origin + standing.lower_energy),
        )
        return dict(zip(COLUMNS, cells, strict=False))

    def _step(self, threads: Executor | None) -> tuple[float, float]:
        """Returns <0|H exp(T)|0>, and the length of the amplitudes' vector."""
        standing, vector = self.standing, self._vector()
        if not standing.at_this_rank:
            self.diis = Diis(self.diis.length)
        projected, residuals = self._equations.evaluate(self._amplitudes.clusters(vector, standing.rank), threads)
        step = self._amplitudes.jacobi_step(residuals)
        del residuals
        point = step.copy()
        point[: len(vector)] += vector
        self.diis.add(point, step)
        length = math.sqrt(dot(point, point))
        standing.at_this_rank += 1
        standing.energy, standing.residual = (
            projected - dot(point, step),
            math.sqrt(dot(step, step)) / max(length, 1e-4),
        )
        return projected, length

    def _vector(self) -> Values:
        return self.diis.extrapolate() if self.diis.points else np.zeros(0, np.float32)

    def likeness(self, state: State) -> float:
        """The cosine between 1 + T and a selected CI's state, among the determinants of the largest amplitudes."""
        dets, amplitudes = self._amplitudes.largest(self.diis.points[-1], _COMPARED)
        listed, coefficients = state.in_full
        places = places_in(listed, dets)
        there = coefficients[places] * (places >= 0)
        return float(abs(there @ amplitudes) / (np.linalg.norm(there) * np.linalg.norm(amplitudes) or math.inf))

    def survey(self) -> tuple[list[Amplitude], list[float]]:
        """The largest amplitudes, and the share of the sum of squares at each level."""
        dets, amplitudes = self._amplitudes.largest(self.diis.points[-1], _COMPARED)
        dets = self.problem.elements.describe(dets)["representative"]
        once = np.unique(keys(dets), return_index=True)[1]
        squares = np.trim_zeros(self._amplitudes.measure(self.diis.points[-1]).squares, "b")
        return survey_determinants(self.problem, dets[once], amplitudes[once], Ranks())[0], (
            squares / squares.sum()
        ).tolist()
