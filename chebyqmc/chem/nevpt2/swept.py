"""NEVPT2 of a large active space, as a solver: sweeps of DMRG, and levels of ever larger bond dimension."""

import copy
import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chebyqmc.chem.nevpt2 import calibration
from chebyqmc.chem.nevpt2.error_model import LevelModel, is_intruder
from chebyqmc.chem.nevpt2.level import Level, sampling_chances
from chebyqmc.chem.nevpt2.outer_classes import Outside, Sum
from chebyqmc.chem.nevpt2.solver import NO_GAP, described_states, total_of
from chebyqmc.chem.nevpt2.surroundings import MISSED, ActiveProblem, Surroundings, singles_of
from chebyqmc.core.analysis import Analysis, of_state
from chebyqmc.core.machine import announce, memory_limit
from chebyqmc.core.properties import Entanglement
from chebyqmc.core.space import Floats
from chebyqmc.solvers.base import Cost, Findings, Forecast, Saved, Solver, Stored
from chebyqmc.solvers.dmrg.perturbers import ChainState, PerturbedChain
from chebyqmc.solvers.dmrg.solver import Dmrg
from chebyqmc.solvers.dmrg.sweeper import states_kept
from chebyqmc.solvers.history import History, Row
from chebyqmc.solvers.loop import solve
from chebyqmc.solvers.task import Goal, Task

_FIRST_STATES, _GROWTH, _OF_PRODUCTS = 25, 2.0, 2.0  # at a bond; from one level to the next; and for the products
_FIRST_SAMPLE, _MORE_SAMPLES = 32, 1.3  # perturbers, and the least growth of that from one level to the next
_OF_NOISE = 0.3  # of the target, or else of the change since the last level
_PER_STEP = 8  # products
_OF_TARGET, _LOOSEST = 0.7, 2e-3  # the error of DMRG at which the canonical orbitals are made, and the most in hartree
_DOUBLE_PRECISION = 400  # states at a bond, or a state that is all but exact


class Progress(NamedTuple):
    """Of one state."""

    around: Surroundings
    level: Level
    first: Floats  # the energy of every perturber i and r at the first level
    finished: list[dict[str, Sum]]  # the classes of each level
    noise: float = 0.0  # of the last


