"""Contraction as a solver: each step is one evaluation of the coupled cluster equations."""

import copy
import math
from collections.abc import Iterator, Mapping
from dataclasses import asdict, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from chebyqmc.core.analysis import Analysis, reached_target
from chebyqmc.core.machine import announce, require_memory
from chebyqmc.core.parallel import on_all_ranks
from chebyqmc.core.properties import Amplitude
from chebyqmc.core.space import Problem
from chebyqmc.solvers.base import Findings, Forecast, Pieces, Saved, Solver, Stored, StoredRows
from chebyqmc.solvers.cc import calibration
from chebyqmc.solvers.cc.cost import contraction_memory, cost_of, is_affordable
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.error_model import NOT_ONE_REFERENCE, has_stalled
from chebyqmc.solvers.cc.iteration import Convergence, Iteration
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.tensors import Values
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.scaling import CONTRACTION, Scaling
from chebyqmc.solvers.task import Goal, Task

FINEST_ERROR = 1.5e-7  # hartree: a little above the rounding
_NEGLIGIBLE = 0.2  # beside the error that fci takes for the levels that it cannot reach
# DIIS finds the root nearest to its start, and walkers the lowest. A root that is unlike the lowest state of a
# selected CI, or whose reference has little part in that, may be another state's.
_LEAST_SHARE = 0.6
_OTHER_ROOT = (
    "CCSD did not settle on the lowest state of a selected CI, so this may be the root of another state. "
    "Compare with method.solver: walkers."
)
_NO_HIGHER_LEVEL = (
    "The target error is not met, and no higher truncation of coupled cluster is within reach. With far more memory, "
    "try method.solver: selection."
)
_USUAL_ITERATIONS = 12
_SAVED = "contraction/"
_OF_WALKERS = (
    *("initiator", "search", "excitations", "core_size", "order", "spectral_range", "weights"),
    *("quasi_newton", "semi_stochastic", "trial_vector"),
)
_FINAL_SETTINGS = ("range_scale", "reference_population", "initiator", "damping", "forcing")


