"""From a deck to all that is settled before sampling: the system, the references, the settings, the trial vector."""

import hashlib
import json
import secrets
from dataclasses import dataclass
from typing import Any

import numpy as np

from chebyqmc.deck import Deck
from chebyqmc.errors import CalculationError
from chebyqmc.propagation.problem import Problem
from chebyqmc.propagation.projector import estimate_spectral_range
from chebyqmc.propagation.settings import QUASI_NEWTON_RANGE, Settings, resolve
from chebyqmc.propagation.trial import TrialVector, select
from chebyqmc.space import ReferenceSpace, build_reference_space
from chebyqmc.system import System, build_system

_HOPELESS = 50.0  # the spectral range, over the part of it that the projector damps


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
    problem = pose_problem(deck, system, space)
    settings = resolve(deck, problem, secrets.randbits(48) if deck.run.seed is None else deck.run.seed)
    _refuse_hopeless_step(deck, problem, settings)
    return Plan(system, space, settings, select(problem, settings.core_size))


def _refuse_hopeless_step(deck: Deck, problem: Problem, settings: Settings) -> None:
    """The work of a step grows with its length, so such a step could fill the memory before it showed the runaway."""
    if not settings.projector_is_fixed:
        return
    needed = QUASI_NEWTON_RANGE if settings.quasi_newton else estimate_spectral_range(problem)
    covered = 2 / settings.time_step if settings.time_step else settings.spectral_range
    if needed <= _HOPELESS * covered:
        return
    key, cure = "time_step", f"below {2 / needed:.2g}"
    if not settings.time_step:
        key, cure = ("range_scale", "above 1") if settings.range_scale else ("spectral_range", f"above {needed:.3g}")
    text = f"the population would run away at once. Use a value {cure}, or leave it out"
    raise CalculationError(str(deck.error(f"projector.{key}", text)))


def pose_problem(deck: Deck, system: System, space: ReferenceSpace) -> Problem:
    search = deck.references.search if deck.references else "auto"
    return Problem(system.hamiltonian, space, deck.method.truncation, search)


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
