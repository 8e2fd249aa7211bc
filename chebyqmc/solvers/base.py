"""The protocol of a solver. It owns its settings, state, columns, error model and forecast, and the loop does the rest.

A new run calls `plan`, `begin` and then `step` again and again. A resumed one calls `restore` for the first two.
A step is taken by a shallow copy of the solver, which replaces it only if the step is finished. So a step must put new
values in the attributes that `save` and `findings` read, and not change their contents.

The loop runs on the leading rank. A method that is marked `on_all_ranks` is carried out by them all.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass, field
from types import MappingProxyType
from typing import Any, ClassVar, NamedTuple, Protocol

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.analysis import Analysis, brief_energy
from chebyqmc.core.parallel import Ranks, Replicated
from chebyqmc.core.properties import Amplitude, Densities, Entanglement
from chebyqmc.core.selection import State
from chebyqmc.solvers.error_model import DOUBT, UNIT
from chebyqmc.solvers.history import History, Row
from chebyqmc.solvers.registry import model_of
from chebyqmc.solvers.scaling import ON_ONE_RANK, Scaling
from chebyqmc.solvers.task import Goal, Task

Arrays = dict[str, NDArray]

_MOST_BYTES = 64e9
_BEYOND_MEMORY = (
    "The target error is likely to need more than 64 GB. The run will go as far as the memory allows, and report "
    "the error that it reaches."
)


class Cost(NamedTuple):
    seconds: float = 0.0
    bytes: float = 0.0  # on this node, beyond those that the solver holds now


class Pieces(NamedTuple):
    """An array whose rows are divided among the ranks. `gather` fetches them in order, a part at a time."""

    shape: tuple[int, ...]
    dtype: np.dtype
    gather: Callable[[], Iterable[NDArray]]


class Saved(NamedTuple):
    """All that a solver needs to go on exactly, beside its task and its rows. JSON must be able to hold the values."""

    values: dict[str, Any]
    arrays: Arrays
    divided: Mapping[str, Pieces] = MappingProxyType({})


class StoredRows(Protocol):
    def __len__(self) -> int: ...

    def read(self, spans: Sequence[slice]) -> NDArray:
        """One after another."""


class Stored(NamedTuple):
    """What was `Saved`, read back. A divided array stays in the file, which only the leading rank need see."""

    values: dict[str, Any]
    arrays: Arrays
    divided: Mapping[str, StoredRows] = MappingProxyType({})

    def under(self, prefix: str) -> Arrays:
        return {name.removeprefix(prefix): array for name, array in self.arrays.items() if name.startswith(prefix)}


class Forecast(NamedTuple):
    """What the goal will take, in bytes beside the program itself."""

    population: float = 0.0
    replicated: float = 0.0  # on every rank
    shared: float = 0.0  # divided among the ranks
    raised: "Forecast | None" = None  # if the target error may call for more
    warnings: tuple[str, ...] = ()
    seconds: float | None = None  # very roughly, on one thread
    excess: float = 1.0  # the memory that it could use, over this

    @property
    def total(self) -> float:
        return self.replicated + self.shared


def within_one_node(population: float, replicated: float, shared: float, seconds: float) -> Forecast:
    """Of a solver that has a result at any size, so that a job need not ask for more than a usual node has."""
    excess = max((replicated + shared) / _MOST_BYTES, 1)
    return Forecast(
        population,
        replicated / excess,
        shared / excess,
        warnings=(_BEYOND_MEMORY,) * (excess > 1),
        seconds=seconds,
        excess=excess,
    )


@dataclass(frozen=True)
class Findings:
    """What a solver adds to the summary of its run."""

    population: float = 0.0
    states: Sequence[dict[str, Any]] = ()  # the `s_squared` and the leading `determinants` of each, lowest first
    survey: tuple[Sequence[Amplitude], Sequence[float]] = ((), ())
    warnings: Sequence[str] = ()
    options: Mapping[str, Any] = field(default_factory=dict)  # that it chose, by their keys in a deck
    keys: Mapping[str, Any] = field(default_factory=dict)  # of the summary
    references: NDArray[np.bool_] | None = None  # that it chose


class Solver(Replicated, ABC):
    name: ClassVar[str]  # in the registry
    title: ClassVar[str]  # at the start of a sentence
    step_name: ClassVar[str] = "iteration"
    population_name: ClassVar[str] = "determinants"
    checkpoint_seconds: ClassVar[float] = 10.0  # unless the deck says otherwise
    steps_to_foresee: ClassVar[int] = 0  # that `forecast` needs
    led_attributes = ("history",)

    def __init__(self, task: Task) -> None:
        """This must be quick."""
        self.task, self.history, self.error_model = task, History(), model_of(self.name)

    @property
    def ranks(self) -> Ranks:
        return self.task.ranks

    def plan(self) -> None:
        """Makes the choices that `describe` and `forecast` tell of. May raise SettingError."""

    def begin(self) -> None:
        """Builds whatever else the first step needs."""

    @abstractmethod
    def step(self) -> Row:
        """A bounded piece of work, and its row of the table. The loop adds the `iteration` and the `seconds`."""

    @abstractmethod
    def save(self) -> Saved: ...

    @abstractmethod
    def restore(self, stored: Stored) -> None:
        """`history` already holds the rows."""

    @property
    def columns(self) -> Sequence[str]:
        return self.error_model.columns

    def comments(self) -> dict[str, Any]:
        """What the error model must know beside the rows."""
        return {}

    def open_history(self) -> None:
        """Once it has begun or been restored."""
        task = self.task
        comments = {"reference_energy": task.reference_energy, "seed": task.seed, **self.comments(), **task.labels}
        comments |= {DOUBT: task.system.doubt} if task.system.doubt else {}
        comments |= {UNIT: task.hamiltonian.energy_unit} if task.hamiltonian.energy_unit != 1 else {}
        self.history = History(self.columns, comments, self.history.frame() if len(self.history) else None)

    def record(self, row: Row, seconds: float) -> None:
        self.history.add(row, seconds)

    @property
    def has_result(self) -> bool:
        return len(self.history) > 0

    def analysis(self) -> Analysis:
        return self.error_model.analyse(*self.history.table())

    def is_due_for_review(self, goal: Goal) -> bool:
        return True

    def review(self, analysis: Analysis, goal: Goal) -> str | None:
        """The reason to stop, if there is one, as `stopped_by` in the summary names it."""
        if goal.is_precise(analysis):
            return "target_error"
        return "iterations" if goal.is_counted(len(self.history)) else self.why_spent(analysis)

    def why_spent(self, analysis: Analysis) -> str | None:
        """`precision` or `wrong_state`, if further steps would be of no use."""
        return None

    def next_cost(self) -> Cost:
        return Cost(self.history.last_seconds)

    @property
    def next_step_is_brief(self) -> bool:
        """It is then simply finished, and the limits are looked at afterwards."""
        return False

    def forecast(self, goal: Goal) -> Forecast:
        return Forecast()

    @property
    def scaling(self) -> Scaling:
        """Unless it says otherwise, the leading rank works alone, on its threads."""
        return ON_ONE_RANK

    def describe(self) -> dict[str, Any]:
        """For `check` and the header of a run. `description` holds their lines, by title."""
        return {
            "solver": self.name,
            "description": {"Method": f"{self.task.options.get('method.name')}, by {self.name}"},
        }

    def status(self, analysis: Analysis | None) -> str:
        """For the progress display, with the last analysis."""
        return f"energy {brief_energy(analysis)}" if analysis else ""

    @property
    def warnings(self) -> list[str]:
        """Those known before the first step."""
        return [*self.task.system.warnings, *self.task.space.warnings]

    @property
    def notes(self) -> Sequence[str]:
        """What it has had to tell the user since."""
        return ()

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        return Findings()

    def densities(self, analysis: Analysis) -> Densities | None:
        """If the task asks for them."""
        return None

    def entanglement(self) -> Entanglement | None:
        """Of the orbitals in the lowest state, if it comes cheaply."""
        return None

    def wavefunction(self) -> State | None:
        """For another solver to start from."""
        return None
