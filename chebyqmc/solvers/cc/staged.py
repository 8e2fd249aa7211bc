"""Contraction with several references, or with the correction: each step is an iteration or a batch of samples.

The space is that of Zhao, Filip and Thom, "Rapidly convergent quantum Monte Carlo using a Chebyshev projector". A stage
is solved roughly, and its correction is sampled roughly. If that calls for it, the next stage takes over its
amplitudes. Only the last one is taken to the target error.
"""

import copy
import math
from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np

from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import announce, require_memory
from chebyqmc.core.parallel import on_all_ranks
from chebyqmc.core.space import Bits, Floats, Problem, pack, unpack
from chebyqmc.solvers.base import Cost, Findings, Forecast, Saved, Stored
from chebyqmc.solvers.cc import calibration
from chebyqmc.solvers.cc.correction import Sampler, Tally
from chebyqmc.solvers.cc.cost import MOST_BYTES, SpaceCost, cost_of
from chebyqmc.solvers.cc.determinants import carried, coefficients_on, tensors_of
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.growth import Stages, given_stages
from chebyqmc.solvers.cc.iteration import Convergence, Iteration
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.stage_rules import Verdict, WholeErrorVerdict
from chebyqmc.solvers.cc.staged_model import SAMPLED_COLUMNS, Stage, has_failed, stages_of, widened_truncation_error
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.scaling import CORRECTED, Scaling
from chebyqmc.solvers.task import Goal, Task

_STALE = 4.0  # the correction changes by about its residual, and a quarter of the noise does not show
_NO_LARGER_STAGE = (
    "The target error is not met, and no larger set of references is within reach. With far more time and memory, try "
    "method.solver: selection."
)


def one_reference(task: Task) -> Problem:
    """The primary reference, with the spin symmetry of the whole set."""
    alone = replace(task.space, occupations=task.space.occupations[:1], complete=True)
    return Problem(task.hamiltonian, alone, task.options["method.truncation"])


