"""From a deck to all that is settled before sampling: the system, the references, the settings, the trial vector."""

from dataclasses import dataclass
from typing import Any

from chebyqmc.deck import Deck
from chebyqmc.engine import prepare
from chebyqmc.errors import CalculationError
from chebyqmc.plan.request import request_of
from chebyqmc.references import build_reference_space
from chebyqmc.selection import TrialVector
from chebyqmc.space import Problem, ReferenceSpace
from chebyqmc.steering import SettingError, Settings
from chebyqmc.system import System, build_system


@dataclass(frozen=True)
class Plan:
    """Plain data: the leading rank makes it and sends it to the others, and a checkpoint holds it."""

    system: System
    space: ReferenceSpace
    settings: Settings
    trial: TrialVector

    @property
    def reference_energy(self) -> float:
        return self.system.hamiltonian.energy(self.system.reference)

    @property
    def determinant(self) -> dict[str, list[int]]:
        """The primary reference as the deck would give it."""
        return {spin: [int(p) + 1 for p in filled] for spin, filled in self.system.reference._asdict().items()}

    @property
    def warnings(self) -> list[str]:
        return [*self.system.warnings, *self.space.warnings, *filter(None, [self.settings.fallback_warning])]


def make_plan(deck: Deck, scf: Any = None) -> Plan:
    system = build_system(deck, scf)
    space = build_reference_space(deck, system)
    try:
        _, trial, settings = prepare(system.hamiltonian, space, request_of(deck))
    except SettingError as fault:
        error = deck.error(fault.key, fault.text)
        raise (CalculationError(str(error)) if fault.fails else error) from None
    return Plan(system, space, settings, trial)


def pose_problem(deck: Deck, plan: Plan) -> Problem:
    request = request_of(deck)
    return Problem(plan.system.hamiltonian, plan.space, request.truncation, request.search)
