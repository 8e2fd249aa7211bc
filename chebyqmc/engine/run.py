"""Iterations of the projector, and the steering's decisions carried out on the walkers.

Everything here depends on the walkers alone, never on a clock, so every rank takes the same decisions.
"""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from chebyqmc.engine.memory import MemoryGuard, expected_states
from chebyqmc.errors import CalculationError
from chebyqmc.estimators import estimators_for, trial_weight, weight_terms
from chebyqmc.parallel import Ranks
from chebyqmc.sampling import (
    Instability,
    Tables,
    Vector,
    Wavefunction,
    first_wavefunction,
    from_mp1,
    shard_bits_for,
    with_core_first,
)
from chebyqmc.selection import TrialVector
from chebyqmc.space import Problem
from chebyqmc.steering import (
    ADJUSTMENTS,
    Action,
    Census,
    Decision,
    Progress,
    Settings,
    check_amplitudes,
    check_population,
    first_scale,
    next_review,
    recover,
    scale_to_goal,
)

_SMALLEST_KEPT = 3.0  # walkers


class Run:
    """`fallback` is this rank's part of the last wavefunction that was found to be good, if there is one."""

    def __init__(
        self,
        problem: Problem,
        trial: TrialVector,
        settings: Settings,
        progress: Progress | None = None,
        *,
        ranks: Ranks | None = None,
        threads: int = 1,
        node_bytes: float = math.inf,
    ) -> None:
        self.problem, self.trial, self.settings, self.ranks = problem, trial, settings, ranks or Ranks()
        self.progress = progress or Progress(next_review=next_review(0))
        self.tables = Tables(problem, trial, settings.step_options, self.ranks, threads)
        self._guard = MemoryGuard(self.tables, settings, node_bytes)
        self.vector = Vector(self.tables, settings.seed)
        self.estimators = estimators_for(self.tables)
        self.fallback: Wavefunction | None = None
        self._spawn_rate = 0.0  # of the last step, for each walker and unit of weight

    @property
    def columns(self) -> list[str]:
        """Of the rows that `iterate` gives."""
        measured = (column for estimator in self.estimators for column in estimator.columns)
        return [
            *("iteration", "imaginary_time", "hamiltonian_applications", "stage", "shift"),
            *measured,
            *("population", "states"),
        ]

    def begin(self) -> None:
        """Place the first walkers."""
        problem, settings = self.problem, self.settings
        dets, amplitudes = first_wavefunction(problem, settings.start, self.trial)
        first = with_core_first(self.tables.core.dets, dets, amplitudes)
        anchor = self.tables.anchor(first.amplitudes[: len(self.tables.core)])
        first = first.scaled(
            first_scale(settings, abs(amplitudes).sum(), anchor, lambda: abs(from_mp1(problem)[1]).sum())
        )
        if settings.target:  # sharding again later would hold two copies of the walkers for a moment
            first = replace(first, shard_bits=shard_bits_for(expected_states(problem, settings.target)))
        self.vector.load(first if self.ranks.leads else first.nothing())
        self.progress.control.begin_growth(settings)

    def census(self, peak: float = 0.0) -> Census:
        """`peak` is the largest population between the steps of the last iteration."""
        vector, store = self.vector, self.vector.store
        return Census(
            store.population,
            vector.anchor,
            store.states,
            self.progress.energy,
            store.largest,
            trial_weight(*weight_terms(vector)) if self.settings.on_trial else 1.0,
            peak / (store.population or 1),
        )

    def iterate(self) -> dict[str, Any]:
        """One whole projector, and its row of the table."""
        while True:
            try:
                shift, means, peak = self._apply_projector()
                break
            except Instability as sign:
                self._recover(sign)
        progress, control = self.progress, self.progress.control
        progress.iteration += 1
        progress.imaginary_time += self.settings.iteration_time
        cells = [progress.iteration, progress.imaginary_time, progress.applications, control.stage, shift]
        for estimator, mean in zip(self.estimators, means, strict=True):
            cells += estimator.cells(mean)
            if (energy := estimator.energy(mean)) is not None:
                progress.energy = energy
        control.update(self.settings, self.census(), self.settings.iteration_time)
        for rule in ADJUSTMENTS:
            if decision := rule(self.settings, progress, self.census(peak)):
                self.carry_out(decision)
        store = self.vector.store
        return dict(zip(self.columns, [*cells, store.population, int(store.states)], strict=True))

    def _apply_projector(self) -> tuple[float, list[list[float]], float]:
        """The shift and what each estimator measured, averaged over the steps by weight, and the peak population."""
        progress, settings, vector, shift = self.progress, self.settings, self.vector, self.progress.control.shift
        terms, peak = [], 0.0
        for weight in settings.weights:
            population = vector.store.population
            self._guard.check(population, vector.store.states, weight * self._spawn_rate)
            progress.applications += 1
            step = vector.step(progress.applications, weight, shift, settings.initiator)
            measured = [[step.shift], *(estimator.measure(vector, step) for estimator in self.estimators)]
            terms.append([np.multiply(weight / settings.iteration_time, numbers) for numbers in measured])
            self._spawn_rate = vector.spawns / (weight * population)
            check_population(settings, progress.control, vector.store.population)
            peak = max(peak, vector.store.population)
        check_amplitudes(settings, self.census())
        (mean_shift,), *means = (np.asarray(sum(of_steps)).tolist() for of_steps in zip(*terms, strict=True))
        return mean_shift if shift is None else shift, means, peak

    def _recover(self, sign: Instability) -> None:
        try:
            decision = recover(self.settings, self.progress, sign)
        except CalculationError as error:
            self.ranks.fail(error)
        self.carry_out(decision)

    def carry_out(self, decision: Decision) -> None:
        before, settings, control = self.settings, decision.settings, self.progress.control
        self.settings = settings
        if settings.step_options != before.step_options:  # only a roll-back changes these, and it starts afresh
            self.vector.store.release()
            self.tables = Tables(self.problem, self.trial, settings.step_options, self.ranks, self.tables.threads)
            self.vector, self.fallback = Vector(self.tables, settings.seed), None
        if decision.note:
            self.progress.notes.append(decision.note)
        match decision.action:
            case Action.RESTART_AVERAGING if control.stage:
                control.begin_stage(settings, self.census())
            case Action.GROW:
                control.begin_growth(settings)
            case Action.SCALE:
                self.vector.load(self.vector.wavefunction().scaled(scale_to_goal(settings, self.census())))
                control.begin_stage(settings, self.census())
            case Action.ROLL_BACK:
                self._roll_back((settings.reference_population or 1) / (before.reference_population or 1))

    def _roll_back(self, factor: float) -> None:
        if self.fallback is None:
            self.begin()
        else:
            self.vector.load(self.fallback.scaled(factor))
            self.progress.control.begin_growth(self.settings)
        self.fallback = None

    def mark_good(self) -> None:
        """The many small amplitudes are left out, to save memory: a few steps bring them back."""
        self.fallback = self.vector.wavefunction(_SMALLEST_KEPT)
