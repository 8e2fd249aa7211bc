"""The correction needs a Fock matrix that is as diagonal as it can be made without changing the space of any stage."""

from dataclasses import replace

import numpy as np

from chebyqmc.chem.system import semicanonical
from chebyqmc.core.hamiltonian import fock_matrices, lz_partners
from chebyqmc.core.machine import announce
from chebyqmc.core.selection import State
from chebyqmc.core.space import Integers, Occupations, unpack
from chebyqmc.solvers.cc.growth import Stages
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.staged_model import CLOSE_STATE
from chebyqmc.solvers.task import Task

_CANONICAL = 1e-3  # in the unit: the largest element off the diagonal of the Fock matrix


def in_suitable_orbitals(task: Task, stages: Stages) -> Task:
    hamiltonian, primary, groups = task.hamiltonian, task.space.occupations[0], _groups(task, stages)
    if state := task.start:
        labels = {"variational_energy": state.energy, CLOSE_STATE: task.system.close_state_error}
        task = replace(task, labels={**task.labels, **labels})
    fock, kinds = fock_matrices(hamiltonian, primary.astype(float)).mean(axis=0), 3 * groups + primary.sum(axis=0)
    off_diagonal = abs(np.triu(fock * (kinds[:, None] == kinds), 1)).max()
    if not hamiltonian.restricted or off_diagonal < _CANONICAL * hamiltonian.energy_unit:
        return task
    announce("the semicanonical orbitals")
    system = replace(semicanonical(task.system, groups), natural_occupations=task.system.natural_occupations)
    return replace(
        task, system=system, start=task.start and _part_among(task.start, primary, groups > len(stages.references))
    )


def _groups(task: Task, stages: Stages) -> Integers:
    """Orbitals that become active in one stage may mix. Each strongly correlated one is a group by itself."""
    active = [ClusterSpace(own, 1).active.any(axis=0) for own in stages.references]
    alone = stages.strong.any(axis=0) | (task.space.occupations[0].sum(axis=0) == 1)
    alone |= alone[lz_partners(task.hamiltonian)]  # +m and -m keep one shape
    return np.where(alone, len(active) + np.cumsum(alone), np.sum(active, axis=0))


def _part_among(state: State, primary: Occupations, orbitals: Occupations) -> State | None:
    """Its coefficients still hold for the excitations among orbitals that have not changed."""
    is_kept = ~((unpack(state.dets, len(orbitals)) ^ primary) & ~orbitals).any(axis=(1, 2))
    part = replace(state, dets=state.dets[is_kept], coefficients=state.coefficients[is_kept], companions=())
    return part if is_kept.any() else None
