"""What a solver is given, in plain values: it knows no deck and no file."""

import secrets
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from chebyqmc.core.analysis import Analysis, reached_target
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import State
from chebyqmc.core.space import Problem, ReferenceSpace
from chebyqmc.core.states import Demands, has_spin, spin_of
from chebyqmc.core.system import System
from chebyqmc.solvers.error_model import PIECE


class SettingError(Exception):
    """An option that cannot be followed. `key` is its key in a deck; `fails` marks one that is sound but hopeless."""

    def __init__(self, key: str, text: str, fails: bool = False) -> None:
        super().__init__(f"{key}: {text}")
        self.key, self.text, self.fails = key, text, fails


@dataclass(frozen=True)
class Goal:
    """A run ends at whichever it meets first."""

    iterations: int | None = None
    target_error: float | None = None

    def is_precise(self, analysis: Analysis) -> bool:
        return bool(self.target_error and reached_target(analysis, self.target_error))

    def is_counted(self, iterations: int) -> bool:
        return self.iterations is not None and iterations >= self.iterations


@dataclass(frozen=True)
class Task:
    system: System
    space: ReferenceSpace
    seed: int
    options: Mapping[str, Any] = field(default_factory=dict)  # those that are set, by their dotted keys in a deck
    start: State | None = None  # a wavefunction to begin from, in the system's orbitals
    ranks: Ranks = field(default_factory=Ranks)
    labels: Mapping[str, Any] = field(default_factory=dict)  # for the comments of the table
    further_demand: Callable[[State], bool] | None = None  # of a state, beside those of the options and the system
    has_new_options: bool = False  # it is resumed with other options than it was saved with

    @classmethod
    def of_hamiltonian(
        cls, hamiltonian: Hamiltonian, reference: Determinant, seed: int, options: Mapping[str, Any] | None = None
    ) -> "Task":
        return cls(System(hamiltonian, reference), ReferenceSpace.single(hamiltonian, reference), seed, options or {})

    @property
    def hamiltonian(self) -> Hamiltonian:
        return self.system.hamiltonian

    @property
    def piece(self) -> str | None:
        """Its name, if this is only a piece of an earlier task. That one then speaks for the run."""
        return self.labels.get(PIECE)

    @property
    def threads(self) -> int:
        return self.ranks.threads

    @cached_property
    def reference_energy(self) -> float:
        return self.hamiltonian.energy(self.system.reference)

    @property
    def state_count(self) -> int:
        return self.options.get("method.states", 1)

    @property
    def density(self) -> int | None:
        """Of how many particles the density matrices are wanted."""
        return self.options.get("properties.density")

    @property
    def demands(self) -> Demands:
        return Demands(self.options.get("system.multiplicity"), self.system.reflection, self.further_demand)

    def problem(self) -> Problem:
        truncation, search = self.options.get("method.truncation"), self.options.get("references.search", "auto")
        return Problem(self.hamiltonian, self.space, truncation, search)

    def with_options(self, changes: Mapping[str, Any]) -> "Task":
        return replace(self, options={**self.options, **changes})

    def spin_warnings(self, s_squared: float | None) -> list[str]:
        spin = spin_of(self.system.reference.electrons)
        if s_squared is None or has_spin(s_squared, spin):
            return []
        return [
            f"The selected CI has S^2 = {s_squared:.2f}, where its Ms suggests {spin * (spin + 1):g}: the state "
            "is of a higher spin, or the selection is too small to give it one. To ask for a spin, set "
            "system.multiplicity."
        ]


def chosen_seed(asked: int | None) -> int:
    return secrets.randbits(48) if asked is None else asked
