"""`ccmc` and `mr-ccmc`: by contraction where that fits and finds the lowest state, and else by walkers."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from chebyqmc.chem.system import semicanonical
from chebyqmc.core.hamiltonian import fock_matrices
from chebyqmc.core.machine import announce
from chebyqmc.core.space import Integers, Occupations, excitation_count, unpack
from chebyqmc.io.deck import walker_settings
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.cc.cost import MOST_BYTES
from chebyqmc.solvers.cc.growth import Stages, chosen_stages, given_stages
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.staged import StagedContraction, one_reference
from chebyqmc.solvers.registry import solver_named
from chebyqmc.solvers.task import Task
from chebyqmc.solvers.workflow import planned
from chebyqmc.workflows.job import DeckWorkflow

_FEW_EXCITATIONS = 5000  # of one reference: walkers take seconds for such a molecule, whatever its references
_CANONICAL = 1e-3  # in the unit: the largest element off the diagonal of the Fock matrix


class CoupledCluster(DeckWorkflow):
    def start(self) -> Solver:
        if self.deck.method.correction or self.deck.method.name == "mr-ccmc":
            return planned(self._in_stages(self.job.task()))
        if self.deck.method.solver or self._asks_for_walkers:
            return super().start()
        contraction = Contraction(task := self.job.task())
        if contraction.is_led_by_reference and contraction.is_affordable and planned(contraction).is_on_lowest_state:
            return contraction
        del contraction
        return planned(solver_named("walkers")(task))

    @property
    def _asks_for_walkers(self) -> bool:
        """A number of iterations with no target error asks for a sample of that length."""
        method, run = self.deck.method, self.deck.run
        if method.solver or method.correction:
            return method.solver == "walkers"
        return bool(walker_settings(self.deck) or (run.iterations and not run.target_error))

    def _in_stages(self, task: Task) -> Solver:
        deck, walkers = self.deck, solver_named("walkers")
        is_reduced = bool(deck.references and deck.references.reduce)
        is_free = not (deck.chooses_references or is_reduced or deck.method.correction or deck.method.solver)
        if not (deck.chooses_references or is_reduced) and (
            self._asks_for_walkers or (is_free and _suits_walkers(task))
        ):
            return walkers(task)
        announce("the choice of the references")
        stages = (
            _chosen(task, is_reduced)
            if deck.chooses_references or is_reduced
            else given_stages(one_reference(task), task.space.occupations)
        )
        if self._asks_for_walkers:  # they take the first set, without the singles, which would only slow them down
            first = stages.references[0]
            inside = first[~((first ^ first[0]) & ~stages.strong).any(axis=(1, 2))]
            return walkers(
                self.job.completed(
                    replace(task, space=replace(task.space, occupations=inside, complete=len(inside) == 1))
                )
            )
        if is_free and StagedContraction(task, stages).costs[0].bytes > MOST_BYTES:
            return walkers(task)
        return StagedContraction(_prepared(task, stages), stages)

    def check_resumable(self, solver: str, path: Path) -> None:
        for key in walker_settings(self.deck) if solver in (Contraction.name, StagedContraction.name) else ():
            text = f"applies to walkers, and {path} has none. Remove it, or start again with --overwrite"
            raise self.deck.error(key, text)


def _suits_walkers(task: Task) -> bool:
    return excitation_count(one_reference(task)) < _FEW_EXCITATIONS or not Contraction(task).is_led_by_reference


def _chosen(task: Task, is_reduced: bool) -> Stages:
    natural, given = task.system.natural_occupations, task.space.occupations
    within = (given ^ given[0]).any(axis=0) if is_reduced else None
    return chosen_stages(one_reference(task), task.start, None if natural is None else np.array(natural), within)


def _prepared(task: Task, stages: Stages) -> Task:
    """The correction needs a Fock matrix that is as diagonal as it can be made without changing any space."""
    if task.start:
        task = replace(task, labels={**task.labels, "variational_energy": task.start.energy})
    hamiltonian, primary, groups = task.hamiltonian, task.space.occupations[0], _groups(task, stages)
    fock, labels = fock_matrices(hamiltonian, primary.astype(float)).mean(axis=0), 3 * groups + primary.sum(axis=0)
    if (
        not hamiltonian.restricted
        or abs(np.triu(fock * (labels[:, None] == labels), 1)).max() < _CANONICAL * hamiltonian.energy_unit
    ):
        return task
    announce("the semicanonical orbitals")
    start = task.start
    if start:  # its coefficients hold among the orbitals that stay as they are
        is_kept = ~((unpack(start.dets, hamiltonian.orbitals) ^ primary) & (groups <= len(stages.references))).any(
            axis=(1, 2)
        )
        kept = replace(start, dets=start.dets[is_kept], coefficients=start.coefficients[is_kept], companions=())
        start = kept if is_kept.any() else None
    system = replace(semicanonical(task.system, groups), natural_occupations=task.system.natural_occupations)
    return replace(task, system=system, start=start)


def _groups(task: Task, stages: Stages) -> Integers:
    """Orbitals that become active in the same stage may mix. Each of the strongly correlated ones stays by itself."""
    active: list[Occupations] = [ClusterSpace(own, 1).active.any(axis=0) for own in stages.references]
    alone = stages.strong.any(axis=0) | (task.space.occupations[0].sum(axis=0) == 1)
    return np.where(alone, len(active) + np.cumsum(alone), np.sum(active, axis=0))
