"""When selected CI gives way to DMRG: whether a few cheap sweeps are worth trying, and whether they won."""

import math
from collections.abc import Callable
from dataclasses import replace

from chebyqmc.core.analysis import of_state
from chebyqmc.solvers.dmrg.solver import Dmrg
from chebyqmc.solvers.sci.error_model import lacks_open_shells
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import Goal, Task
from chebyqmc.solvers.workflow import planned

# Sizes are fixed counts of determinants, so that one deck takes one way on any machine.
STAGES_TO_DECIDE, FAR = 4, 2e6
MANY_DETERMINANTS = 10_000  # more than the first stages of one state have
_WORTH_A_TRIAL = 60  # determinants for each cube of the orbitals: they take about five times as long as a trial of DMRG


def is_worth_a_trial(selected: SelectedCI, goal: Goal, has_better_way: Callable[[], bool] = lambda: False) -> bool:
    """After the first stages, if the target looks far off; and once more when they have truly grown costly."""
    costly, stages = _WORTH_A_TRIAL * selected.task.hamiltonian.orbitals**3, len(selected.history)
    if stages < STAGES_TO_DECIDE:  # many guards make even these costly, and are in vain if the spins cannot couple
        is_hopeless = selected.lowest_rows()["open_shell_states"].iloc[-1] > MANY_DETERMINANTS
        is_hopeless &= selected.stages.sector > FAR
        return is_hopeless and selected.size < MANY_DETERMINANTS <= selected.stages.next_size
    if stages > STAGES_TO_DECIDE:
        return selected.size < costly <= selected.stages.next_size
    if lacks_open_shells(selected.lowest_rows().iloc[-1]):
        return True
    return selected.size_for(goal) >= costly and not has_better_way()


def after_a_trial(selected: SelectedCI, task: Task, is_forced: bool = False) -> Dmrg | None:
    """DMRG on this task, if its first sweeps already reach a lower energy than the selected CI."""
    dmrg = Dmrg(replace(task, labels={**task.labels, **_labels_for_dmrg(selected)}), selected.stages.leaders)
    if dmrg.obstacle or len({lz for _, lz in selected.stages.sectors}) > 1:  # DMRG keeps to one Lz
        return None
    if task.state_count > 1 and len(selected.stages.sectors) > 1:
        return None
    stages, is_trusted = selected.stages, selected.analysis().reliable
    states = [stages.states[root] for root in stages.going_on[: task.state_count]]
    reached = sum(state.energy + is_trusted * state.second_order for state in states) / len(states)
    return dmrg if planned(dmrg).trial_energy < (math.inf if is_forced else reached) else None


def _labels_for_dmrg(selected: SelectedCI) -> dict[str, float]:
    """The highest spin among its states, which DMRG must try, and the variational energies of any but the lowest."""
    stages = selected.stages
    roots = stages.going_on[: selected.task.state_count]
    bounds = sorted(stages.states[root].energy for root in roots)
    own = {of_state("selected_bound", place): bound for place, bound in enumerate(bounds) if place}
    return own | {"selected_s_squared": max(stages.s_squared(stages.places[root]) or 0.0 for root in roots)}
