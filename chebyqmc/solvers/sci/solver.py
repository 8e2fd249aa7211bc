"""Selected CI as a solver: each step is one stage."""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import Analysis, of_state, own_columns, reached_target, rounding_error
from chebyqmc.core.parallel import on_all_ranks
from chebyqmc.core.properties import Densities, leading_determinants, survey_selected
from chebyqmc.core.selection import LEADING, Solved, State
from chebyqmc.core.space import Problem, determinant_of
from chebyqmc.solvers.base import Cost, Findings, Forecast, Saved, Solver, Stored, within_one_node
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.scaling import SELECTION, Scaling
from chebyqmc.solvers.sci.densities import extrapolated_densities
from chebyqmc.solvers.sci.forecast import FINEST_ERROR, bytes_for, error_and_fall, seconds_for
from chebyqmc.solvers.sci.stages import GROWTH, Stages, first_guess
from chebyqmc.solvers.task import Goal

_STUCK = 5  # stages of one size, in which the residual has not halved
_OTHER_SECTOR = "The lowest state has turned out to be of another irrep or Lz than the reference determinant."
# Degenerate states differ by these shares of their doubts: in energy, beside a floor in the unit, and in second order.
_SAME_ENERGY, _UNCONVERGED, _SAME_SECOND_ORDER = 0.005, 5e-5, 0.02
_COSTLY = 100_000  # determinants
_LEVEL_SECTORS = (
    "A state of another symmetry is still level with the lowest, and only selected CI can follow both. With "
    "system.irrep, each can be run alone, which may be far faster."
)
_WITH_EARLIER = 1.3  # on the time of the last stage
_WITH_DENSITIES = 2.0  # on the time of a stage, whose density matrices must be summed before the wall time too


