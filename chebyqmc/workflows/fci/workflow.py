"""When selected CI gives way, and to which solver: DMRG, coupled cluster of any kind, increments or walkers."""

import math
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np

from chebyqmc.chem.outer.error_model import LEFT_OUT
from chebyqmc.chem.system import semicanonical
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import same_cpus_afterwards
from chebyqmc.core.selection import State
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.core.states import FAR_FROM_EXACT, StateSearch, Target, has_spin, penalty_needed, spin_of
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.cc import calibration
from chebyqmc.solvers.cc import error_model as cc_model
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.staged import StagedContraction
from chebyqmc.solvers.cc.whole_space import WholeSpace
from chebyqmc.solvers.dmrg.solver import Dmrg
from chebyqmc.solvers.dmrg_trial import FAR, MANY_DETERMINANTS, STAGES_TO_DECIDE, after_a_trial, is_worth_a_trial
from chebyqmc.solvers.registry import solver_named
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import SettingError, Task
from chebyqmc.solvers.workflow import HandOver, Part, planned
from chebyqmc.workflows.coupled_cluster.orbitals import in_suitable_orbitals
from chebyqmc.workflows.coupled_cluster.workflow import stages_for
from chebyqmc.workflows.fci.error_model import selected_labels
from chebyqmc.workflows.fci.increments import calibration as increments
from chebyqmc.workflows.fci.increments.maker import SPIN_PENALTY, with_second_order
from chebyqmc.workflows.fci.increments.pieces import ALL_ORBITALS
from chebyqmc.workflows.fci.increments.schedule import Schedule
from chebyqmc.workflows.fci.outer_shell import outer_increment
from chebyqmc.workflows.job import DeckWorkflow

if TYPE_CHECKING:
    from chebyqmc.workflows.fci.widening import Widening

_AFTER_SELECTED_CI = (SelectedCI.name, Dmrg.name, Contraction.name, WholeSpace.name, "walkers")
# Sizes are fixed counts of determinants, so that one deck takes one way on any machine.
_FARTHEST = 2e7
_NEAR, _FINEST_BY_INCREMENTS = 2e5, 1e-4  # determinants that cost less than increments do, and an error in hartree
_ORBITALS_PER_ELECTRON = 1.5  # with fewer, no small subspace holds most of the correlation
_FINEST_BY_REFERENCES = 5e-4  # hartree
_FOR_A_FAR_FORECAST = 5e4  # determinants: with fewer, the error seems to fall more slowly than it will
# The largest coefficient over that of the reference, when that is to stand alone and when among others.
_STILL_LEADS, _LEADS_REFERENCES = 1.25, 1.7
_MARGIN = 2.0  # on an error that is foreseen
_ROOM_OF_WALKERS = 30.0  # the determinants that they are worth, over those of a selected CI in the same memory
_WALKERS_PER_DETERMINANT, _FEWEST_WALKERS = 1.0, 1e4  # in the first population
_NO_INCREMENTS = (
    "increments need restricted orbitals, no other state close by, and a leading determinant of pure spin whose CCSD "
    f"has no amplitude above {increments.LARGEST_AMPLITUDE}; remove the key"
)


