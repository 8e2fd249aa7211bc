"""The protocol of a workflow, which says which solver takes each step. They may have different Hamiltonians."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import NamedTuple, TypeVar

from chebyqmc.core.analysis import Analysis
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.history import History
from chebyqmc.solvers.task import Goal


@dataclass
class Part:
    """One solver's share of a run. Once the solver has handed over, only its rows are left."""

    history: History
    solver: Solver | None


class HandOver(NamedTuple):
    """The solver at work is given up, as soon as this one has made its first row."""

    successor: Solver


class Workflow(ABC):
    """It holds no solver: the loop passes them in. So it needs no place of its own in a checkpoint."""

    def __init__(self, goal: Goal) -> None:
        self.goal = goal

    @abstractmethod
    def start(self) -> Solver:
        """The first solver, `planned`."""

    def choose(self, parts: Sequence[Part], solver: Solver, is_out_of_memory: bool) -> Solver | HandOver:
        """Who goes on after a review: this solver, that of another part, or a new one that is `planned`.

        It raises Stopped, with the reason, if none can.
        """
        return solver

    def analyse(self, parts: Sequence[Part]) -> Analysis:
        """The result of the whole run. Raises InputError while there is none."""
        solver = parts[-1].solver
        assert solver is not None
        return solver.analysis()

    def review(self, analysis: Analysis, solver: Solver) -> str | None:
        """The reason to stop, if there is one."""
        return solver.review(analysis, self.goal)


class Alone(Workflow):
    """One solver on one task."""

    def __init__(self, solver: Solver, goal: Goal) -> None:
        super().__init__(goal)
        self._solver = solver

    def start(self) -> Solver:
        return planned(self._solver)


AnySolver = TypeVar("AnySolver", bound=Solver)


def planned(solver: AnySolver) -> AnySolver:
    solver.plan()
    return solver