class Contraction(Solver):
    name, title, population_name = "contraction", "Contraction", "amplitudes"
    checkpoint_seconds = 600.0

    iteration: Iteration
    is_on_lowest_state = True
    _s_squared: float | None = None

    def __init__(self, task: Task, level_error: float | None = None) -> None:
        """With a `level_error`, the energy of each lower truncation is taken to that, and has its rows."""
        super().__init__(task)
        self._level_error = level_error

    @cached_property
    def problem(self) -> Problem:
        return self.task.problem()

    @property
    def population(self) -> int:
        return self.iteration.size

    @property
    def is_affordable(self) -> bool:
        return is_affordable(self.problem)

    @property
    def is_led_by_reference(self) -> bool:
        return self.task.start is None or self.task.start.share_of(self.problem.reference) > _LEAST_SHARE

    @on_all_ranks
    def largest_double(self) -> float:
        return self.iteration.sizes().largest

    @property
    def is_within_calibration(self) -> bool:
        """Of its estimate of full CI, once it is planned."""
        return self.largest_double() <= calibration.LARGEST_AMPLITUDE

    @on_all_ranks
    def plan(self) -> None:
        """Solves CCSD roughly, which shows whether the equations converge, and on which state."""
        announce("the first CCSD")
        task, start = self.task, self.task.start
        self.iteration = self._iteration()
        has_settled = self.iteration.settle_doubles(task.threads)
        self.is_on_lowest_state = (
            has_settled
            and self.is_led_by_reference
            and (not start or self.iteration.likeness(start) > calibration.LEAST_LIKENESS)
        )
        self._note_spin()
        if not (self.is_on_lowest_state or task.piece):
            self.task = replace(task, system=replace(task.system, doubt=task.system.doubt or _OTHER_ROOT))

    def _note_spin(self) -> None:
        if (task := self.task).hamiltonian.restricted:
            self._s_squared = task.start.s_squared if task.start else 0.0 if task.space.spin_flip else None

    def _iteration(
        self, convergence: Convergence | None = None, remembered: int | None = None, held: float = 0.0
    ) -> Iteration:
        """Of the bytes that it needs, so many are `held` already."""
        cure = "Set method.solver: walkers, or use more memory or nodes."
        require_memory(contraction_memory(self.problem).on_one_of(self.ranks.size) - held, "contraction", cure)
        space = ClusterSpace(self.problem.references, self.problem.truncation)
        return Iteration(Equations(self.problem, space, self.ranks), convergence, remembered)

    @on_all_ranks
    def step(self) -> Row:
        self.iteration = copy.copy(self.iteration)
        error = self.history.last["unconverged"] if self.has_result else math.inf
        return self.iteration.iterate(self.task.threads, may_rise=error <= (self._level_error or math.inf))

    def save(self) -> Saved:
        diis, amplitudes = self.iteration.diis, self.iteration.amplitudes
        vectors = diis.as_arrays(_SAVED)
        small = {name: vector for name, vector in vectors.items() if not amplitudes.is_large(len(vector))}
        divided = {
            name: Pieces((amplitudes.whole_length(vector),), vector.dtype, partial(self._in_parts, name, vector))
            for name, vector in vectors.items()
            if name not in small
        }
        settings = {"truncation": self.problem.truncation, "diis_length": diis.length, "level_error": self._level_error}
        progress = asdict(self.iteration.convergence)
        return Saved({"settings": settings, "progress": progress, "s_squared": self._s_squared}, small, divided)

    def _in_parts(self, name: str, vector: Values) -> Iterator[Values]:
        start = 0
        while start < self.iteration.amplitudes.whole_length(vector):
            yield (part := self._part_from(name, start))
            start += len(part)

    @on_all_ranks
    def _part_from(self, name: str, start: int) -> Values:
        return self.iteration.amplitudes.on_leader(self.iteration.diis.as_arrays(_SAVED)[name], start)

    def restore(self, stored: Stored) -> None:
        settings, self._s_squared = stored.values["settings"], stored.values["s_squared"]
        self.task = self.task.with_options({"method.truncation": settings["truncation"]})
        self._level_error = settings.get("level_error")
        vectors: dict[str, Any] = {name: one for name, one in stored.divided.items() if name.startswith(_SAVED)}
        vectors = {name.removeprefix(_SAVED): one for name, one in vectors.items()} | stored.under(_SAVED)
        self._take_vectors(Convergence(**stored.values["progress"]), settings["diis_length"], vectors)

    @on_all_ranks
    def _take_vectors(
        self, convergence: Convergence, remembered: int, vectors: Mapping[str, Values | StoredRows]
    ) -> None:
        held = sum(one.nbytes for one in vectors.values() if isinstance(one, np.ndarray))
        self.iteration = self._iteration(convergence, remembered, held)
        amplitudes = self.iteration.amplitudes

        def read(name: str) -> Values:
            whole = vectors[name]
            if isinstance(whole, np.ndarray) and self.ranks.size == 1:
                return whole

            def share_of(rank: int) -> Values:
                spans = [slice(0), *amplitudes.spans_of(rank, len(whole))]
                return (
                    np.concatenate([whole[span] for span in spans])
                    if isinstance(whole, np.ndarray)
                    else whole.read(spans)
                )

            return amplitudes.from_spans(self.ranks.hand_out(share_of), len(whole))

        self.iteration.diis.take_arrays(vectors, read)

    @on_all_ranks
    def _survey(self) -> tuple[list[Amplitude], list[float]]:
        return self.iteration.survey()

    def why_spent(self, analysis: Analysis) -> str | None:
        if analysis.wrong_state:
            return "wrong_state"
        frame = self.history.frame()
        is_spent = has_stalled(frame) or (frame["stage"].iloc[-1] and _lacks_only_higher_levels(analysis))
        return "precision" if is_spent or reached_target(analysis, FINEST_ERROR) else None

    def forecast(self, goal: Goal) -> Forecast:
        seconds = cost_of(self.problem, self.iteration.equations.space).seconds * (goal.iterations or _USUAL_ITERATIONS)
        return Forecast(self.population, *contraction_memory(self.problem), seconds=seconds)

    @property
    def scaling(self) -> Scaling:
        return CONTRACTION

    def describe(self) -> dict[str, Any]:
        """The keys that describe walkers are there, and empty."""
        options, size = self.task.options, self.population
        truncation = options["method.truncation"]
        method = f"{options.get('method.name', 'ccmc')}, truncation {truncation}, by contraction of {size:,} amplitudes"
        own = {"solver": self.name, "truncation": truncation, "amplitudes": size, "s_squared": self._s_squared}
        return own | dict.fromkeys(_OF_WALKERS) | {"description": {"Method": method}}

    def status(self, analysis: Analysis | None) -> str:
        return "truncation {truncation}, energy {trial_energy:.6f} +/- {unconverged:.1e}".format(**self.history.last)

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        is_fci = bool(analysis.extrapolations)
        return Findings(
            self.iteration.size,
            [{"s_squared": self._s_squared}],
            self._survey(),
            [_why_short(analysis)] * (is_fci and stopped_by == "precision"),
            {} if is_fci else {"method.solver": self.name},
            {"final_settings": dict.fromkeys(_FINAL_SETTINGS)},
        )


def _why_short(analysis: Analysis) -> str:
    return (
        NOT_ONE_REFERENCE
        if any(one.doubt == NOT_ONE_REFERENCE for one in analysis.extrapolations)
        else _NO_HIGHER_LEVEL
    )


def _lacks_only_higher_levels(analysis: Analysis) -> bool:
    """Of fci, whose first extrapolation is that of selected CI."""
    return any(
        one.doubt in (None, NOT_ONE_REFERENCE)
        and one.budget["equilibration"] < _NEGLIGIBLE * one.budget["extrapolation"]
        for one in analysis.extrapolations[1:][-1:]
    )
