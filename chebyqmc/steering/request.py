"""What the user asks of a run, in plain values. None leaves a choice to the steering."""

from dataclasses import dataclass


class SettingError(Exception):
    """A request that cannot be met. `key` is its key in a deck; `fails` marks one that is sound but hopeless."""

    def __init__(self, key: str, text: str, fails: bool = False) -> None:
        super().__init__(f"{key}: {text}")
        self.key, self.text, self.fails = key, text, fails


@dataclass(frozen=True)
class Request:
    """docs/deck.md explains each of these."""

    seed: int | None = None
    truncation: int | None = None  # of coupled cluster; None for FCIQMC
    states: int = 1
    density: int | None = None  # the rank of the density matrices to sample
    initiator_rule: bool = False
    initiator: float | None = None
    search: str = "auto"
    reference_is_named: bool = True  # and not taken from the state
    start: str | None = None
    quasi_newton: bool | None = None
    semi_stochastic: bool = True
    trial_vector: bool = True
    core_size: int | None = None
    heat_bath: bool | None = None
    order: int | None = None
    time_step: float | None = None
    range_scale: float | None = None
    spectral_range: float | None = None
    initial: float | None = None
    target: float | None = None
    reference_population: float | None = None
    damping: float | None = None
    forcing: float | None = None


@dataclass(frozen=True)
class Goal:
    """A run ends at whichever it meets first."""

    iterations: int | None = None
    target_error: float | None = None
