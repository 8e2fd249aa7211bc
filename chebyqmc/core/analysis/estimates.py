"""The pieces of an analysis: estimates of an energy or of a bias, each with its error."""

import math
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from chebyqmc.core.series import BlockingLevel

HIGHER_ORDERS = 0.25  # of the estimate, which is one of second order


def rounding_error(correlation_energy: float, unit: float = 1.0) -> float:
    """Matrix elements off the diagonal are kept in single precision, so no energy is more exact than this."""
    return 1e-7 * max(abs(correlation_energy), unit, 1.0)


def error_budget(
    statistical: float, extrapolation: float, equilibration: float, control: float = 0.0
) -> dict[str, float]:
    parts = {"statistical": statistical, "extrapolation": extrapolation, "equilibration": equilibration}
    return {name: float(abs(part)) for name, part in (parts | {"population_control": control}).items()}


@dataclass(frozen=True)
class Estimate:
    """A total energy and its standard error, in hartree. Times and sizes are in iterations."""

    energy: float
    error: float | None
    start: int
    autocorrelation_time: float | None = None
    block_size: int | None = None
    blocking_error: float | None = None  # of plain reblocking, at that size
    curve: tuple[BlockingLevel, ...] = field(default=(), repr=False)


class Extrapolation(NamedTuple):
    """An estimate of the exact energy from the iterations `start` to `end`, corrected for what its solver lacks."""

    estimator: str
    start: int
    end: int
    uncorrected: float
    energy: float
    budget: dict[str, float]
    doubt: str | None = None
    origin: str = ""  # how it was made, as the report says it
    caveat: str | None = None  # why its error is widened

    @property
    def error(self) -> float:
        return math.hypot(*self.budget.values())

    def within(self, *ranges: "Calibrated") -> "Extrapolation":
        """Past what its error was calibrated on, that grows as the root of the largest excess."""
        farthest = max(ranges, key=lambda one: one.excess)
        if farthest.excess <= 1:
            return self
        factor = math.sqrt(farthest.excess)
        caveat = (
            f"The error is widened by a factor of {factor:.2f}, since {farthest.name} is {farthest.measured:.2g}, and "
            f"was {farthest.most:.2g} at most in the calibration."
        )
        return self._replace(
            budget=self.budget | {"extrapolation": factor * self.budget["extrapolation"]}, caveat=caveat
        )


class StageEnergy(NamedTuple):
    """Of coupled cluster on one set of references."""

    number: int
    references: int
    active_orbitals: int
    uncorrected_energy: float
    energy: float
    error: float
    truncation_error: float | None  # None if nothing beyond the deck's own space was sampled


class Subspace(NamedTuple):
    """An increment within some of the natural orbitals."""

    orbitals: int
    discarded_occupation: float
    energy: float
    error: float


class Increment(NamedTuple):
    """What some excitation levels add to the energy, in all the orbitals."""

    name: str
    energy: float
    error: float
    subspaces: tuple[Subspace, ...]

    def to_dict(self) -> dict[str, Any]:
        return self._asdict() | {"subspaces": [one._asdict() for one in self.subspaces]}


class OuterShell(NamedTuple):
    """What the Hamiltonian lacks of a large basis. The names are those of the CSV's comments."""

    outer_orbitals: int
    outer_second_order: float  # what they add to the energy of MP2
    cholesky_error: float  # in the energy, from the decomposition of the integrals


class Calibrated(NamedTuple):
    """A quantity that is measured on the problem at hand, and the most of it that an error model was tried on."""

    name: str
    measured: float  # NaN if the table of an earlier release lacks it
    most: float

    @property
    def excess(self) -> float:
        return self.measured / self.most if self.measured > self.most else 1.0


@dataclass(frozen=True)
class PopulationBias:
    """In hartree. For FCIQMC it is the plain energy less the reweighted one."""

    estimate: float
    error: float
    window: int  # L, in iterations; 0 in coupled cluster
    corrected: bool  # whether the energy reported is the reweighted one


@dataclass(frozen=True)
class InitiatorBias:
    """The energy less the exact one, in hartree."""

    estimate: float
    error: float

    @property
    def noise(self) -> float:
        """The statistical part of the error."""
        return math.sqrt(max(self.error**2 - (HIGHER_ORDERS * self.estimate) ** 2, 0))