class SelectedCI(Solver):
    name, title, step_name = "selection", "Selected CI", "stage"
    steps_to_foresee = 4  # these are cheap, and show how fast the error falls

    stages: Stages

    @on_all_ranks
    def plan(self) -> None:
        self._take([first_guess(self._problem, self.task.start)], is_searched=True)

    @cached_property
    def _problem(self) -> Problem:
        return self.task.problem()

    @on_all_ranks
    def _take(self, selections: list[Solved], is_searched: bool) -> None:
        task, last = self.task, self.history.last if self.has_result else None
        count, demands = task.state_count, task.demands if is_searched else None
        self.stages = Stages(
            self._problem, selections, task.seed, task.ranks, last, count=count, demands=demands, density=task.density
        )

    @on_all_ranks
    def step(self) -> Row:
        self.stages = copy.copy(self.stages)
        return self.stages.advance()

    def save(self) -> Saved:
        selections = enumerate(self.stages.selections)
        arrays = {f"selection/{k}/{name}": array for k, one in selections for name, array in vars(one).items()}
        return Saved({"is_searched": self.stages.demands is not None}, arrays)

    def restore(self, stored: Stored) -> None:
        count = sum(name.endswith("/dets") for name in stored.under("selection/"))
        selections = [Solved(**stored.under(f"selection/{k}/")) for k in range(count)]
        # The checkpoint of an earlier release keeps to its own states.
        self._take(selections, stored.values.get("is_searched", False))

    @property
    def columns(self) -> list[str]:
        return self.stages.columns

    def comments(self) -> dict[str, Any]:
        own = {"states_asked": self.task.state_count} if of_state("residual", 1) in self.columns else {}
        return own | {"can_take_whole": int(self.stages.can_take_whole)}

    @property
    def size(self) -> int:
        """The determinants of the last stage."""
        return len(self.stages.dets)

    @property
    def has_guards(self) -> bool:
        return len(self.stages.going_on) > self.task.state_count

    @property
    def lone_state(self) -> State | None:
        """The one in the reference's sector, if any guards are only its degenerate partners in other sectors."""
        states, sector = [self.stages.states[root] for root in self.stages.going_on], self.task.hamiltonian.sector
        own = [one for one in states if sector(determinant_of(one.leader)) == sector(self.task.system.reference)]
        unit = self.task.hamiltonian.energy_unit
        return own[0] if len(own) == 1 and all(_are_degenerate(own[0], one, unit) for one in states) else None

    def lowest_rows(self) -> pd.DataFrame:
        """With the lowest state's columns under their plain names."""
        return own_columns(self.history.frame(), self.stages.places[self.stages.going_on[0]])

    def review(self, analysis: Analysis, goal: Goal) -> str | None:
        reason = super().review(analysis, goal)
        return None if self.stages.is_at_dead_end and reason != "iterations" else reason

    def why_spent(self, analysis: Analysis) -> str | None:
        last = self.history.frame().tail(_STUCK)
        residuals = last.filter(like="residual").max(axis=1)
        is_stuck = len(last) == _STUCK and np.ptp(last["states"]) == 0 and 2 * residuals.iloc[-1] > residuals.max()
        rounded = rounding_error(analysis.energy - analysis.reference_energy, self.task.hamiltonian.energy_unit)
        is_spent = is_stuck or reached_target(analysis, 2 * rounded)
        return "precision" if is_spent and not self.stages.is_at_dead_end else None

    def next_cost(self) -> Cost:
        size = self.stages.next_size
        seconds = seconds_for(self.history.frame(), size) * (_WITH_DENSITIES if self.task.density else 1)
        return Cost(seconds, self.ranks.bytes_on_node(*bytes_for(self.stages, size)))

    def error_at(self, size: float) -> float:
        """Roughly, with so many determinants."""
        error, fall = error_and_fall(self.lowest_rows(), self.analysis())
        return float(error * (self.size / size) ** fall)

    def size_for(self, goal: Goal) -> float:
        """Roughly the determinants of the stage that will meet the goal."""
        error, fall = error_and_fall(self.lowest_rows(), analysis := self.analysis())
        excess = max(error / (goal.target_error or FINEST_ERROR), 1)
        more = max(math.ceil(math.log(excess, GROWTH) / fall), not analysis.reliable)
        return min(
            float(self.size) * GROWTH ** min(more, (goal.iterations or math.inf) - len(self.history)),
            self.stages.sector,
        )

    def forecast(self, goal: Goal) -> Forecast:
        size = self.size_for(goal)
        return within_one_node(
            size, *bytes_for(self.stages, size), _WITH_EARLIER * seconds_for(self.history.frame(), size)
        )

    @property
    def scaling(self) -> Scaling:
        return SELECTION

    def describe(self) -> dict[str, Any]:
        orbitals = ", in natural orbitals" * (self.task.system.natural_occupations is not None)
        method = f"fci, by selected CI among {self.stages.sector:.3g} determinants{orbitals}"
        return {"solver": self.name, "description": {"Method": method}}

    def status(self, analysis: Analysis | None) -> str:
        return f"{self.size} determinants, {super().status(analysis)}"

    @property
    def notes(self) -> list[str]:
        is_costly = self.has_result and self.has_guards and self.stages.next_size > _COSTLY
        return [_LEVEL_SECTORS] * (is_costly and len(self.stages.sectors) > 1 and not self.lone_state)

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        stages, places = self.stages, [state.place for state in analysis.all_states]
        problem, found = stages.problem, [stages.states[stages.places.index(place)] for place in places]
        warnings = self.task.spin_warnings(stages.s_squared(places[0])) if self.task.state_count == 1 else []
        sector = problem.hamiltonian.sector
        warnings += [_OTHER_SECTOR] * (sector(determinant_of(found[0].leader)) != sector(self.task.system.reference))
        if goal.target_error and stopped_by != "precision" and not goal.is_precise(analysis):
            size = self.size_for(Goal(None, goal.target_error))
            warnings.append(
                f"The target error is not met. It would take very roughly {size:.0e} determinants, "
                f"{sum(bytes_for(stages, size)) / 1e9:.2g} GB and {seconds_for(self.history.frame(), size) / 3600:.2g} "
                "hours. --resume goes on from the last stage."
            )
        states = [
            {"s_squared": stages.s_squared(place), "determinants": leading_determinants(problem, one.dets, one.vector)}
            for place, one in zip(places, found, strict=True)
        ]
        return Findings(self.size, states, survey_selected(problem, stages.dets, found[0].vector), warnings)

    @on_all_ranks
    def densities(self, analysis: Analysis) -> Densities | None:
        return extrapolated_densities(self.stages, analysis, self.task.density) if self.task.density else None

    def wavefunction(self) -> State:
        """The leading part of the lowest state."""
        state = self.stages.states[self.stages.going_on[0]]
        leading = np.sort(np.argsort(-abs(state.vector), kind="stable")[:LEADING])
        return replace(state, dets=state.dets[leading], coefficients=state.coefficients[leading])


def _are_degenerate(one: State, other: State, unit: float) -> bool:
    doubt = one.doubt + other.doubt
    is_level = abs(one.energy - other.energy) <= _SAME_ENERGY * doubt + _UNCONVERGED * unit
    return is_level and abs(one.second_order - other.second_order) <= _SAME_SECOND_ORDER * doubt
