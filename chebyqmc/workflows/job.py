"""What a workflow is given, and the workflow of a deck."""

import os
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from chebyqmc.chem.references import build_reference_space
from chebyqmc.chem.system import build_system
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import Limits, OutOfMemory, Stopped
from chebyqmc.core.parallel import Ranks
from chebyqmc.errors import CalculationError, ChebyqmcError, InputError, NoResultError
from chebyqmc.io.deck import DEFAULT_TARGET_ERROR, Deck
from chebyqmc.io.results.labels import calculation_labels
from chebyqmc.io.results.milestones import Milestones
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.registry import load, solver_named
from chebyqmc.solvers.task import Goal, SettingError, Task, chosen_seed
from chebyqmc.solvers.workflow import Part, Workflow, planned
from chebyqmc.workflows.analysis import analyse_parts
from chebyqmc.workflows.registry import WORKFLOWS


def goal_of(deck: Deck) -> Goal:
    rules = deck.run
    default = None if rules.iterations or rules.wall_time else DEFAULT_TARGET_ERROR
    return Goal(rules.iterations, rules.target_error or default)


@dataclass(frozen=True)
class Job:
    deck: Deck
    ranks: Ranks = field(default_factory=Ranks)
    scf: Any = None  # takes the place of the deck's molecule
    milestones: Milestones = field(default_factory=Milestones)
    has_files: bool = False

    def task(self, deck: Deck | None = None) -> Task:
        """That of the job's own deck, or of another that a workflow has made from it."""
        deck, milestones = deck or self.deck, Milestones() if deck else self.milestones
        system = build_system(deck, self.scf, self.ranks, milestones)
        milestones.forget()
        space = build_reference_space(deck, system)
        labels, seed = system.labels, chosen_seed(deck.run.seed)
        return self.completed(Task(replace(system, state=None), space, seed, start=system.state, labels=labels), deck)

    def completed(self, task: Task, deck: Deck | None = None) -> Task:
        """With the deck's options, the ranks, and the labels by which `analyse` tells calculations apart."""
        deck = deck or self.deck
        labels = {
            **task.labels,
            "method": deck.method.name,
            **(calculation_labels(deck, task) if self.has_files and not task.piece else {}),
        }
        options = deck.options() | ({"run.target_error": error} if (error := goal_of(deck).target_error) else {})
        return replace(task, options=options, ranks=self.ranks, labels=labels)


class DeckWorkflow(Workflow):
    """The solver that the deck names, or else walkers. Other workflows derive from it."""

    def __init__(self, job: Job) -> None:
        super().__init__(goal_of(job.deck))
        self.job, self.deck = job, job.deck

    def start(self) -> Solver:
        return planned(solver_named(self.deck.method.solver or "walkers")(self.job.task()))

    def check_resumable(self, solver: str, path: Path) -> None:
        """Refuses a deck that the solver of this checkpoint cannot follow."""

    def analyse(self, parts: Sequence[Part]) -> Analysis:
        return analyse_parts([part.history.table() for part in parts])


def workflow_of(job: Job) -> DeckWorkflow:
    plan = WORKFLOWS.get(job.deck.method.name)
    return (load(plan.workflow) if plan else DeckWorkflow)(job)


@contextmanager
def failures_explained(deck: Deck, limits: Limits, sequel: str = "") -> Iterator[None]:
    """Turns whatever ends the work before it has a result into one message."""
    try:
        yield
    except SettingError as fault:
        error = deck.error(fault.key, fault.text)
        raise (CalculationError(str(error)) if fault.fails else error) from None
    except ChebyqmcError:
        raise
    except MemoryError as error:
        unforeseen = f"memory ran out during {limits.phase}. Use a smaller basis, or more memory."
        raise CalculationError(str(error) if isinstance(error, OutOfMemory) else unforeseen) from None
    except ValueError as error:
        if not (setting := os.environ.get("PYSCF_MAX_MEMORY", "0")).isdigit() and str(error).endswith(repr(setting)):
            raise InputError(
                f"PYSCF_MAX_MEMORY is {setting!r}. Give a whole number of megabytes, or unset it."
            ) from None
        raise
    except Stopped as stop:
        cause = "a signal came" if stop.reason == "signal" else "the wall time ran out"
        raise NoResultError(f"{cause} during {limits.phase}, so there is no result yet{sequel}.", stop.reason) from None
