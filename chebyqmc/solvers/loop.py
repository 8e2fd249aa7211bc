"""The one loop. It steps the solvers that a workflow chooses, within the limits, and has their work recorded."""

import copy
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext, suppress
from typing import TypeVar

from threadpoolctl import threadpool_limits

from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import USABLE_SHARE, Limits, Stopped, announce, poll
from chebyqmc.errors import InputError
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.task import Goal
from chebyqmc.solvers.workflow import Alone, HandOver, Part, Workflow

Value = TypeVar("Value")

# Seconds past the wall time: for a step once there is a result, and for the work on which a result depends.
STEP_GRACE, LAST_GRACE = 1.0, 3.0
_SAFETY = 2.0  # on the time that the last checkpoint will take
_QUICK_SAVING, _WORK_PER_SAVING = 0.2, 30.0  # seconds; and the work between two checkpoints that take longer
_PIECES_TRIED = 4  # in a row, that turn out too large for the memory
PAUSED, _FORESEEN = "paused", "foreseen"
_NOT_SAVED = (
    "The last checkpoint would have kept the signal waiting, so --resume goes on from the one before. "
    "After SIGUSR1 a run always finishes its checkpoint."
)


class Listener:
    """Is told how the run goes, and keeps its files. This one does nothing."""

    def planned(self, solver: Solver, is_resumed: bool) -> None: ...

    def opened(self, parts: Sequence[Part], current: int, with_checkpoint: bool) -> None:
        """The table begins, or gains a part."""

    def stepped(self, row: Row, current: int) -> None: ...

    def progressed(self, solver: Solver, analysis: Analysis | None) -> None: ...

    def noted(self, text: str) -> None: ...

    def checkpoint(self, parts: Sequence[Part], current: int, is_last: bool) -> None: ...