class StagedContraction(Contraction):
    name = "staged contraction"

    number = 0  # of the stage
    _tally, _likeness = Tally(), math.nan
    _first_residual = 0.0  # of the amplitudes with which the tally began
    _sampler: Sampler | None = None  # for the present amplitudes
    _guide: tuple[Bits, Floats]  # a selected CI, as far as it holds in these orbitals

    def __init__(self, task: Task, stages: Stages | None = None) -> None:
        super().__init__(task)
        self.stages = stages or Stages([])

    @cached_property
    def problem(self) -> Problem:
        return one_reference(self.task)

    @cached_property
    def spaces(self) -> list[ClusterSpace]:
        return [ClusterSpace(references, self.problem.truncation) for references in self.stages.references]

    @cached_property
    def costs(self) -> list[SpaceCost]:
        return [cost_of(self.problem, space) for space in self.spaces]

    @property
    def population(self) -> int:
        return round(self.costs[self.number].amplitudes)

    @property
    def _is_corrected(self) -> bool:
        return bool(self.task.options.get("method.correction")) or self._is_for_fci

    @property
    def _is_for_fci(self) -> bool:
        return self.task.options.get("method.name") == "fci"

    @property
    def _goes_beyond(self) -> bool:
        return self._is_corrected or self.stages.are_chosen

    @property
    def _lacks_given_references(self) -> bool:
        return not self.stages.are_chosen and self.number + 1 < len(self.spaces)

    def plan(self) -> None:
        task, start = self.task, self.task.start
        self.stages = (
            self.stages if self.stages.references else given_stages(self.problem, task.space.occupations, start)
        )
        self._guide = start.in_full if start else (self.problem.reference[None], np.ones(1))
        self._note_spin()

    @on_all_ranks
    def begin(self) -> None:
        self._begin_stage(0, None)

    def comments(self) -> dict[str, Any]:
        return {"corrected": self._is_corrected, "sampled_beyond": self._goes_beyond}

    def _equations(self, held: float = 0.0) -> Equations:
        needed = self.costs[self.number].memory.on_one_of(self.ranks.size) - held
        require_memory(needed, "contraction", "Use fewer references, or more memory or nodes.")
        return Equations(self.problem, self.spaces[self.number], self.ranks)

    def _iteration(
        self, convergence: Convergence | None = None, remembered: int | None = None, held: float = 0.0
    ) -> Iteration:
        return Iteration(self._equations(held), convergence, remembered)

    def _begin_stage(self, number: int, before: Iteration | None) -> None:
        announce(f"the tensors of stage {number + 1}")
        self.number, self._tally, self._likeness = number, Tally(), math.nan
        equations = self._equations()
        if before:
            pairs = enumerate(before.clusters(), 1)
            clusters = [
                carried(own, before.equations.layout(level), equations.layout(level), equations.division)
                for level, own in pairs
            ]
        else:
            clusters = equations.logarithm(tensors_of(equations, *self._guide), self.task.threads)
        self.iteration = Iteration.starting_from(equations, clusters)
        if not before:
            self.iteration.warm_up(self.task.threads)

    @on_all_ranks
    def step(self) -> Row:
        verdict = self._verdict()
        if verdict and verdict.grows:
            self._sampler = None
            self._begin_stage(self.number + 1, None if verdict.stage.has_failed else self.iteration)
        elif verdict and not verdict.needs_iteration:
            return self.history.last | self._sample(verdict.stage)
        self.iteration, self._sampler = copy.copy(self.iteration), None
        row, space = self.iteration.iterate(self.task.threads), self.spaces[self.number]
        if math.isnan(self._likeness) and row["residual"] <= calibration.CALIBRATED:
            self._likeness = self._measure_likeness()
        own = {"reference_stage": self.number + 1, "references": len(space.references), "likeness": self._likeness}
        return row | own | {"active_orbitals": int(space.active.any(axis=0).sum())} | self._sampled_cells()

    def _verdict(self) -> Verdict | None:
        if not self.has_result:
            return None
        target, following = self.task.options.get("run.target_error") or 0.0, self.costs[self.number + 1 :]
        stage, cost = stages_of(*self.history.table())[-1], next(iter(following), None)
        if self._is_for_fci:
            return WholeErrorVerdict.on(stage, widened_truncation_error(stage, self.history.comments)[0], target, cost)
        return Verdict(stage, target, cost, self.stages.are_chosen)

    def _measure_likeness(self) -> float:
        equations, (dets, coefficients) = self.iteration.equations, self._guide
        own = coefficients_on(equations, equations.exponential(self.iteration.clusters(), self.task.threads), dets)
        return float(abs(own @ coefficients) / (np.linalg.norm(own) * np.linalg.norm(coefficients) or math.inf))

    def _sample(self, stage: Stage) -> Row:
        if self._has_stale_samples(stage):
            self._tally = Tally()
        threads, done = self.task.threads, int(self._tally.draws[0])
        self._first_residual = self._first_residual if done else self.iteration.convergence.residual
        if self._sampler is None:
            announce("the tables of the correction")
            is_within = self.task.problem().contains if self._lacks_given_references else None
            self._sampler = Sampler(
                self.iteration.equations, self.iteration.clusters(), threads, is_within, self._goes_beyond
            )
        announce("the correction")
        self._tally = self._sampler.sample([self.task.seed, self.number], self._tally.next_draws, self._tally, threads)
        return self._sampled_cells() | {"vacancy": self._sampler.vacancy}

    def _has_stale_samples(self, stage: Stage) -> bool:
        """Whether the amplitudes have since changed by enough to show in them."""
        has_changed = 2 * self.iteration.convergence.residual < self._first_residual
        return bool(self._tally.draws) and has_changed and _STALE * self._first_residual * stage.gross > stage.noise

    def _sampled_cells(self) -> Row:
        tally = self._tally
        if not tally.draws:
            is_due = self._goes_beyond or self._lacks_given_references
            return dict.fromkeys(SAMPLED_COLUMNS, 0.0) | {"draws": 0.0 if is_due else math.nan}
        parts = np.column_stack([tally.means, tally.errors, tally.sizes / tally.draws]).ravel().tolist()
        cells = *parts, float(tally.draws[0]), float(tally.kept.sum()), self.history.last["vacancy"]
        return dict(zip(SAMPLED_COLUMNS, cells, strict=True))

    def review(self, analysis: Analysis, goal: Goal) -> str | None:
        """An earlier stage may stand as the result meanwhile, but it ends no run."""
        if (verdict := self._verdict()) and verdict.is_judged and not verdict.grows:
            return super().review(analysis, goal)
        return "iterations" if goal.is_counted(len(self.history)) else None

    def why_spent(self, analysis: Analysis) -> str | None:
        verdict, analysis = self._verdict(), self.analysis() if self._is_for_fci else analysis
        if analysis.wrong_state or not verdict:
            return "wrong_state"
        has_stalled = verdict.needs_iteration and has_failed(self.history.frame(), at_any_residual=True)
        is_spent = verdict.stage.has_failed or has_stalled or (verdict.is_exact and analysis.reliable)
        return "precision" if is_spent else None

    def next_cost(self) -> Cost:
        if (verdict := self._verdict()) and verdict.grows:
            cost = self.costs[self.number + 1]
            return Cost(
                cost.seconds / self.ranks.size, self.ranks.sharing_memory * cost.memory.on_one_of(self.ranks.size)
            )
        return super().next_cost()

    def save(self) -> Saved:
        values, arrays, divided = super().save()
        arrays |= {f"stages/{number}": pack(own) for number, own in enumerate(self.stages.references)}
        arrays |= self._tally.as_arrays()
        arrays |= dict(zip(("guide/dets", "guide/coefficients"), self._guide, strict=True))
        values |= {"stage": self.number, "are_chosen": self.stages.are_chosen, "first_residual": self._first_residual}
        return Saved(values | {"likeness": None if math.isnan(self._likeness) else self._likeness}, arrays, divided)

    def restore(self, stored: Stored) -> None:
        values, orbitals = stored.values, self.task.hamiltonian.orbitals
        self.stages = Stages([unpack(own, orbitals) for own in stored.under("stages/").values()], values["are_chosen"])
        self.number, self._tally = values["stage"], Tally(**stored.under("tally/"))
        self._likeness = math.nan if values["likeness"] is None else values["likeness"]
        self._first_residual = values["first_residual"]
        self._guide = stored.arrays["guide/dets"], stored.arrays["guide/coefficients"]
        super().restore(stored)

    def forecast(self, goal: Goal) -> Forecast:
        """A run seldom ends before its second stage, and seldom goes past its third."""
        likely, at_most = (max(self.costs[:count], key=lambda cost: cost.bytes) for count in (2, 4))
        allowed = min(MOST_BYTES / at_most.bytes, 1)
        raised = Forecast(at_most.amplitudes, allowed * at_most.memory.replicated, allowed * at_most.memory.divided)
        return Forecast(likely.amplitudes, *likely.memory, raised=raised)

    @property
    def scaling(self) -> Scaling:
        return CORRECTED

    def describe(self) -> dict[str, Any]:
        described, options = super().describe(), self.task.options
        name = "fci, as mr-ccmc" if self._is_for_fci else options.get("method.name", "mr-ccmc")
        method = f"{name}, truncation {self.problem.truncation}, by contraction"
        lines = {"Method": method + ", with a sampled correction" * self._is_corrected}
        lines |= {
            f"Stage {number}": _describe(*own)
            for number, own in enumerate(zip(self.spaces, self.costs, strict=True), 1)
        }
        return described | {"solver": self.name, "description": lines}

    def status(self, analysis: Analysis | None) -> str:
        last = self.history.last
        text = "stage {reference_stage:.0f}, energy {trial_energy:.6f} +/- {unconverged:.1e}".format(**last)
        return text + ", correction {correction:.6f} +/- {correction_error:.1e}".format(**last) * (last["draws"] > 0)

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        found = super().findings(analysis, goal, stopped_by)
        if self._is_for_fci:
            is_short = stopped_by == "precision" and (analysis.error or 0) > (goal.target_error or math.inf)
            return replace(found, warnings=[_NO_LARGER_STAGE] * is_short)
        found = replace(found, options={"method.solver": Contraction.name})
        if not self.stages.are_chosen:
            return found
        return replace(found, references=self.stages.references[analysis.stages[-1].number - 1])


def _describe(space: ClusterSpace, cost: SpaceCost) -> str:
    active = (np.flatnonzero(space.active.any(axis=0)) + 1).tolist()
    kinds = [f"up to level {space.highest_reference} among orbitals {active}"] * bool(active)
    kinds += ["all singles"] * (space.whole_level > space.truncation)
    references = f"{len(space.references)} references: {' and '.join(kinds)}" if kinds else "one reference"
    return f"{references}; about {cost.amplitudes:.1e} amplitudes"
