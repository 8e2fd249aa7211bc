"""The settings of a run, with every choice made."""

from dataclasses import dataclass
from functools import cached_property

from chebyqmc.sampling import StepOptions, chebyshev_weights

GAP_FLOOR = 1.0  # hartree
_DAMPING_RATE, _MOST_DAMPING = 0.5, 0.3  # hartree, and per iteration


@dataclass(frozen=True)
class Settings:
    """Exactly one of `order` and `time_step` is set, and exactly one of `target` and `reference_population`."""

    seed: int
    start: str
    quasi_newton: bool
    semi_stochastic: bool
    trial_vector: bool
    core_size: int
    heat_bath: bool
    fallback_warning: str | None
    initiator: float | None
    has_plateau: bool  # plain FCIQMC, whose population must pass the plateau of its sign problem
    order: int | None
    time_step: float | None
    range_scale: float | None  # None when the user gave the range itself
    spectral_range: float
    projector_is_fixed: bool  # by the user, so a recovery may not change it
    initial: float | None
    target: float | None
    reference_population: float | None
    population_is_fixed: bool
    damping: float | None  # None follows the time step
    forcing: float | None  # None is critical
    initiator_is_free: bool = False  # the run may raise the threshold

    @property
    def step_options(self) -> StepOptions:
        gap_floor = GAP_FLOOR if self.quasi_newton else 0.0
        return StepOptions(self.heat_bath, gap_floor, self.semi_stochastic, self.trial_vector)

    @cached_property
    def weights(self) -> list[float]:
        return [self.time_step] if self.time_step else chebyshev_weights(self.order or 1, self.spectral_range)

    @property
    def iteration_time(self) -> float:
        """The imaginary time of one whole projector."""
        return sum(self.weights)

    @property
    def shift_terms(self) -> tuple[float, float]:
        """zeta and xi"""
        damping = self.damping or min(_DAMPING_RATE * self.iteration_time, _MOST_DAMPING)
        return damping, damping**2 / 4 if self.forcing is None else self.forcing