class Loop:
    """`current` numbers the part that made the last row. At the error `pause`, it stops short of its goal."""

    chosen: Solver  # to take the next step

    def __init__(
        self,
        workflow: Workflow,
        limits: Limits | None = None,
        listener: Listener | None = None,
        checkpoint_seconds: float | None = None,
        pause: float | None = None,
    ) -> None:
        self.workflow, self.limits, self._listener = workflow, limits or Limits(), listener or Listener()
        self.parts: list[Part] = []
        self.current, self._checkpoint_seconds, self._pause = 0, checkpoint_seconds, Goal(target_error=pause)
        self._analysis: Analysis | None = None  # of the last review
        self._told: set[str] = set()
        self._has_unsaved_rows, self._seconds_to_save = False, 0.0
        self.began = self._saved_at = self._row_at = time.perf_counter()

    @property
    def solver(self) -> Solver:
        solver = self.parts[self.current].solver
        assert solver is not None
        return solver

    @property
    def principal(self) -> Solver:
        """The one that speaks for the run: the last at work, unless that has only a piece."""
        solvers = (self.solver, *(part.solver for part in reversed(self.parts)))
        return next(solver for solver in solvers if solver and not solver.task.piece)

    @property
    def has_result(self) -> bool:
        return bool(self.parts) and self.solver.has_result

    def analysis(self) -> Analysis:
        return self.workflow.analyse(self.parts)

    def perform(self, work: Callable[[], Value]) -> Value:
        return self.limits.perform(work, STEP_GRACE if self.has_result else LAST_GRACE)

    def resume(self, parts: list[Part], current: int) -> None:
        self.parts, self.current = parts, current
        self._introduce(self.principal, is_resumed=True)
        self.chosen = self.solver

    def run(self, until_foreseen: bool = False) -> str:
        """Returns the reason for stopping. Raises Stopped or MemoryError if that leaves no result.

        `until_foreseen` takes only the steps that a forecast needs, and leaves the solver that would go on in `chosen`.
        """
        if not self.parts:
            self._introduce(first := self.perform(self.workflow.start))
            if until_foreseen and not first.steps_to_foresee:
                return _FORESEEN
            self._begin(first)
            self.parts = [Part(first.history, first)]
        self._open()
        self.began = self._row_at = time.perf_counter()
        try:
            while not (reason := self._advance(until_foreseen)):
                pass
        except Stopped as stop:
            if not self.has_result:
                raise
            reason = stop.reason
        try:
            if self._has_unsaved_rows:
                self._checkpoint(is_last=True)
        except Stopped:
            self.tell([_NOT_SAVED])
        return reason

    def _advance(self, until_foreseen: bool) -> str | None:
        """One step, or the reason to take none."""
        solver = self.solver
        if not solver.has_result:
            return self._step(solver)
        is_reviewed = solver.is_due_for_review(self.workflow.goal)
        if reason := self._review(solver, is_reviewed) or self.limits.reason():
            return reason
        choice = self._choose(is_out_of_memory=False) if is_reviewed else solver
        if until_foreseen and len(self.chosen.history) >= self.chosen.steps_to_foresee:
            return _FORESEEN
        with suppress(MemoryError):
            return self._step(choice)
        if self.chosen is solver and (choice := self._choose(is_out_of_memory=True)) is not solver:
            with suppress(MemoryError):
                return _FORESEEN if until_foreseen else self._step(choice)
        return "memory"

    def _review(self, solver: Solver, is_due: bool) -> str | None:
        reason = None
        if is_due:
            try:
                self._analysis = self.analysis()
            except InputError:  # there is nothing to average yet
                pass
            else:
                reason = self.workflow.review(self._analysis, solver)
                reason = reason or (PAUSED if self._pause.is_precise(self._analysis) else None)
        self.tell(solver.notes)
        self._listener.progressed(solver, self._analysis)
        return reason or ("iterations" if self.workflow.goal.is_counted(len(solver.history)) else None)

    def _choose(self, is_out_of_memory: bool) -> Solver | HandOver:
        self._checkpoint_if_due()
        began = time.perf_counter()
        choice = self._what_fits(is_out_of_memory)
        self.chosen = choice.successor if isinstance(choice, HandOver) else choice
        if self._part_of(self.chosen) is None:
            self._introduce(self.chosen)
        self._row_at += time.perf_counter() - began
        return choice

    def _what_fits(self, is_out_of_memory: bool) -> Solver | HandOver:
        """If the choice does not fit in the memory, a solver goes on. A piece is finished, so another is asked for."""
        for _ in range(_PIECES_TRIED):
            try:
                return self.perform(lambda: self.workflow.choose(self.parts, self.solver, is_out_of_memory))
            except MemoryError as error:
                self.tell([f"Another solver was not tried, since {str(error) or 'memory ran out.'}"])
            if not self.solver.task.piece:
                return self.solver
        raise Stopped("memory")

    def _part_of(self, solver: Solver) -> int | None:
        return next((number for number, part in enumerate(self.parts) if part.solver is solver), None)

    def _introduce(self, solver: Solver, is_resumed: bool = False) -> None:
        self.chosen = solver
        if not solver.task.piece:
            self._listener.planned(solver, is_resumed)
            self.tell(solver.warnings)

    def _begin(self, solver: Solver) -> None:
        self.perform(solver.begin)
        solver.open_history()

    def _step(self, choice: Solver | HandOver) -> str | None:
        """A new solver becomes a part only with its first row, so the run never loses the result that it had."""
        solver = self.chosen = choice.successor if isinstance(choice, HandOver) else choice
        if (number := self._part_of(solver)) is None:
            self._begin(solver)
            self._row_at = time.perf_counter()
        elif solver.has_result and not self._make_room_for(solver):
            return "wall_time"
        announce(f"{solver.step_name} {len(solver.history) + 1}")
        is_brief, solver = solver.next_step_is_brief, copy.copy(solver)
        row = solver.step() if is_brief else self.perform(solver.step)
        before, self._row_at = self._row_at, time.perf_counter()
        solver.record(row, self._row_at - before)
        if isinstance(choice, HandOver):
            self.parts[self.current].solver = None
        self.chosen, self.current = solver, len(self.parts) if number is None else number
        self.parts[self.current : self.current + 1] = [Part(solver.history, solver)]
        if number is None:
            self._open()
        else:
            self._has_unsaved_rows = True
            self._listener.stepped(solver.history.last, self.current)
        return None

    def _make_room_for(self, solver: Solver) -> bool:
        """Whether there is time for its next step. The checkpoint is written now, if it would fall due meanwhile."""
        cost = solver.next_cost() if solver.next_step_is_brief else self.perform(solver.next_cost)
        self.limits.require(cost.bytes, f"the next {solver.step_name}", share=USABLE_SHARE)
        if cost.seconds + _SAFETY * self._seconds_to_save > self.limits.seconds_left:
            return False
        self._checkpoint_if_due(within=cost.seconds)
        return True

    def _checkpoint_if_due(self, within: float = 0.0) -> None:
        interval = self._checkpoint_seconds or max(self.solver.checkpoint_seconds, self._least_interval)
        if self._has_unsaved_rows and time.perf_counter() + within > self._saved_at + interval:
            self._checkpoint(is_last=False)

    @property
    def _least_interval(self) -> float:
        """The integrals of a large basis take long to write."""
        return _WORK_PER_SAVING * self._seconds_to_save * (self._seconds_to_save > _QUICK_SAVING)

    def _open(self) -> None:
        with_checkpoint = time.perf_counter() >= self._saved_at + self._least_interval
        with self._saving() if with_checkpoint else nullcontext():
            self._listener.opened(self.parts, self.current, with_checkpoint)
        self._has_unsaved_rows = not with_checkpoint

    def _checkpoint(self, is_last: bool) -> None:
        with self._saving():
            self._listener.checkpoint(self.parts, self.current, is_last)

    @contextmanager
    def _saving(self) -> Iterator[None]:
        announce("the checkpoint")
        began = time.perf_counter()
        with self.limits.saving():
            yield
        self._saved_at, self._has_unsaved_rows = time.perf_counter(), False
        self._seconds_to_save = self._saved_at - began
        self._row_at += self._seconds_to_save

    def tell(self, warnings: Iterable[str]) -> None:
        """Each once."""
        for text in warnings:
            if text not in self._told:
                self._told.add(text)
                self._listener.noted(text)


def solve(solver: Solver, goal: Goal, memory: float | None = None, workflow: type[Alone] = Alone) -> Loop:
    """Runs one solver, or any that the `workflow` hands over to, to its goal, without files.

    `memory` limits the bytes of the whole process.
    """
    loop = Loop(workflow(solver, goal), Limits(memory=memory))
    with threadpool_limits(1, "blas"):  # threaded sums do not repeat to the last bit
        loop.run()
    poll()  # this may be a piece of another run, which has been stopped
    return loop
