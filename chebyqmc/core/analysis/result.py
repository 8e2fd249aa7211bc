"""The outcome of an analysis, and the rule that stops a run."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass
from typing import Any, Literal

from chebyqmc.core.analysis.estimates import (
    Estimate,
    Extrapolation,
    Increment,
    InitiatorBias,
    PopulationBias,
    StageEnergy,
)

OuterLimit = Literal["open", "final"]  # whether more work can lower their error

FORMAT_VERSION = 1
_ESTIMATE_KEYS = ("energy", "error", "start", "autocorrelation_time", "block_size", "blocking_error")


@dataclass(frozen=True)
class Analysis:
    """Energies are totals in hartree, and errors are standard errors."""

    energy: float
    error: float | None
    reliable: bool
    warnings: tuple[str, ...]
    reference_energy: float
    method: str | None
    start: int  # the first iteration averaged
    iterations: int  # the last one
    averaged: int
    iterations_needed: int | None  # roughly how many more make it reliable; None if that can't be told
    estimator: str  # the key in `estimators` that `energy` comes from
    estimators: dict[str, Estimate]  # none of them is corrected for the population bias
    population_bias: PopulationBias | None
    efficiency: float | None  # 1 / (error^2 seconds), over the iterations averaged
    wrong_state: bool = False  # it is not reliable, and no length of run would make it so
    error_budget: dict[str, float] | None = (
        None  # unless it is all noise: the parts, whose squares add up to the error's
    )
    contracted: bool = False  # coupled cluster solved without sampling
    initiator_bias: InitiatorBias | None = None
    extrapolations: tuple[Extrapolation, ...] = ()  # of an fci run that has gone on from selected CI, which is first
    origin: str = ""  # how a result with an error budget was made, as the report says it
    states: tuple["StateEstimate", ...] = ()  # if there are several. `reliable` and `warnings` are then of them all
    uncorrected_energy: float | None = None  # of coupled cluster, where its correction was sampled
    truncation_error: float | None = None  # the standard error of the distance from full CI, which `error` leaves out
    stages: tuple[StageEnergy, ...] = ()  # up to the one that gives the result
    increments: tuple[Increment, ...] = ()  # if the result is their sum
    outer_limit: OuterLimit | None = None  # if the outer orbitals of a large basis hold nearly all the error

    @classmethod
    def of_extrapolation(
        cls, best: Extrapolation, metadata: Mapping[str, Any], iterations: int, *doubts: str | None
    ) -> "Analysis":
        """The result of a solver that averages nothing."""
        warnings, start = tuple(filter(None, (best.doubt, *doubts))), best.start or iterations
        return cls(
            energy=float(best.energy),
            error=best.error,
            reliable=not warnings,
            warnings=warnings or tuple(filter(None, [best.caveat])),
            reference_energy=float(metadata["reference_energy"]),
            method="fci",
            start=start,
            iterations=iterations,
            averaged=(best.end or iterations) - start + 1,
            iterations_needed=None if warnings else 0,
            estimator=best.estimator,
            estimators={best.estimator: Estimate(float(best.energy), best.error, start)},
            population_bias=None,
            efficiency=None,
            error_budget=best.budget,
            origin=best.origin,
        )

    @property
    def all_states(self) -> tuple["StateEstimate", ...]:
        return self.states or (StateEstimate(self, 0, (1.0,), 0.0),)

    @property
    def largest_error(self) -> float | None:
        errors = [state.analysis.error for state in self.all_states]
        return None if None in errors else max(error or 0 for error in errors)

    @property
    def initiator(self) -> bool:
        return self.method == "i-fciqmc"

    @property
    def autocorrelation_time(self) -> float | None:
        return self.estimators[self.estimator].autocorrelation_time

    def to_dict(self) -> dict[str, Any]:
        """Plain values for JSON."""
        return {
            "format_version": FORMAT_VERSION,
            "energy": self.energy,
            "error": self.error,
            "reliable": self.reliable,
            "warnings": list(self.warnings),
            "reference_energy": self.reference_energy,
            "method": self.method,
            "initiator": self.initiator,
            "start": self.start,
            "iterations": self.iterations,
            "averaged": self.averaged,
            "iterations_needed": self.iterations_needed,
            "estimator": self.estimator,
            "estimators": {
                name: {key: getattr(estimate, key) for key in _ESTIMATE_KEYS}
                for name, estimate in self.estimators.items()
            },
            "population_bias": asdict(self.population_bias) if self.population_bias else None,
            "autocorrelation_time": self.autocorrelation_time,
            "efficiency": self.efficiency,
            "error_budget": self.error_budget,
            "contracted": self.contracted,
            "initiator_bias": asdict(self.initiator_bias) if self.initiator_bias else None,
            "uncorrected_energy": self.uncorrected_energy,
            "truncation_error": self.truncation_error,
            "stages": [stage._asdict() for stage in self.stages],
            "increments": [increment.to_dict() for increment in self.increments],
            "states": [state.to_dict(self.energy) for state in self.all_states],
        }


@dataclass(frozen=True)
class StateEstimate:
    analysis: Analysis
    place: int  # among the `state_tables`
    mixing: tuple[float, ...]  # the state as a combination of the run's vectors
    excitation_error: float | None  # of its energy above the lowest state's

    def to_dict(self, lowest_energy: float) -> dict[str, Any]:
        own = self.analysis
        return {
            "energy": own.energy,
            "error": own.error,
            "reliable": own.reliable,
            "excitation_energy": own.energy - lowest_energy,
            "excitation_energy_error": self.excitation_error,
            "initiator_bias": asdict(own.initiator_bias) if own.initiator_bias else None,
        }


def reached_target(analysis: Analysis, target_error: float) -> bool:
    """Whether a run may stop. Meant to be asked each time the run has grown by about a tenth.

    The guards against a lucky low error and a slow drift lie in `error` and `reliable`, which are calibrated under
    this rule, so analysing the finished table gives the very result that stopped the run.
    """
    return analysis.reliable and analysis.largest_error is not None and analysis.largest_error <= target_error
