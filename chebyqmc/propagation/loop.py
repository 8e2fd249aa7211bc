"""Iterations of the projector, with population control and recovery from divergence.

Everything here depends on the walkers alone, never on a clock, so every rank takes the same decisions.
"""

import math
from dataclasses import dataclass, field, replace

import numpy as np

from chebyqmc.errors import CalculationError
from chebyqmc.propagation.memory import MemoryGuard, expected_states
from chebyqmc.propagation.settings import Settings, with_higher_threshold
from chebyqmc.propagation.shift import Census, Control, first_reference_population
from chebyqmc.propagation.start import first_wavefunction, from_mp1
from chebyqmc.propagation.stepper import Instability, Sample, Stepper
from chebyqmc.propagation.store import Wavefunction, shard_bits_for, with_core_first
from chebyqmc.propagation.trial import TrialVector

_INITIAL_SHARE = 0.1  # of the target population, which leaves room for the wavefunction to spread
_LARGEST_AMPLITUDE = 30.0  # relative to the reference's, beyond the noise of a few walkers
_OVERSHOOT, _OVERSHOOT_ALLOWANCE = 30.0, 1e5  # of the target population, or of the level that was found
_MOST_SWELLING, _SWOLLEN_ITERATIONS = 1.8, 2
_MOST_SPREADING, _SPREADING_ITERATIONS = 1.3, 30  # of the target population
_SMALLEST_KEPT = 3.0  # walkers
_MOST_RECOVERIES = 5
_SAFER_RANGE, _SAFER_POPULATION = 1.5, 2.0


@dataclass
class Progress:
    """With the walkers and the settings, all that a run needs to go on exactly."""

    iteration: int = 0
    applications: int = 0
    imaginary_time: float = 0.0
    energy: float = 0.0  # the best estimate of the last iteration, counted from the reference's
    next_review: int = 0
    control: Control = field(default_factory=Control)
    swollen: int = 0  # iterations in a row
    recoveries: int = 0
    notes: list[str] = field(default_factory=list)  # what the program changed along the way
    outgrown: str | None = None  # the warning, once another determinant has outgrown the reference