class SweptNevpt2(Solver):
    name, title, step_name, checkpoint_seconds = "swept nevpt2", "NEVPT2", "batch", 300.0
    population_name = Dmrg.population_name

    _dmrg: Dmrg
    _states: list[Progress]
    _chain: PerturbedChain
    _cut_down: tuple[tuple[int, int], ChainState] | None = None  # for this state and level

    @classmethod
    def of(cls, task: Task, problem: ActiveProblem) -> "SweptNevpt2":
        """DMRG first gets far enough to give each state its canonical orbitals."""
        target = min(_OF_TARGET * task.options.get("run.target_error", math.inf), _LOOSEST)
        inner = _for_dmrg(task, max(task.state_count, problem.casscf.states))
        dmrg = (loop := solve(Dmrg(inner), Goal(None, target), memory_limit())).solver
        assert isinstance(dmrg, Dmrg)
        found = [state.analysis for state in loop.analysis().all_states]
        is_found = problem.has_same_states([one.energy for one in found], loop.analysis().largest_error or 0)
        solver = cls(task if is_found else replace(task, system=replace(task.system, doubt=MISSED)))
        solver._take(dmrg)
        solver._states = []
        for (state, root), analysis in zip(dmrg.wanted_states()[: task.state_count], found, strict=False):
            around = problem.surroundings(
                solver._chain.densities.matrices(state.tensors_of(root))[0], dmrg.sites.orbitals
            )
            error = math.hypot(around.error, calibration.OF_SOLVER * (analysis.error or 0))
            everyone = np.ones(len(singles_of(around.outside).changes))
            level = Level.begun(task.hamiltonian.orbitals, everyone, 0 * everyone)
            solver._states.append(Progress(around._replace(error=error), level, 0 * everyone, []))
        return solver

    def _take(self, dmrg: Dmrg) -> None:
        task, electrons = self.task, sum(self.task.system.reference.electrons)
        level = (task.reference_energy - task.hamiltonian.core_energy) / electrons
        self._dmrg, self._chain = dmrg, PerturbedChain(task.hamiltonian, dmrg.sites, electrons, level, task.threads)

    @property
    def columns(self) -> list[str]:
        return [of_state(name, number) for number in range(len(self._states)) for name in LevelModel.columns]

    def step(self) -> Row:
        number = min(range(len(self._states)), key=lambda number: len(self._states[number].finished))
        if self._is_sweep_due():
            self._sweep()
        else:
            self._states = [self._advanced(number) if own == number else one for own, one in enumerate(self._states)]
        active = [state.analysis for state in self._dmrg.analysis().all_states]
        cells = (cell for own in zip(self._states, active, strict=False) for cell in _cells_of(*own))
        return dict(zip(self.columns, cells, strict=True))

    def _is_sweep_due(self) -> bool:
        """Between levels: if DMRG has the larger error, or fewer states than the next level keeps."""
        levels, analysis = {len(one.finished) for one in self._states}, self._dmrg.analysis()
        if len(levels) > 1 or any(one.level.done for one in self._states) or self._dmrg.why_spent(analysis):
            return False
        is_short = states_kept(self._dmrg.wanted_states()[0][0].sweeps) < _kept_at(min(levels))
        of_levels = max(math.hypot(_extrapolated(one.finished)[1], one.noise) for one in self._states)
        return is_short or not analysis.reliable or (analysis.largest_error or 0) > of_levels

    def _sweep(self) -> None:
        announce("a sweep of DMRG")
        self._dmrg, history = copy.copy(self._dmrg), self._dmrg.history
        self._dmrg.history = History(history.columns, history.comments, history.frame())
        self._dmrg.record(self._dmrg.step(), 0.0)

    def _advanced(self, number: int) -> Progress:
        own, (state, root) = self._states[number], self._dmrg.wanted_states()[number]
        key, singles = (number, len(own.finished)), singles_of(own.around.outside)
        if not (self._cut_down and self._cut_down[0] == key):
            kept = _kept_at(len(own.finished))
            precision = float if kept > _DOUBLE_PRECISION or _extrapolated(own.finished)[1] < 1e-5 else np.float32
            cut_down = ChainState(self._chain, state.tensors_of(root), kept, round(_OF_PRODUCTS * kept), precision)
            self._cut_down = key, cut_down
        level = own.level.advanced(self._cut_down[1], singles, _PER_STEP)
        if level.left:
            return own._replace(level=level)
        first = own.first if own.finished else level.energies(singles)
        sums, noise = level.sampled_sums(singles, first)
        sums = level.outer_sums(self._cut_down[1], own.around.outside) | sums
        draws = np.random.default_rng([self.task.seed, number]).random(len(first))
        finished = [*own.finished, {"ijrs": own.around.without_active} | sums]
        aim = _OF_NOISE * self.task.options.get("run.target_error", _extrapolated(finished)[1])
        count = len(level.sample) * max(_MORE_SAMPLES, (noise / max(aim, 1e-9)) ** 2) if own.finished else 0
        chances = sampling_chances(first, max(count, _FIRST_SAMPLE))
        return Progress(own.around, Level.begun(len(self._chain.h1e), chances, draws), first, finished, noise)

    def save(self) -> Saved:
        of_dmrg, arrays, _ = self._dmrg.save()
        arrays |= {f"sweeps/{name}": column.to_numpy() for name, column in self._dmrg.history.frame().items()}
        states = []
        for number, one in enumerate(self._states):
            own = one.around.outside._asdict() | one.level._asdict() | {"first": one.first}
            finished = [{name: _storable(part) for name, part in sums.items()} for sums in one.finished]
            states.append(
                [own.pop("done"), _storable(one.around.without_active), one.around.error, finished, one.noise]
            )
            arrays |= {f"nevpt2/{number}/{name}": array for name, array in own.items()}
        return Saved({"dmrg": of_dmrg, "roots": self._dmrg.task.state_count, "progress": {"states": states}}, arrays)

    def restore(self, stored: Stored) -> None:
        dmrg, frame = Dmrg(_for_dmrg(self.task, stored.values["roots"])), pd.DataFrame(stored.under("sweeps/"))
        dmrg.history = History(list(frame.columns), None, frame)
        dmrg.restore(stored._replace(values=stored.values["dmrg"]))
        dmrg.open_history()
        self._take(dmrg)
        self._states = []
        for number, (done, without_active, error, finished, noise) in enumerate(stored.values["progress"]["states"]):
            own = stored.under(f"nevpt2/{number}/")
            around = Surroundings(Outside(*map(own.__getitem__, Outside._fields)), Sum(*without_active), error)
            level = Level(own["sample"], own["chances"], done, own["returned"], own["norms"], own["excesses"])
            levels = [{name: Sum(*part) for name, part in sums.items()} for sums in finished]
            self._states.append(Progress(around, level, own["first"], levels, noise))

    def why_spent(self, analysis: Analysis) -> str | None:
        """Once most of the error is that of the set-up, or an intruder has outlasted the truncation."""
        target = self.task.options.get("run.target_error", 0)
        for state in analysis.all_states:
            own, error = self._states[state.place], state.analysis.error or 0
            has_intruder = all(is_intruder(*total_of(sums)[1:]) for sums in own.finished[-2:])
            floor = max(1.1 * own.around.error, target if has_intruder or state.analysis.reliable else 0)
            if len(own.finished) < 2 or error > floor:
                return None
        return "precision"

    def next_cost(self) -> Cost:
        return self._dmrg.next_cost()._replace(seconds=0.0) if self._is_sweep_due() else super().next_cost()

    def forecast(self, goal: Goal) -> Forecast:
        own = self._dmrg.forecast(goal)
        held = sum(array.nbytes for one in self._states for array in one.around.outside)
        return own._replace(replicated=own.replicated + held)

    def describe(self) -> dict[str, Any]:
        method = "strongly contracted NEVPT2, on a matrix product state of this active space"
        return {"solver": self.name, "description": {"Method": method}}

    def status(self, analysis: Analysis | None) -> str:
        own = min(self._states, key=lambda one: len(one.finished))
        return f"{own.level.left} products left at {_kept_at(len(own.finished))} states, {super().status(analysis)}"

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        active = [state.analysis.energy for state in self._dmrg.analysis().all_states]
        classes = [_extrapolated(one.finished)[0] for one in self._states]
        return Findings(self._dmrg.wanted_states()[0][0].size, described_states(self.task, analysis, active, classes))

    def entanglement(self) -> Entanglement:
        return self._dmrg.entanglement()


