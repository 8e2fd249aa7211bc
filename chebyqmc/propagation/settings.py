"""The deck's choices with every default filled in. The reasons for the defaults are in docs/method.md."""

import math
from dataclasses import dataclass, replace

from chebyqmc.deck import Deck
from chebyqmc.propagation.problem import Problem
from chebyqmc.propagation.projector import chebyshev_weights, estimate_spectral_range
from chebyqmc.propagation.routes import LARGEST_TABLE_BYTES, heat_bath_fits, spawn_rate, table_bytes
from chebyqmc.propagation.stepper import StepOptions
from chebyqmc.propagation.trial import default_size

DEFAULT_TARGET_ERROR = 1e-4  # hartree, when the deck has no rule for stopping
DEFAULT_CHECKPOINT_SECONDS = 600.0
_DEFAULT_ORDER = 5
_INITIATOR = 3.0
_SAFE_GAIN, _THRESHOLD_PER_DOUBLING = 10.0, 2.0
_SAFER_THRESHOLD = 1.5
_RANGE_SCALE, _INITIATOR_RANGE_SCALE = 1.1, 1.5
GAP_FLOOR = 1.0  # hartree
QUASI_NEWTON_RANGE = 2.7  # of (H - E) / gap, whose diagonal is near 1
_REFERENCE_POPULATION = 5000.0
_DAMPING_RATE, _MOST_DAMPING = 0.5, 0.3  # hartree, and per iteration
_TABLES_TOO_LARGE = "Heat-bath tables would not fit in 4 GB, so the slower renormalised generator is used."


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
    range_scale: float | None  # None when the deck gives the range itself
    spectral_range: float
    projector_is_fixed: bool  # by the deck, so a recovery may not change it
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
        return StepOptions(
            self.seed, self.heat_bath, gap_floor, self.initiator, self.semi_stochastic, self.trial_vector
        )

    @property
    def weights(self) -> list[float]:
        return [self.time_step] if self.time_step else chebyshev_weights(self.order or 1, self.spectral_range)

    @property
    def shift_terms(self) -> tuple[float, float]:
        """zeta and xi"""
        damping = self.damping or min(_DAMPING_RATE * sum(self.weights), _MOST_DAMPING)
        return damping, damping**2 / 4 if self.forcing is None else self.forcing


def resolve(deck: Deck, problem: Problem, seed: int) -> Settings:
    method, projector, population = deck.method, deck.projector, deck.population
    names_projector = bool(projector.order or projector.time_step)
    quasi_newton = not names_projector if method.quasi_newton is None else method.quasi_newton
    initiator = None
    if method.name == "i-fciqmc":
        initiator = _default_threshold(problem) if method.initiator is None else method.initiator
    range_scale, spectral_range = None, projector.spectral_range
    if spectral_range is None:
        range_scale = projector.range_scale or (
            _RANGE_SCALE if initiator is None or quasi_newton else _INITIATOR_RANGE_SCALE
        )
        spectral_range = range_scale * (QUASI_NEWTON_RANGE if quasi_newton else estimate_spectral_range(problem))
    heat_bath = _uses_heat_bath(deck, problem)
    accelerated = method.semi_stochastic or method.trial_vector
    start = method.start or ("trial" if accelerated else "mp1")
    return Settings(
        seed=seed,
        start=start,
        quasi_newton=quasi_newton,
        semi_stochastic=method.semi_stochastic,
        trial_vector=method.trial_vector,
        core_size=(method.core_size or default_size(problem)) if accelerated or start == "trial" else 1,
        heat_bath=heat_bath,
        fallback_warning=None if heat_bath or method.excitations else _TABLES_TOO_LARGE,
        initiator=initiator,
        initiator_is_free=initiator is not None and method.initiator is None,
        has_plateau=method.name == "fciqmc",
        order=None if projector.time_step else projector.order or (1 if quasi_newton else _DEFAULT_ORDER),
        time_step=projector.time_step,
        range_scale=range_scale,
        spectral_range=spectral_range,
        projector_is_fixed=bool(projector.time_step or projector.spectral_range or projector.range_scale),
        initial=population.initial,
        **population_and_shift(deck),
    )


def _default_threshold(problem: Problem) -> float:
    """Spawns that meet by chance make an initiator. If its spawns make more than one in turn, noise feeds itself and
    swamps the reference. That chance falls exponentially with the threshold, and the spawns rise with the gain."""
    doublings = math.log2(max(spawn_rate(problem, GAP_FLOOR) / _SAFE_GAIN, 1))
    return _INITIATOR + round(_THRESHOLD_PER_DOUBLING * doublings)


def with_higher_threshold(settings: Settings) -> Settings:
    return replace(settings, initiator=float(math.ceil(_SAFER_THRESHOLD * (settings.initiator or 0))))


def population_and_shift(deck: Deck) -> dict:
    """The settings that may change when a run is resumed."""
    population, shift = deck.population, deck.shift
    return {
        "target": population.target,
        "reference_population": None if population.target else population.reference or _REFERENCE_POPULATION,
        "population_is_fixed": bool(population.target or population.reference),
        "damping": shift.damping,
        "forcing": None if shift.forcing == "critical" else shift.forcing,
    }


def target_error(deck: Deck) -> float | None:
    rules = deck.run
    return rules.target_error or (None if rules.iterations or rules.wall_time else DEFAULT_TARGET_ERROR)


def filled_deck(deck: Deck, settings: Settings) -> dict:
    """The deck with what was chosen for it, as a mapping that loads again."""
    filled = deck.model_dump(mode="json")
    damping, forcing = settings.shift_terms
    filled["method"] |= {
        "initiator": settings.initiator,
        "start": settings.start,
        "quasi_newton": settings.quasi_newton,
        "core_size": settings.core_size,
        "excitations": "heat-bath" if settings.heat_bath else "renormalised",
    }
    if settings.order:
        filled["projector"] |= {"order": settings.order, "range_scale": settings.range_scale}
    filled["population"] |= {"reference": settings.reference_population}
    filled["shift"] = {"damping": damping, "forcing": forcing}
    filled["run"] |= {
        "seed": settings.seed,
        "target_error": target_error(deck),
        "checkpoint_every": deck.run.checkpoint_every or DEFAULT_CHECKPOINT_SECONDS,
    }
    return filled


def _uses_heat_bath(deck: Deck, problem: Problem) -> bool:
    if deck.method.excitations is None:
        return heat_bath_fits(problem)
    heat_bath = deck.method.excitations == "heat-bath"
    if (size := table_bytes(problem, heat_bath)) > LARGEST_TABLE_BYTES:
        raise deck.error("method.excitations", f"heat-bath tables would take {size / 1e9:.0f} GB; use renormalised")
    return heat_bath
