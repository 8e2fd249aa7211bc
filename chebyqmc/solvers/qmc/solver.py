"""Walkers as a solver: each step is one whole projector, on all the ranks."""

import math
from collections.abc import Sequence
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from chebyqmc.core.analysis import Analysis, brief_energy, of_state
from chebyqmc.core.machine import announce, memory_limit
from chebyqmc.core.parallel import Ranks, Team
from chebyqmc.core.properties import Densities, leading_determinants
from chebyqmc.core.space import Problem, multiplicities
from chebyqmc.core.states import spin_mixing
from chebyqmc.errors import CalculationError
from chebyqmc.solvers.base import Arrays, Cost, Findings, Forecast, Pieces, Saved, Solver, Stored
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.qmc.description import crowding_warnings, describe_walkers
from chebyqmc.solvers.qmc.forecast import estimate_memory
from chebyqmc.solvers.qmc.memory import TooManyWalkers
from chebyqmc.solvers.qmc.options import chosen_options, final_settings, request_of
from chebyqmc.solvers.qmc.saving import SavingRun
from chebyqmc.solvers.qmc.steering import (
    Control,
    Progress,
    Request,
    Settings,
    Sizer,
    choose_settings,
    with_population_and_shift,
)
from chebyqmc.solvers.qmc.trial import FEWEST_PER_STATE, TrialVector, select_trial
from chebyqmc.solvers.scaling import CCMC, FCIQMC, Scaling
from chebyqmc.solvers.task import Goal, Task

_BRIEF_SECONDS = 0.7  # an iteration that takes less needs no way back
_NO_MEMORY = "memory ran out. Set a smaller population.target, or use more memory or nodes."
_OTHER_UNIT = (
    "The terms of this Hamiltonian are of size {:.2g}, and the control and the error of walkers are calibrated only "
    "for sizes near 1. Divide the integrals by that, or use fci with method.solver: selection or dmrg."
)
_MORE_WALKERS = (
    "The target error is not met. Each further population about halves the error, and takes three times the time and "
    "the memory. --resume goes on, on more nodes if need be."
)


