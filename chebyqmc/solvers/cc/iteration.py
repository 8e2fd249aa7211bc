"""Jacobi steps with DIIS, one level after another, and an energy whose error is of second order.

With residuals R, the exact energy is E + lambda . R to first order, where lambda solves the left-hand equations. The
amplitudes after their Jacobi step stand in for lambda. What is left is then

    (lambda - t) . R + O(R^2)

and lambda - t is smaller than t by about the share of an electron that correlation takes out of an orbital.
docs/validation.md calibrates the estimate of the error that follows from this.

With several references the amplitudes are large, and lambda is far from t. The wavefunction Psi within the space then
serves as the bra, and the energy is E + <Psi|H - E|Psi> / <Psi|Psi>. Where DIIS then makes no headway, the steps take
the lengths of a wall-Chebyshev projector, until that makes none either.

The equations of any truncation are those of Kallay and Surjan, J. Chem. Phys. 115, 2945 (2001).
"""

import gc
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from chebyqmc.core.machine import release_freed_memory
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.properties import Amplitude, survey_determinants
from chebyqmc.core.selection import State
from chebyqmc.core.space import keys, places_in, representatives
from chebyqmc.errors import CalculationError
from chebyqmc.solvers.cc import calibration
from chebyqmc.solvers.cc.amplitudes import Amplitudes, AmplitudeSizes
from chebyqmc.solvers.cc.cost import diis_length
from chebyqmc.solvers.cc.diis import Diis
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.error_model import ContractionModel
from chebyqmc.solvers.cc.tensors import Values
from chebyqmc.solvers.projector import chebyshev_weights

_SETTLED = 5e-3  # the relative residual at which a level is good enough to start the next, which moves it by more
_MOST_TO_SETTLE, _WARMING_UP = 40, 5  # iterations
SPECTRAL_RANGE = 2.7  # of the Jacobian over the gaps, as for walkers
PROJECTOR, _PATIENCE = chebyshev_weights(3, SPECTRAL_RANGE), 5  # iterations
_ROUNDING, _RELATIVE_ROUNDING = 1e-7, 2e-7  # of single precision: in hartree, and of the correlation energy
_GROWING, _LONGEST = 4.0, 1e4  # a factor on the residual, and a length of the amplitudes that has diverged
_LARGE = 0.2  # an amplitude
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
    change: float = 0.0  # of the energy in the last iteration
    least_residual: float = 1e9  # since the last switch between DIIS and the projector
    without_headway: int = 0  # iterations since that
    projector_step: int | None = None  # the steps that the projector has taken, or None under DIIS