class Fci(DeckWorkflow):
    _schedule: Schedule | None = None
    _has_unsound_ccsd = False  # this only spares a second trial

    def start(self) -> Solver:
        if self.deck.method.solver not in (None, *_AFTER_SELECTED_CI):
            return super().start()
        task = self.job.task()
        if self.deck.method.solver == Dmrg.name and (obstacle := Dmrg(task).obstacle):
            raise SettingError("method.solver", f"{obstacle}; remove the key")
        return planned(Dmrg(task) if task.system.suits_only_dmrg else SelectedCI(task))

    def choose(self, parts: Sequence[Part], solver: Solver, is_out_of_memory: bool) -> Solver | HandOver:
        if not solver.task.labels.get("outer_orbitals"):
            return self._in_inner_orbitals(parts, solver, is_out_of_memory)
        inner = next(part.solver for part in parts[::-1] if part.solver and not part.solver.task.piece)
        if self._is_outer_turn(self.analyse(parts), solver):
            return self._widening.choose(parts, solver, inner.task, is_out_of_memory)
        if LEFT_OUT not in solver.task.labels:
            return self._in_inner_orbitals(parts, solver, is_out_of_memory)
        choice = self._in_inner_orbitals(parts, inner, False)
        return choice if isinstance(choice, HandOver) else HandOver(choice)

    @cached_property
    def _widening(self) -> "Widening":
        with same_cpus_afterwards():  # this loads PySCF
            from chebyqmc.workflows.fci.widening import Widening
        return Widening(self.job)

    def _is_outer_turn(self, analysis: Analysis, solver: Solver) -> bool:
        """Whether the outer orbitals limit the run, now that increments have had their chance to weigh them."""
        if not analysis.outer_limit or LEFT_OUT in solver.task.labels:
            return bool(analysis.outer_limit)
        if solver.task.piece or isinstance(solver, WholeSpace):
            return bool(analysis.increments)
        return len(solver.history) > STAGES_TO_DECIDE or solver.why_spent(analysis) == "precision"

    def _in_inner_orbitals(self, parts: Sequence[Part], solver: Solver, is_out_of_memory: bool) -> Solver | HandOver:
        if whole := next((part.solver for part in parts if isinstance(part.solver, WholeSpace)), None):
            if not Schedule.can_begin(whole):
                return whole
            self._schedule = self._schedule or Schedule(whole, self.goal)
            return self._schedule.choose(parts, solver, is_out_of_memory)
        if not isinstance(solver, SelectedCI):
            return solver
        without_walkers: Solver | None
        if is_out_of_memory:
            without_walkers = None if solver.analysis().reliable else self._dmrg(solver, is_last_resort=True)
        else:
            ways = self._increments, self._dmrg, self._multireference, self._contraction
            without_walkers = next(filter(None, (way(solver) for way in ways)), None)
        successor = without_walkers or self._walkers(solver, is_out_of_memory)
        return HandOver(successor) if successor else solver

    def review(self, analysis: Analysis, solver: Solver) -> str | None:
        """No piece ends a run by itself."""
        if self._is_outer_turn(analysis, solver) and not self.goal.is_precise(analysis):
            return "precision" if analysis.outer_limit == "final" else None
        if not (solver.task.piece or isinstance(solver, WholeSpace)):
            return super().review(analysis, solver)
        has_stalled = isinstance(solver, WholeSpace) and cc_model.has_stalled(solver.history.frame())
        return "target_error" if self.goal.is_precise(analysis) else "precision" if has_stalled else None

    @property
    def _is_open(self) -> bool:
        """Whether the deck leaves the choice to us."""
        deck = self.deck
        return not (self.goal.iterations or deck.method.solver or deck.density or deck.states > 1)

    @property
    def _is_free(self) -> bool:
        return bool(self.goal.target_error) and self._is_open

    def _task_after(self, selected: SelectedCI, **changes: Any) -> Task:
        start, last = selected.task.start, selected.lowest_rows().iloc[-1]
        labels = {
            **selected.task.labels,
            **selected_labels(selected.analysis(), last, start.energy if start else math.inf),
        }
        return replace(replace(selected.task, start=None, labels=labels, has_new_options=False), **changes)

    def _dmrg(self, selected: SelectedCI, is_last_resort: bool = False) -> Dmrg | None:
        """Unlike coupled cluster, it also gives density matrices."""
        deck, is_named = self.deck, self.deck.method.solver == Dmrg.name
        is_open = not (self.goal.iterations or deck.method.solver)
        is_forced = is_named or (is_open and is_last_resort)
        if is_forced or (is_open and is_worth_a_trial(selected, self.goal, lambda: self._do_clusters_reach(selected))):
            return after_a_trial(selected, self._task_after(selected), is_forced)
        return None

    def _do_clusters_reach(self, selected: SelectedCI) -> bool:
        truncation = self._truncation(selected)
        return bool(truncation and _MARGIN * _cluster_error(truncation, selected) < (self.goal.target_error or 0))

    def _cluster_task(self, selected: SelectedCI, truncation: int) -> Task:
        system = semicanonical(selected.task.system)
        space = ReferenceSpace.single(system.hamiltonian, system.reference)
        return self._task_after(selected, system=system, space=space).with_options({"method.truncation": truncation})

    def _increments(self, selected: SelectedCI) -> WholeSpace | None:
        """For a state that one determinant leads, in a basis too large for selected CI."""
        task, is_named = selected.task, self.deck.method.solver == WholeSpace.name
        is_due = len(selected.history) >= STAGES_TO_DECIDE or _is_large_and_far(selected)
        if not (is_due and (is_named or (self._is_open and self._are_increments_sooner(selected)))):
            return None
        state = selected.lone_state
        is_led = state and task.system.reference.is_pure_spin and _largest_amplitude(selected, state) < _STILL_LEADS
        if is_led and task.hamiltonian.restricted and not self._has_unsound_ccsd:
            labels = {ALL_ORBITALS: task.hamiltonian.orbitals, SPIN_PENALTY: task.space.spin_penalty}
            task = self._cluster_task(selected, 2)
            whole = planned(WholeSpace(with_second_order(replace(task, labels={**task.labels, **labels}))))
            if whole.is_on_lowest_state and whole.largest_double() < increments.LARGEST_AMPLITUDE:
                return whole
            self._has_unsound_ccsd = True
        if is_named:
            raise SettingError("method.solver", _NO_INCREMENTS)
        return None

    def _are_increments_sooner(self, selected: SelectedCI) -> bool:
        aim = max(self.goal.target_error or 0, _FINEST_BY_INCREMENTS)
        outer = outer_increment([selected.history.table()])  # only increments measure what it is worth
        return _is_real_basis(selected.task) and math.hypot(selected.error_at(_NEAR), outer.error if outer else 0) > aim

    def _multireference(self, selected: SelectedCI) -> StagedContraction | None:
        """For any other state in such a basis, if selected CI would not come as close as its last stages do."""
        task, state = selected.task, selected.wavefunction()
        is_late = len(selected.history) >= STAGES_TO_DECIDE and selected.size > _FOR_A_FAR_FORECAST
        is_due = is_late and self._is_open and _is_real_basis(task)
        if not is_due or selected.has_guards or not task.hamiltonian.restricted:
            return None
        reference, aim = task.system.reference, max(self.goal.target_error or 0, _FINEST_BY_REFERENCES)
        is_led = _largest_amplitude(selected) < _LEADS_REFERENCES
        if not (is_led and has_spin(state.s_squared, spin_of(reference.electrons)) and selected.error_at(FAR) > aim):
            return None
        space = ReferenceSpace.single(task.hamiltonian, reference)
        if not reference.is_pure_spin:  # half of an open-shell singlet is half of a triplet too
            target = Target(reference.electrons, *task.hamiltonian.sector(reference), spin_flip=False)
            search = StateSearch(task.hamiltonian, reference, task.ranks)
            space = replace(space, spin_penalty=penalty_needed(search, target, state))
        task = self._task_after(selected, space=space, start=state).with_options({"method.truncation": 2})
        return planned(StagedContraction(in_suitable_orbitals(task, stages := stages_for(task)), stages))

    def _contraction(self, selected: SelectedCI) -> Contraction | None:
        if (truncation := self._truncation(selected)) is None:
            return None
        contraction = planned(Contraction(self._cluster_task(selected, truncation)))
        is_sound = contraction.is_within_calibration or self.deck.method.solver == Contraction.name
        return contraction if contraction.is_on_lowest_state and is_sound else None

    def _truncation(self, selected: SelectedCI) -> int | None:
        """The highest that fits, if coupled cluster is the better way from here on."""
        is_named, task = self.deck.method.solver == Contraction.name, selected.task
        if len(selected.history) != STAGES_TO_DECIDE or not (is_named or self._is_free):
            return None
        if not is_named and selected.size_for(self.goal) < FAR:
            return None
        alone = replace(task, space=ReferenceSpace.single(task.hamiltonian, task.system.reference))
        fitting = [
            one
            for one in calibration.REMAINDERS
            if Contraction(alone.with_options({"method.truncation": one})).is_affordable
        ]
        if not (
            fitting
            and alone.space.spin_flip
            and not selected.has_guards
            and _largest_amplitude(selected) < calibration.LARGEST_AMPLITUDE
        ):
            if is_named:
                text = "contraction needs a closed shell that far outweighs all other determinants, and room for CCSDT"
                raise SettingError("method.solver", f"{text}; remove the key")
            return None
        error = _cluster_error(fitting[-1], selected)
        is_better = _MARGIN * error < (self.goal.target_error or 0) or error < selected.error_at(_FARTHEST)
        return fitting[-1] if is_named or is_better else None

    def _walkers(self, selected: SelectedCI, is_out_of_memory: bool) -> Solver | None:
        """They need a selected CI that can be trusted to have found the state."""
        is_named = self.deck.method.solver == "walkers"
        if not (is_named or (is_out_of_memory and self._is_free)):
            return None
        analysis, size = selected.analysis(), selected.size
        is_within_reach = is_named or selected.size_for(self.goal) < _ROOM_OF_WALKERS * size
        if not (analysis.reliable and analysis.estimator == "extrapolated" and is_within_reach) or selected.has_guards:
            return None
        task = self._task_after(selected, start=selected.wavefunction())
        population = max(_WALKERS_PER_DETERMINANT * size, _FEWEST_WALKERS)
        return planned(solver_named("walkers")(task.with_options({"population.target": population})))


def _is_large_and_far(selected: SelectedCI) -> bool:
    """After guards, the first stages are large, and further ones would only confirm that they are far from exact."""
    missing = abs(selected.lowest_rows()["second_order"].iloc[-1])
    return selected.size > MANY_DETERMINANTS and 2 * missing > FAR_FROM_EXACT * selected.task.hamiltonian.energy_unit


def _is_real_basis(task: Task) -> bool:
    electrons = sum(task.system.reference.electrons)
    return task.hamiltonian.orbitals > max(calibration.TRIED_ORBITALS, _ORBITALS_PER_ELECTRON * electrons)


def _cluster_error(truncation: int, selected: SelectedCI) -> float:
    analysis = selected.analysis()
    return (
        calibration.REMAINDERS[truncation][1]
        * calibration.ADDED[truncation]
        * abs(analysis.energy - analysis.reference_energy)
    )


def _largest_amplitude(selected: SelectedCI, state: State | None = None) -> float:
    state = state or selected.wavefunction()
    coefficients, is_reference = abs(state.coefficients), (state.dets == selected.stages.problem.reference).all(axis=1)
    return float(coefficients[~is_reference].max(initial=0) / (coefficients[is_reference].sum() or np.nan))