class Propagation:
    """`fallback` is this rank's part of the last wavefunction that was found to be good, if there is one."""

    def __init__(
        self, stepper: Stepper, trial: TrialVector, settings: Settings, progress: Progress, guard: MemoryGuard
    ) -> None:
        self.stepper, self.progress = stepper, progress
        self.fallback: Wavefunction | None = None
        self._trial, self._guard = trial, guard
        self._spawn_rate = 0.0  # of the last step, for each walker and unit of weight
        self._adopt(settings)

    def _adopt(self, settings: Settings) -> None:
        self.settings, self.weights = settings, settings.weights
        self.time_step, self.stepper.options = sum(self.weights), settings.step_options

    def begin(self) -> None:
        """Place the first walkers."""
        problem, settings, core = self.stepper.problem, self.settings, self.stepper.core.dets
        dets, amplitudes = first_wavefunction(problem, settings.start, self._trial)
        if settings.initial:
            scale = settings.initial / abs(amplitudes).sum()
        elif settings.target:  # in a large molecule the first step alone adds far more than the start holds
            scale = _INITIAL_SHARE * settings.target / max(abs(amplitudes).sum(), abs(from_mp1(problem)[1]).sum())
        else:
            scale = first_reference_population(settings)
        first = with_core_first(core, dets, scale * amplitudes)
        if settings.target:  # sharding again later would hold two copies of the walkers for a moment
            first = replace(first, shard_bits=shard_bits_for(expected_states(problem, settings.target)))
        self.stepper.load(first if self.stepper.ranks.leads else first.nothing())
        self.progress.control.begin_growth(settings)

    def census(self) -> Census:
        store = self.stepper.store
        return Census(store.population, self.stepper.reference_population, store.states, self.progress.energy)

    def iterate(self) -> tuple[int, Sample]:
        """One whole projector. Returns its stage, and what its steps measured, averaged by weight."""
        while True:
            try:
                return self._apply_projector()
            except Instability as sign:
                self._recover(str(sign))

    def _apply_projector(self) -> tuple[int, Sample]:
        progress, control = self.progress, self.progress.control
        total, peak = np.zeros(len(Sample._fields)), 0.0
        for weight in self.weights:
            population = self.stepper.store.population
            self._guard.check(population, self.stepper.store.states, weight * self._spawn_rate)
            progress.applications += 1
            total += np.multiply(
                weight / self.time_step, self.stepper.step(progress.applications, weight, control.shift)
            )
            self._spawn_rate = self.stepper.spawns / (weight * population)
            self._check_population()
            peak = max(peak, self.stepper.store.population)
        self._check_amplitudes()
        sample = Sample(*total.tolist())
        progress.iteration += 1
        progress.imaginary_time += self.time_step
        progress.energy = sample.numerator / sample.reference_population
        if self.settings.trial_vector and sample.trial_denominator > 0:
            progress.energy = sample.trial_numerator / sample.trial_denominator
        stage, shift = control.stage, control.shift
        control.update(self.settings, self.census(), self.time_step)
        self._limit_swelling(peak / self.stepper.store.population)
        self._limit_spreading()
        self._limit_breeding()
        return stage, sample if shift is None else sample._replace(shift=shift)

    def _limit_swelling(self, swelling: float) -> None:
        """The long Chebyshev steps amplify high-energy noise, and the short ones remove it. In between, the walkers
        cost time, and in CCMC so do their products. Past a point a wider range, with its shorter steps, is faster."""
        progress, settings = self.progress, self.settings
        progress.swollen = progress.swollen + 1 if swelling > _MOST_SWELLING else 0
        if progress.swollen < _SWOLLEN_ITERATIONS or settings.projector_is_fixed:
            return
        progress.swollen = 0
        self._adopt(_widened(settings))
        progress.notes.append(
            f"In iteration {progress.iteration} the population swelled {swelling:.1f}-fold between steps; "
            f"went on with a spectral range of {self.settings.spectral_range:.4g}."
        )
        if progress.control.stage:
            progress.control.begin_stage(self.settings, self.census())

    def _limit_spreading(self) -> None:
        """A large molecule's wavefunction first spreads far faster than the shift can answer, so it is scaled back."""
        settings = self.settings
        is_early = self.progress.iteration <= _SPREADING_ITERATIONS and not settings.initial
        if is_early and self.stepper.store.population > _MOST_SPREADING * (settings.target or math.inf):
            self._scale_to_goal()

    def _limit_breeding(self) -> None:
        progress = self.progress
        if not progress.control.noise_breeds(self.settings, self.census(), self.time_step):
            return
        self._adopt(with_higher_threshold(self.settings))
        progress.control.begin_growth(self.settings)
        progress.notes.append(
            f"In iteration {progress.iteration} the population showed no sign of levelling off; "
            f"went on with an initiator threshold of {self.settings.initiator:g}."
        )

    def _check_population(self) -> None:
        population, settings, control = self.stepper.store.population, self.settings, self.progress.control
        if not math.isfinite(population):
            raise Instability("the amplitudes overflowed")
        level = settings.target or (control.watched_population if control.stage else math.inf)
        meant = max(level, settings.initial or 0, control.held)
        if population > _OVERSHOOT * meant + _OVERSHOOT_ALLOWANCE:
            raise Instability(f"the population ran away, to {population:.2g} walkers")

    def _check_amplitudes(self) -> None:
        """Only between iterations: a partial product of the Chebyshev factors may well be large."""
        reference_population = self.stepper.reference_population
        if not reference_population > 0:
            raise Instability("the reference determinant lost its population")
        if self.stepper.store.largest > _LARGEST_AMPLITUDE * (reference_population + 1):
            raise Instability("the population ran away from the reference determinant")

    def _recover(self, sign: str) -> None:
        """Go back to the last good state with a shorter step and more walkers, as far as the deck leaves them free."""
        settings, progress = self.settings, self.progress
        changes, factor = [], 1.0
        if not settings.projector_is_fixed:
            settings = _widened(settings)
            changes.append(f"a spectral range of {settings.spectral_range:.4g}")
        if not settings.population_is_fixed:
            factor = _SAFER_POPULATION
            settings = replace(settings, reference_population=factor * (settings.reference_population or 0))
            changes.append(f"{settings.reference_population:.0f} walkers on the reference")
        if not changes or progress.recoveries == _MOST_RECOVERIES:
            self.stepper.ranks.fail(CalculationError(f"{sign} in iteration {progress.iteration + 1}. {self._cure()}"))
        progress.recoveries += 1
        progress.notes.append(f"In iteration {progress.iteration + 1} {sign}; went on with {' and '.join(changes)}.")
        self._adopt(settings)
        self.stepper.store.release()
        if self.fallback is None:
            self.begin()
        else:
            self.stepper.load(self.fallback.scaled(factor))
            progress.control.begin_growth(settings)
        self.fallback = None

    def _cure(self) -> str:
        settings, cures = self.settings, []
        if settings.projector_is_fixed:
            cures.append(
                "Shorten projector.time_step" if settings.time_step else "Widen the projector's spectral range"
            )
        if settings.population_is_fixed:
            key = "target" if settings.target else "reference"
            cures.append(f"Raise population.{key}, or leave it out for the program to find")
        if settings.has_plateau:
            cures.append("Below the plateau of the sign problem, use i-fciqmc")
        if settings.initiator is not None:
            cures.append("If noise has swamped the reference, raise method.initiator")
        cures.append("If another determinant dominates, make it system.determinant or enlarge the references")
        return ". ".join(cures) + "."

    def mark_good(self) -> None:
        """The many small amplitudes are left out, to save memory: a few steps bring them back."""
        self.fallback = self.stepper.store.wavefunction(self.stepper.threads, _SMALLEST_KEPT)

    def change_settings(self, settings: Settings) -> None:
        """Take a new population or new shift settings. Scaling the walkers gets there at once."""
        self._adopt(settings)
        if self.progress.control.stage == 0:
            self.progress.control.begin_growth(settings)
        else:
            self._scale_to_goal()

    def _scale_to_goal(self) -> None:
        settings, census = self.settings, self.census()
        factor = (
            settings.target / census.population
            if settings.target
            else (settings.reference_population or 0) / census.reference_population
        )
        wavefunction = self.stepper.store.wavefunction(self.stepper.threads).scaled(factor)
        self.stepper.store.release()
        self.stepper.load(wavefunction)
        self.progress.control.begin_stage(settings, self.census())


def _widened(settings: Settings) -> Settings:
    scale, extent = (_SAFER_RANGE * value for value in (settings.range_scale or 1, settings.spectral_range))
    return replace(settings, range_scale=scale, spectral_range=extent)