class Iteration:
    def __init__(
        self, equations: Equations, convergence: Convergence | None = None, remembered: int | None = None
    ) -> None:
        self.problem, self.equations, self.truncation = equations.problem, equations, equations.space.highest_level
        self.amplitudes = Amplitudes(equations)
        self.size, self._has_large_amplitudes = self.amplitudes.count, bool(equations.space.active.any())
        self.convergence = convergence or Convergence(min(2, self.truncation))
        self.diis = Diis(remembered or diis_length(self.size), self.amplitudes.dot)

    @classmethod
    def starting_from(cls, equations: Equations, clusters: Sequence[Values]) -> "Iteration":
        """With all its levels at once. `clusters` may be fewer."""
        iteration = cls(equations, Convergence(equations.space.highest_level))
        vector = iteration.amplitudes.vector_of(clusters)
        iteration.diis.add(vector, vector)
        return iteration

    def warm_up(self, threads: int = 1) -> None:
        """Settles the lower levels, which cost little, while the two highest keep the amplitudes that they have.

        So do the large amplitudes. The incomplete equations would push them far, and they would be slow to return.
        """
        vector, diis, highest = self._vector(), self.diis.emptied(), max(self.truncation - 2, 2)
        large = self.amplitudes.places_above(vector, _LARGE, highest)
        for _ in range(_WARMING_UP if highest < self.truncation else 0):
            residuals = self.equations.evaluate(self.amplitudes.clusters(vector, self.truncation), threads, highest)[1]
            step = self.amplitudes.jacobi_step(residuals)
            step[large] = 0
            diis.add(vector[: len(step)] + step, step)
            vector[: len(step)] = diis.extrapolate()
        self.diis = self.diis.emptied()
        self.diis.add(vector, vector)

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

    def iterate(self, threads: int = 1, may_rise: bool = True) -> dict[str, Any]:
        """One evaluation of the equations, and its row of the table. A Jacobi step is one of unit imaginary time."""
        convergence, origin = self.convergence, self.problem.reference_energy
        if convergence.level < self.truncation and (
            (may_rise and convergence.residual <= _SETTLED) or convergence.at_this_level >= _MOST_TO_SETTLE
        ):
            convergence.level, convergence.at_this_level, convergence.lower_energy = (
                convergence.level + 1,
                0,
                convergence.energy,
            )
        if convergence.at_this_level == 1 and self.amplitudes.is_large(self.amplitudes.ends[convergence.level]):
            gc.collect()  # the tables of an earlier stage or piece hang in cycles, and the new ones have left holes
            release_freed_memory()
        before = convergence.energy
        with np.errstate(all="ignore"):
            projected, length = self._step(threads)
        if not math.isfinite(convergence.residual):
            raise CalculationError("the amplitudes diverged. Set method.solver: walkers, or use mr-ccmc or fci.")
        convergence.iteration += 1
        sizes, energy, residual = self.sizes(), convergence.energy, convergence.residual
        if self._has_large_amplitudes:
            parts: tuple[float, ...] = (
                calibration.OF_LEFT_OVER * (energy - projected),
                residual**2 * energy,
                energy - before,
            )
            parts += (calibration.OF_CHANGE_BEFORE * convergence.change * (convergence.at_this_level > 2),)
            parts += (calibration.LEFT_PER_VACANCY * sizes.vacancy * residual * energy,)
        else:
            left = calibration.LEFT_ALWAYS + calibration.LEFT_PER_VACANCY * sizes.vacancy
            parts = (
                left * residual * length**2,
                (residual * length) ** 2,
                calibration.OF_LAST_CHANGE * (energy - before),
            )
        convergence.change = energy - before
        unconverged = math.hypot(*parts, max(_ROUNDING, _RELATIVE_ROUNDING * abs(energy)))
        cells = (
            *(
                convergence.iteration,
                float(convergence.iteration),
                convergence.iteration,
                int(convergence.level == self.truncation),
            ),
            *(projected, projected, 1.0, origin + projected, energy, 1.0, origin + energy),
            *(sizes.total, 1 + self.amplitudes.whole_length(self.diis.points[-1]), residual, unconverged),
            *(convergence.level, origin + convergence.lower_energy, sizes.largest),
        )
        return dict(zip(ContractionModel.columns, cells, strict=True))

    def _step(self, threads: int) -> tuple[float, float]:
        """Returns <0|H exp(T)|0>, and the length of the amplitudes' vector."""
        convergence, vector, before = self.convergence, self._vector(), self.diis
        if not convergence.at_this_level:
            self.diis = self.diis.emptied()
        clusters = self.amplitudes.clusters(vector, convergence.level)
        projected, residuals = self.equations.evaluate(clusters, threads)
        step = self.amplitudes.jacobi_step(residuals)
        left_over = self.equations.left_over(clusters, residuals, threads) if self._has_large_amplitudes else None
        del clusters, residuals
        point = vector if len(vector) == len(step) else np.pad(vector, (0, len(step) - len(vector)))
        point += step
        dot = self.amplitudes.dot
        length = math.sqrt(dot(point, point))
        if self._has_large_amplitudes and not length < _LONGEST:  # an earlier stage of references may still serve
            convergence.residual, self.diis = calibration.DIVERGED, before
            return convergence.energy, 1.0
        self.diis.add(point, step)
        convergence.at_this_level += 1
        convergence.energy, convergence.residual = (
            projected + (-dot(point, step) if left_over is None else left_over),
            math.sqrt(dot(step, step)) / max(length, 1e-4),
        )
        if self._has_large_amplitudes:
            self._choose_steps()
        return projected, length

    def _choose_steps(self) -> None:
        convergence, diis = self.convergence, self.diis
        has_headway = convergence.residual < convergence.least_residual
        convergence.least_residual = min(convergence.residual, convergence.least_residual)
        convergence.without_headway = 0 if has_headway else convergence.without_headway + 1
        convergence.projector_step = None if convergence.projector_step is None else convergence.projector_step + 1
        if convergence.without_headway >= _PATIENCE or convergence.residual > _GROWING * convergence.least_residual:
            best, self.diis = int(np.argmin(np.diag(diis.overlaps))), diis.emptied()
            self.diis.add(diis.points[best], diis.steps[best])
            convergence.projector_step = 0 if convergence.projector_step is None else None
            convergence.least_residual, convergence.without_headway = Convergence.least_residual, 0

    def sizes(self) -> AmplitudeSizes:
        return self.amplitudes.measure(self.diis.points[-1])

    def clusters(self) -> list[Values]:
        """The best that there are."""
        clusters = self.amplitudes.clusters(self.diis.extrapolate(), self.truncation)
        return [self.equations.zeros(level) if own is None else own for level, own in enumerate(clusters, 1)]

    def _vector(self) -> Values:
        if (number := self.convergence.projector_step) is not None:
            return self.diis.points[-1] + np.float32(PROJECTOR[number % len(PROJECTOR)] - 1) * self.diis.steps[-1]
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