class Walkers(Solver):
    name, title, population_name = "walkers", "Sampling", "walkers"
    checkpoint_seconds = 600.0

    problem: Problem
    trial: TrialVector
    _settings: Settings  # that the run begins with
    _team: Team[SavingRun]
    _unrecorded: list[int]  # the iteration that was begun and has no row. The solver's copies share this list
    _fewest_rows = 1  # before these are made, the table would not be of this task
    _measured_at = 0.0  # the population of the last iteration that this process timed

    def plan(self) -> None:
        announce("the trial vector")
        if (unit := self.task.hamiltonian.energy_unit) != 1:
            system = self.task.system
            self.task = replace(self.task, system=replace(system, doubt=system.doubt or _OTHER_UNIT.format(unit)))
        request, self.problem, start = request_of(self.task), self.task.problem(), self.task.start
        if start and request.states == 1 and not _can_carry_guards(request, len(start.states)):
            start = replace(start, companions=())
        sizer = Sizer(request, self.problem)
        self.trial = select_trial(self.problem, sizer.next_size, start, self.task.threads)
        self._settings = choose_settings(request, self.problem, self.trial, sizer)

    def begin(self) -> None:
        self._gather_team(None)
        self._team.call(SavingRun.begin)

    def _gather_team(self, progress: Progress | None) -> None:
        announce("the tables of the walkers")
        alone = replace(self.task, ranks=Ranks(), start=None)
        self._team, self._unrecorded = Team(self.task.ranks, _make_run, alone, self.trial, self._settings, progress), []
        self.problem = self._team.own.problem

    @property
    def run(self) -> SavingRun:
        """The leader's part of it, after the last iteration that has a row."""
        if self._unrecorded:
            self._team.call(SavingRun.go_back_to, self._unrecorded.pop() - 1)
        return self._team.own

    @property
    def settings(self) -> Settings:
        return self.run.settings if hasattr(self, "_team") else self._settings

    def step(self) -> Row:
        try:
            if self.next_step_is_brief:
                return self._team.call(SavingRun.iterate)
            self._unrecorded.append(len(self.history) + 1)
            return self._team.call(SavingRun.iterate_with_way_back)
        except MemoryError as error:  # the walkers are left half changed
            raise CalculationError(str(error) if isinstance(error, TooManyWalkers) else _NO_MEMORY) from None

    def record(self, row: Row, seconds: float) -> None:
        self._unrecorded.clear()
        self._measured_at = row["population"]
        super().record(row, seconds)

    def next_cost(self) -> Cost:
        """The run guards its own memory, since the walkers grow within a step."""
        growth = self.run.vector.store.population / self._measured_at if self._measured_at else 1.0
        return Cost(self.history.last_seconds * growth)

    @property
    def next_step_is_brief(self) -> bool:
        return bool(self._measured_at) and self.next_cost().seconds < _BRIEF_SECONDS

    def save(self) -> Saved:
        run, trial = self.run, self.trial
        shard_bits, kinds, sums = self._team.call(SavingRun.export)
        arrays: Arrays = {"trial/determinants": trial.dets, "trial/coefficients": trial.coefficients}
        arrays |= {f"companions/{number}": one.coefficients for number, one in enumerate(trial.companions, 2)}
        arrays |= {f"sums/{name}": array for name, array in sums.items()}
        values = {
            "trial_energy": trial.energy,
            "companion_energies": [one.energy for one in trial.companions],
            "trial_guides": {"bound": trial.bound, "limit": trial.limit},
            "settings": asdict(run.settings),
            "progress": asdict(run.progress),
            "shard_bits": shard_bits,
        }
        divided = {name: Pieces(*kind, partial(self._team.call, SavingRun.send, name)) for name, kind in kinds.items()}
        return Saved(values, arrays, divided)

    def restore(self, stored: Stored) -> None:
        values, dets, is_changed = stored.values, stored.arrays["trial/determinants"], self.task.has_new_options
        companions = zip(stored.under("companions/").values(), values.get("companion_energies", ()), strict=True)
        self.trial = TrialVector(
            dets,
            stored.arrays["trial/coefficients"],
            values["trial_energy"],
            **values.get("trial_guides", {}),
            companions=tuple(TrialVector(dets, *one) for one in companions),
        )
        self._settings = Settings(**values["settings"])
        if is_changed:  # first, so that the memory is judged by the population that is asked for now
            self._settings = with_population_and_shift(self._settings, request_of(self.task))
            self._fewest_rows = len(self.history) + 1
        saved = values["progress"]
        first, *others = (Control(**control) for control in (saved["control"], *saved.get("other_controls", ())))
        self._gather_team(Progress(**saved | {"control": first, "other_controls": others}))
        self._team.call(
            SavingRun.restore_from, dict(stored.divided), values["shard_bits"], stored.under("sums/"), is_changed
        )

    @property
    def columns(self) -> list[str]:
        return self.run.columns

    def comments(self) -> dict[str, Any]:
        settings, problem, trial = self.settings, self.problem, self.trial
        method = "ccmc" if problem.coupled_cluster else "fciqmc" if settings.initiator is None else "i-fciqmc"
        comments: dict[str, Any] = {"method": method, "quasi_newton": settings.quasi_newton}
        comments |= {"costly_decay_time": settings.decay_time} if settings.is_costly else {}
        origin = problem.reference_energy
        comments["variational_energy"] = origin + (trial.energy if trial.bound is None else trial.bound)
        if trial.companions:
            comments |= {of_state("variational_energy", k): origin + one.energy for k, one in enumerate(trial.states)}
            comments["states_asked"] = settings.states
        if settings.initiator is not None and trial.limit is not None:
            comments["selection_limit"] = origin + trial.limit
        if settings.initiator is not None and self._s_squared is not None:
            comments["spin_mixing"] = spin_mixing(self._s_squared, problem.electrons, problem.spin_flip)
        return comments

    @cached_property
    def _s_squared(self) -> float | None:
        """Of the selected vector. Unrestricted integrals do not tell how the two spins' orbitals overlap."""
        return self.trial.s_squared(self.problem.spin_flip) if self.task.hamiltonian.restricted else None

    @property
    def has_result(self) -> bool:
        return len(self.history) >= self._fewest_rows

    def is_due_for_review(self, goal: Goal) -> bool:
        return len(self.history) >= self.run.progress.next_review and not goal.is_counted(len(self.history))

    def review(self, analysis: Analysis, goal: Goal) -> str | None:
        return self._team.call(SavingRun.follow_review, analysis, goal.target_error)

    def forecast(self, goal: Goal) -> Forecast:
        forecast = estimate_memory(self.problem, self.settings, self.trial, goal)
        return forecast._replace(warnings=tuple(crowding_warnings(self.settings, forecast.population)))

    @property
    def scaling(self) -> Scaling:
        return CCMC if self.problem.coupled_cluster else FCIQMC

    def describe(self) -> dict[str, Any]:
        method = self.task.options.get("method.name", self.name)
        return {"solver": self.name} | describe_walkers(
            method, self.problem, self.settings, self.trial, self._s_squared
        )

    def status(self, analysis: Analysis | None) -> str:
        row = self.history.last
        energy = (
            brief_energy(analysis) if row["stage"] and analysis else f"{row.get('trial_energy', row['energy']):.6f}"
        )
        return f"{'sampling' if row['stage'] else 'growing'}, {row['population']:.3g} walkers, energy {energy}"

    @property
    def warnings(self) -> list[str]:
        spin = [] if self.task.state_count > 1 else self.task.spin_warnings(self._s_squared)
        return [*super().warnings, *spin, *filter(None, [self.settings.fallback_warning])]

    @property
    def notes(self) -> list[str]:
        return [*self.run.progress.notes, *filter(None, [self.run.progress.outgrown])]

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        run, table, is_fci = self.run, self.history.frame(), bool(analysis.extrapolations)
        self._team.call(SavingRun.watch_reference)
        settings, progress = run.settings, run.progress
        is_short = is_fci and stopped_by in ("memory", "wall_time") and goal.target_error is not None
        return Findings(
            float(table["population"][table["iteration"] >= analysis.start].mean()),
            [self._describe_state(state.mixing) for state in analysis.all_states],
            self._team.call(SavingRun.survey, analysis.all_states[0].mixing),
            [*filter(None, [progress.outgrown]), *[_MORE_WALKERS] * is_short],
            {} if is_fci else chosen_options(settings, self.problem.coupled_cluster, bool(progress.notes)),
            {
                "adjustments": progress.notes,
                "shoulder": progress.control.shoulder,
                "spectral_range": settings.spectral_range,
                "weights": settings.weights,
                "final_settings": final_settings(settings),
            },
        )

    def _describe_state(self, mixing: Sequence[float]) -> dict[str, Any]:
        """The leading determinants are those of the last core. The spin is that of its part in the selected CI."""
        problem, core, trial, spin = self.problem, self.run.tables.core, self.trial, self._s_squared
        vectors = self.run.vectors[: len(trial.states)]
        if spin is not None and trial.companions:
            weights = np.multiply(mixing, [vector.anchor for vector in vectors])
            mixed = weights @ np.array([one.coefficients for one in trial.states])
            spin = replace(trial, coefficients=mixed).s_squared(problem.spin_flip)
        amplitudes = np.array([vector.store.core_amplitudes for vector in vectors])
        vector = np.array(mixing) @ (amplitudes / np.sqrt(multiplicities(core.dets, problem.spin_flip)))
        leading = None if problem.coupled_cluster else leading_determinants(problem, core.dets, vector)
        return {"s_squared": spin, "determinants": leading}

    def densities(self, analysis: Analysis) -> Densities | None:
        return self._team.call(SavingRun.densities, analysis) if self.run.density_sampler else None


def _can_carry_guards(request: Request, vectors: int) -> bool:
    """States that are level with the lowest are sampled beside it, unless the deck has fixed what they would change."""
    is_fixed = request.reference_is_named or request.reference_population or request.start not in (None, "trial")
    has_room = (request.core_size or math.inf) >= FEWEST_PER_STATE * vectors
    return request.truncation is None and request.trial_vector and has_room and not is_fixed


def _make_run(ranks: Ranks, task: Task, trial: TrialVector, settings: Settings, progress: Progress | None) -> SavingRun:
    return SavingRun(
        task.problem(), trial, settings, progress, ranks=ranks, threads=ranks.threads, node_bytes=memory_limit()
    )