def _for_dmrg(task: Task, roots: int) -> Task:
    multiplicity = 1 + int(np.subtract(*task.system.reference.electrons))
    plain = replace(task, system=replace(task.system, doubt=None), labels={})
    return plain.with_options({"system.multiplicity": multiplicity, "method.states": roots})


def _kept_at(level: int) -> int:
    return round(_FIRST_STATES * _GROWTH**level)


def _storable(part: Sum) -> Sum:
    return part._replace(smallest_gap=min(part.smallest_gap, NO_GAP))


def _extrapolated(levels: list[dict[str, Sum]]) -> tuple[dict[str, Sum], float]:
    """The classes, and the error. Changes of several classes may cancel by chance, and so may those of one level."""
    if len(levels) < 2:
        return levels[0] if levels else {}, math.inf
    changes = np.diff([[part.energy for part in sums.values()] for sums in levels], axis=0)
    sizes = np.maximum(abs(changes.sum(axis=1)), np.linalg.norm(changes, axis=1))
    size = max(sizes[-1], sizes[-2:][0] / calibration.FASTEST_FALL)
    each = zip(levels[-1].items(), calibration.OF_CHANGE * changes[-1], strict=True)
    return {name: part._replace(energy=part.energy + more) for (name, part), more in each}, calibration.DOUBT * size


def _cells_of(own: Progress, active: Analysis) -> tuple[float, ...]:
    sums, truncation = _extrapolated(own.finished)
    total = total_of(sums or {"ijrs": own.around.without_active})
    is_guess = truncation == math.inf or not active.reliable
    left, truncation = own.level.left * is_guess, math.hypot(0 if is_guess else truncation, active.error or 0)
    shared = active.energy, active.energy + total.energy, left, *total[1:], own.around.error
    return *shared, _kept_at(len(own.finished) - 1) * bool(own.finished), truncation, own.noise
