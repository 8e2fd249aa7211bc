"""By contraction where that fits and finds the lowest state, and else by walkers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from chebyqmc.core.machine import announce
from chebyqmc.core.space import Occupations, excitation_count
from chebyqmc.io.deck import walker_settings
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.cc.cost import MOST_BYTES
from chebyqmc.solvers.cc.growth import MOST_REFERENCES, Stages, chosen_stages, given_stages
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.staged import StagedContraction, one_reference
from chebyqmc.solvers.registry import solver_named
from chebyqmc.solvers.task import Task
from chebyqmc.solvers.workflow import planned
from chebyqmc.workflows.coupled_cluster.orbitals import in_suitable_orbitals
from chebyqmc.workflows.job import DeckWorkflow

_FEW_EXCITATIONS = 5000  # of one reference: walkers take seconds for such a molecule, whatever its references
_OPEN_SINGLET = (
    "this state is led by unpaired electrons of both spins, and walkers would fall to a higher spin. "
    "Give references, or set method.solver: contraction"
)


class CoupledCluster(DeckWorkflow):
    def start(self) -> Solver:
        deck, task = self.deck, self.job.task()
        if deck.chooses_references or (deck.references and deck.references.reduce):
            return planned(self._on_chosen_references(task))
        if self._asks_for_walkers:
            contraction = None
        elif deck.method.correction or deck.references:
            contraction = self._on_given_references(task)
        else:
            contraction = self._on_one_reference(task)
        return contraction or planned(_walkers(task))

    @property
    def _asks_for_walkers(self) -> bool:
        """A number of iterations with no target error asks for a sample of that length."""
        method, references, run = self.deck.method, self.deck.references, self.deck.run
        if method.solver or method.correction:
            return method.solver == "walkers"
        names_search = references and references.search != "auto"
        return bool(walker_settings(self.deck) or names_search or (run.iterations and not run.target_error))

    def _on_one_reference(self, task: Task) -> Solver | None:
        contraction = Contraction(task)
        if self.deck.method.solver:
            return planned(contraction)
        is_sound = contraction.is_led_by_reference and contraction.is_affordable
        return contraction if is_sound and planned(contraction).is_on_lowest_state else None

    def _on_given_references(self, task: Task) -> Solver | None:
        """If the deck leaves it open, walkers take a state that needs high levels, since few of those matter."""
        is_open, problem = not (self.deck.method.correction or self.deck.method.solver), one_reference(task)
        is_small = excitation_count(problem) < _FEW_EXCITATIONS
        if is_open and (is_small or len(task.space.occupations) > MOST_REFERENCES):
            return None
        staged = StagedContraction(task, stages := given_stages(problem, task.space.occupations, task.start))
        if is_open and not (
            stages.level_needed == 2 and staged.is_led_by_reference and staged.costs[0].bytes < MOST_BYTES
        ):
            return None
        return planned(StagedContraction(in_suitable_orbitals(task, stages), stages))

    def _on_chosen_references(self, task: Task) -> Solver:
        given = task.space.occupations
        stages = stages_for(task, (given ^ given[0]).any(axis=0) if self.deck.references else None)
        if not self._asks_for_walkers:
            return StagedContraction(in_suitable_orbitals(task, stages), stages)
        if not task.system.reference.is_pure_spin:
            raise self.deck.error("method.name", _OPEN_SINGLET)
        first = stages.references[0]  # without the singles, which would only slow the walkers down
        inside = first[~((first ^ first[0]) & ~stages.strong).any(axis=(1, 2))]
        space = replace(task.space, occupations=inside, complete=len(inside) == 1)
        return _walkers(self.job.completed(replace(task, space=space)))

    def check_resumable(self, solver: str, path: Path) -> None:
        for key in walker_settings(self.deck) if solver in (Contraction.name, StagedContraction.name) else ():
            text = f"applies to walkers, and {path} has none. Remove it, or start again with --overwrite"
            raise self.deck.error(key, text)


def stages_for(task: Task, within: Occupations | None = None) -> Stages:
    announce("the choice of the references")
    natural = task.system.natural_occupations
    return chosen_stages(one_reference(task), task.start, None if natural is None else np.array(natural), within)


def _walkers(task: Task) -> Solver:
    return solver_named("walkers")(task)
