"""From a deck to all that is settled before sampling: the system, the references, the settings, the trial vector."""

import hashlib
import json
from dataclasses import dataclass
from typing import Any

import numpy as np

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


def fingerprint(plan: Plan) -> str:
    """Of the integrals and the references, to the last bit."""
    hamiltonian = plan.system.hamiltonian
    digest = hashlib.sha256(float(hamiltonian.core_energy).hex().encode())
    for array in (hamiltonian.h1e, *hamiltonian.eri, plan.space.occupations):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def calculation_name(deck: Deck, plan: Plan) -> str:
    """The same for runs that differ only in their seed, their length or their search, so that they can be combined."""
    settings = deck.model_dump(mode="json", exclude={"run", "system", "references"}, exclude_none=True)
    identity = [settings, round(plan.reference_energy, 7), plan.space.occupations.shape]
    digest = hashlib.sha256(json.dumps(identity, sort_keys=True).encode())
    digest.update(np.ascontiguousarray(plan.space.occupations).data)
    return "c" + digest.hexdigest()[:15]
