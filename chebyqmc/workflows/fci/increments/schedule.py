"""The next piece: whichever lowers the error most for its cost. No choice depends on the speed of the machine."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cache, cached_property
from typing import NamedTuple

from chebyqmc.core.machine import USABLE_SHARE, Stopped, announce, require_memory
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.cc.cost import MOST_BYTES, contraction_bytes, cost_of
from chebyqmc.solvers.cc.solver import FINEST_ERROR, Contraction
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.whole_space import WholeSpace
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import Goal, Task
from chebyqmc.solvers.workflow import HandOver, Part, planned
from chebyqmc.workflows.fci.increments.error_model import Increments, Limit, increments_of
from chebyqmc.workflows.fci.increments.pieces import Level, Piece, is_converged, piece_labels, piece_of, pieces_of
from chebyqmc.workflows.fci.increments.subspaces import Subspaces

SPIN_PENALTY = "selected_spin_penalty"  # the label that keeps it for the pieces of selected CI
_WHOLE_TOLERANCE = 1e-6  # hartree, for the CCSD that the natural orbitals are made from
_LOOSEST_AIM, _OF_PRESENT_ERROR = 1e-3, 0.3  # where the target is still far off, or there is none
_TOLERANCES = {Level.CCSDT: 0.05, Level.CCSDTQ: 0.05, Level.FCI: 0.08}  # of the aim
_ITERATIONS, _SECONDS_TO_BEGIN = 8, 1.0  # of a piece
_LONGEST_STEP = 4.0  # from one piece of a level to the next, in their cost
_SECONDS_PER_DETERMINANT, _DETERMINANTS_GROW = 6e-5, 8.0  # in selected CI, and from one subspace to the next
_LEAST_GAIN = 0.05  # of the error of an increment


class Choice(NamedTuple):
    level: Level
    cut: int
    seconds: float
    error_left: float  # of its increment
    solver: Solver | None = None  # if it has begun


class Schedule:
    """It holds only what follows from the `whole` space's amplitudes, so a resumed run makes the same choices."""

    def __init__(self, whole: WholeSpace, goal: Goal) -> None:
        self._whole, self._goal = whole, goal
        self._cost = cache(self._cost_of)
        self._too_large: set[tuple[Level, int]] = set()

    @cached_property
    def _subspaces(self) -> Subspaces:
        announce("the natural orbitals of CCSD")
        return Subspaces(self._whole.task.system, self._whole.departures())

    @staticmethod
    def can_begin(whole: WholeSpace) -> bool:
        return is_converged(whole.history.frame(), _WHOLE_TOLERANCE)

    def choose(self, parts: Sequence[Part], solver: Solver, is_out_of_memory: bool) -> Solver | HandOver:
        """Coupled cluster finishes its piece. A selected CI may be set aside for later."""
        own = piece_of(solver.history.table()) if solver.task.piece else None
        if own and is_out_of_memory:
            self._too_large.add((own.level, own.orbitals))
        is_over = own is not None and bool(own.values or own.has_failed or is_out_of_memory)
        if own and not is_over and own.level is not Level.FCI:
            return solver
        announce("the choice of the next piece")
        tables = [part.history.table() for part in parts]
        so_far, pieces = increments_of(tables), pieces_of(tables)
        choices = [one for level in so_far.limits for one in self._choices(level, so_far.limits[level], pieces, parts)]
        if not choices:
            raise Stopped("memory" if self._too_large else "precision")
        best = max(choices, key=lambda one: self._merit(one, so_far))
        chosen = best.solver or self._begin(best, so_far)
        return HandOver(chosen) if is_over else chosen

    def _merit(self, choice: Choice, so_far: Increments) -> float:
        """The fall in the square of the error, as far as the target needs it, for each second."""
        limit, target = so_far.limits[choice.level], self._goal.target_error or 0.0
        needed = math.inf if so_far.total.doubt else so_far.total.error**2 - target**2
        fall = min(limit.error**2 - choice.error_left**2, needed) + (limit.missing is None) * target**2
        return fall / choice.seconds

    def _choices(self, level: Level, limit: Limit, pieces: Sequence[Piece], parts: Sequence[Part]) -> Iterator[Choice]:
        counts = [len(cut.kept) for cut in self._subspaces.cuts]
        last = counts.index(limit.subspaces[-1].orbitals) if limit.subspaces else -1
        if last + 1 == len(counts):  # all the orbitals are in, and only a tighter tolerance can help
            if level is not Level.FCI and limit.noise > max(
                2 * _TOLERANCES[level] * self._aim(limit.noise), 4 * FINEST_ERROR
            ):
                yield from self._clusters(level, [last], limit, pieces)
        elif level is not Level.FCI:
            yield from self._clusters(level, self._within_a_step(level, last, limit), limit, pieces)
        elif any(one.orbitals == counts[last + 1] and Level.CCSDTQ in one.values for one in pieces):
            yield from self._selection(last + 1, limit, parts)

    def _within_a_step(self, level: Level, last: int, limit: Limit) -> list[int]:
        """The quadruples take every subspace, since selected CI is compared with them."""
        cuts = [last + 1]
        if level is Level.CCSDT and limit.missing is not None:
            most = _LONGEST_STEP * self._cost(level, last)[0]
            while cuts[-1] + 1 < len(self._subspaces.cuts) and self._cost(level, cuts[-1] + 1)[0] < most:
                cuts.append(cuts[-1] + 1)
        return cuts

    def _clusters(self, level: Level, cuts: list[int], limit: Limit, pieces: Sequence[Piece]) -> Iterator[Choice]:
        for cut in cuts:
            key, (seconds, needed) = (level, len(self._subspaces.cuts[cut].kept)), self._cost(level, cut)
            if needed > MOST_BYTES or any(one.has_failed and (one.level, one.orbitals) == key for one in pieces):
                continue
            try:
                require_memory(needed / USABLE_SHARE, "the next piece")
            except MemoryError:
                self._too_large.add(key)
            if key not in self._too_large:
                yield Choice(level, cut, seconds, self._error_left(limit, cut))

    def _selection(self, cut: int, limit: Limit, parts: Sequence[Part]) -> Iterator[Choice]:
        orbitals = len(self._subspaces.cuts[cut].kept)
        begun = [part for part in parts if part.history.comments.get("piece_level") == Level.FCI]
        size = _DETERMINANTS_GROW * begun[-1].history.last["states"] if begun else 0.0
        solver = None
        if begun and (own := piece_of(begun[-1].history.table())).orbitals == orbitals:
            if not isinstance(solver := begun[-1].solver, SelectedCI):
                solver = None
            elif solver.why_spent(solver.analysis()):
                return
            else:
                is_foreseen = len(solver.history) >= solver.steps_to_foresee
                size = max(solver.size_for(Goal(None, own.tolerance)) * is_foreseen, solver.stages.next_size)
        if (Level.FCI, orbitals) not in self._too_large:
            seconds = _SECONDS_PER_DETERMINANT * size + _SECONDS_TO_BEGIN * (solver is None)
            yield Choice(Level.FCI, cut, seconds, self._error_left(limit, cut), solver)

    def _error_left(self, limit: Limit, cut: int) -> float:
        before = limit.subspaces[-1].discarded_occupation if limit.subspaces else 0.0
        return limit.error * min(self._subspaces.cuts[cut].discarded / before if before else 0.5, 1 - _LEAST_GAIN)

    def _cost_of(self, level: Level, cut: int) -> tuple[float, float]:
        """Its seconds and its bytes."""
        problem = self._task(level, cut, is_for_clusters=False).problem()
        seconds = cost_of(problem, ClusterSpace(problem.references, problem.truncation)).seconds
        return _SECONDS_TO_BEGIN + _ITERATIONS * seconds, contraction_bytes(problem)

    def _aim(self, error: float) -> float:
        return max(self._goal.target_error or 0.0, min(_OF_PRESENT_ERROR * error, _LOOSEST_AIM))

    def _begin(self, choice: Choice, so_far: Increments) -> Solver:
        level, cut = choice.level, self._subspaces.cuts[choice.cut]
        tolerance = max(_TOLERANCES[level] * self._aim(so_far.total.error), 2 * FINEST_ERROR)
        task = self._task(level, choice.cut, is_for_clusters=level is not Level.FCI)
        task = replace(task, labels={**task.labels, **piece_labels(level, len(cut.kept), cut.discarded, tolerance)})
        announce(str(task.piece))
        return planned(SelectedCI(task) if level is Level.FCI else Contraction(task, level_error=tolerance / 2))

    def _task(self, level: Level, cut: int, is_for_clusters: bool) -> Task:
        system, whole = self._subspaces.system(self._subspaces.cuts[cut], is_for_clusters), self._whole.task
        space = ReferenceSpace.single(system.hamiltonian, system.reference)
        options = {key: value for key, value in whole.options.items() if key != "method.truncation"}
        if level is Level.FCI:
            return replace(
                whole, system=system, space=replace(space, spin_penalty=whole.labels[SPIN_PENALTY]), options=options
            )
        return replace(whole, system=system, space=space, options=options | {"method.truncation": int(level)})
