"""From a deck to all that is settled before sampling: the system, the references, the settings, the trial vector."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

from chebyqmc.deck import Deck
from chebyqmc.engine import prepare
from chebyqmc.errors import CalculationError
from chebyqmc.ladder import Ladder, first_guess
from chebyqmc.plan.request import request_of
from chebyqmc.references import build_reference_space
from chebyqmc.selection import TrialVector
from chebyqmc.space import Problem, ReferenceSpace
from chebyqmc.states import has_spin, spin_of
from chebyqmc.steering import SettingError, Settings, chosen_seed
from chebyqmc.system import System, build_system

_WALKERS_PER_DETERMINANT, _FEWEST_WALKERS = 1.0, 1e4  # in the first rung of walkers that follows a selected CI


@dataclass(frozen=True)
class Outline:
    """Plain data: the leading rank makes it and sends it to the others, and a checkpoint holds it."""

    system: System
    space: ReferenceSpace

    @property
    def reference_energy(self) -> float:
        return self.system.hamiltonian.energy(self.system.reference)

    @property
    def determinant(self) -> dict[str, list[int]]:
        """The primary reference as the deck would give it."""
        return {spin: [int(p) + 1 for p in filled] for spin, filled in self.system.reference._asdict().items()}

    @property
    def warnings(self) -> list[str]:
        return [*self.system.warnings, *self.space.warnings]

    @property
    def natural_occupations(self) -> list[float] | None:
        return None if self.system.natural_occupations is None else list(self.system.natural_occupations)

    @property
    def selected_labels(self) -> dict[str, Any]:
        """What the table of a solver that goes on from the selected CIs of `fci` must say of them."""
        if (limit := self.system.selected_limit) is None:
            return {}
        return {"method": "fci"} | {f"selected_{name}": value for name, value in limit._asdict().items()}

    def spin_warnings(self, s_squared: float | None) -> list[str]:
        spin = spin_of(self.system.reference.electrons)
        if s_squared is None or has_spin(s_squared, spin):
            return []
        return [
            f"The selected CI has S^2 = {s_squared:.2f}, where its Ms suggests {spin * (spin + 1):g}: the state "
            "is of a higher spin, or the selection is too small to give it one. To ask for a spin, set "
            "system.multiplicity."
        ]


@dataclass(frozen=True)
class Plan(Outline):
    """Of a run with walkers."""

    settings: Settings
    trial: TrialVector

    @property
    def warnings(self) -> list[str]:
        spin = [] if self.trial.companions else self.spin_warnings(self.s_squared)
        return [*super().warnings, *spin, *filter(None, [self.settings.fallback_warning])]

    @cached_property
    def s_squared(self) -> float | None:
        """Of the selected vector. Unrestricted integrals do not tell how the two spins' orbitals overlap."""
        return self.trial.s_squared(self.space.spin_flip) if self.system.hamiltonian.restricted else None


def make_plan(deck: Deck, scf: Any = None, threads: int = 1, system: System | None = None) -> Plan:
    """`system` is the deck's, if it has been built already."""
    system = system or build_system(deck, scf, threads)
    space = build_reference_space(deck, system)
    request = request_of(deck)
    if limit := system.selected_limit:
        request = replace(request, target=max(_WALKERS_PER_DETERMINANT * limit.determinants, _FEWEST_WALKERS))
    try:
        _, trial, settings = prepare(system.hamiltonian, space, request, system.state, threads)
    except SettingError as fault:
        error = deck.error(fault.key, fault.text)
        raise (CalculationError(str(error)) if fault.fails else error) from None
    return Plan(replace(system, state=None), space, settings, trial)


def make_ladder(deck: Deck, scf: Any = None, threads: int = 1) -> tuple[Outline, Ladder]:
    system = build_system(deck, scf, threads)
    outline = Outline(replace(system, state=None), build_reference_space(deck, system))
    problem, seed = pose_problem(deck, outline), chosen_seed(deck.run.seed)
    guess = first_guess(problem, system.state)
    return outline, Ladder(problem, [guess], seed, threads, states=deck.states, density=deck.density)


def pose_problem(deck: Deck, plan: Outline) -> Problem:
    request = request_of(deck)
    return Problem(plan.system.hamiltonian, plan.space, request.truncation, request.search)
