"""The wall time, the memory limit and the signals of one run, kept whatever it is doing.

Long work goes through `Limits.perform`. It is stopped in three steps, each for work that ignored the one before:
its flag is raised, `Stopped` is thrown into its thread, and its thread is left behind.
"""

import math
import signal
import threading
import time
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, wait
from contextlib import AbstractContextManager, contextmanager
from typing import TypeVar

from chebyqmc.core.machine.resources import is_crowded_out, node_memory, release_freed_memory, resident_bytes
from chebyqmc.core.machine.signals import handling
from chebyqmc.core.machine.stopping import Flag, Stopped, stopping_when
from chebyqmc.core.machine.worker import Worker

Value = TypeVar("Value")

PROGRAM_BYTES = 190e6  # Python with NumPy, pandas and PySCF
USABLE_SHARE = 0.85  # of the memory limit, for what is only roughly foreseen
_LAST_SHARE = 0.97  # of it: work that gets this far was foreseen wrongly, and is stopped before it is killed
_SMALL_BYTES = 4e6
_AFTER_A_SIGNAL = 1 / 3  # of the grace, since someone is waiting
_TO_SAVE = 3.5  # seconds after a signal
_TICK, _TO_INTERRUPT, _TO_ABANDON = 0.05, 0.25, 0.7  # seconds


class OutOfMemory(MemoryError):
    """Its text says what did not fit, and the cure."""


class LimitReached(OutOfMemory):
    """The work was stopped at the memory limit."""


class Limits:
    """The wall time counts from `started`, by `time.perf_counter`. `memory` is in bytes."""

    def __init__(
        self, wall_time: float | None = None, memory: float | None = None, started: float | None = None
    ) -> None:
        self._deadline = (time.perf_counter() if started is None else started) + (wall_time or math.inf)
        self.memory: float = min(memory or math.inf, memory_limit())
        self.phase = "the set-up"
        self.on_phase: Callable[[str], None] = lambda phase: None
        self.is_signalled_elsewhere: Callable[[], bool] = lambda: False
        self.held_by_other_ranks: Callable[[], float] = lambda: 0.0  # bytes, on this node
        self.signal: int | None = None  # the first that came
        self._signalled_at = math.inf
        self._worker: Worker | None = None
        self._is_kept = False

    @property
    def seconds_left(self) -> float:
        return self._deadline - time.perf_counter()

    def reason(self, grace: float = 0.0) -> str | None:
        """Why work should end that may pass the wall time by `grace` seconds, if it should."""
        if self.signal is None and self.is_signalled_elsewhere():
            self._notice(signal.SIGTERM)
        if time.perf_counter() - _AFTER_A_SIGNAL * grace >= self._signalled_at:
            return "signal"
        return "wall_time" if self.seconds_left + grace < 0 else None

    def saving(self) -> AbstractContextManager[None]:
        """Within this, a poll gives up a checkpoint that keeps a signal waiting. SIGUSR1 is sent early, and waits."""

        def reason() -> str:
            is_late = self.signal != signal.SIGUSR1 and time.perf_counter() - self._signalled_at > _TO_SAVE
            return "signal" * is_late

        return stopping_when(reason)

    def _notice(self, number: int, *_: object) -> None:
        if self.signal is None:
            self.signal, self._signalled_at = number, time.perf_counter()

    @contextmanager
    def kept(self, signals: Sequence[signal.Signals] = ()) -> Iterator[None]:
        """Outside this, `perform` simply calls its work, which then keeps the limits of any run that it is part of."""
        before, _thread.limits, self._is_kept = (_thread.limits, self._is_kept), self, True
        try:
            with handling(signals, self._notice):
                yield
        finally:
            _thread.limits, self._is_kept = before
            self._dismiss_worker()

    def perform(self, work: Callable[[], Value], grace: float) -> Value:
        """Raises Stopped `grace` seconds after the wall time or soon after a signal, and MemoryError at the limit."""
        if not self._is_kept:
            return work()

        def as_ours() -> Value:
            _thread.limits = self
            return work()

        self._worker, flag = self._worker or Worker(), Flag(grace)
        future = self._worker.submit(as_ours, flag)
        try:
            while not (wait([future], _TICK).done or flag.reason):
                if reason := self.reason(grace) or (self._is_full() and "memory"):
                    flag.raise_for(reason)
        except BaseException:
            flag.raise_for("signal")
            raise
        finally:
            self._see_out(future, flag)
        try:
            if not future.done():
                raise Stopped
            return future.result()
        except Stopped as stop:
            reason = stop.reason or flag.reason
        if reason == "memory":
            raise LimitReached(f"{self.phase} filled the {self.memory / 1e9:.3g} GB that the run may use. {_MORE}")
        raise Stopped(reason)

    def _used(self) -> float:
        return resident_bytes()[0] + self.held_by_other_ranks()

    def _is_full(self) -> bool:
        if is_crowded_out(used := self._used()):
            self.memory = min(self.memory, used)
        return used > _LAST_SHARE * self.memory

    def _see_out(self, future: Future, flag: Flag) -> None:
        """Waits for work that has been asked to stop."""
        asked, is_interrupted = time.perf_counter(), False
        while self._worker and not wait([future], _TICK).done:
            if (waited := time.perf_counter() - asked) > _TO_INTERRUPT and flag.hands_off.acquire(blocking=False):
                is_interrupted = is_interrupted or self._worker.interrupt()
                if waited > _TO_ABANDON:
                    self._dismiss_worker(is_busy=True)
                flag.hands_off.release()
        if is_interrupted:  # the exception may still be on its way
            self._dismiss_worker()

    def _dismiss_worker(self, is_busy: bool = False) -> None:
        if self._worker:
            self._worker.dismiss(is_busy)
        self._worker = None

    def require(self, needed: float, what: str, cure: str = "", share: float = 1.0) -> None:
        """Raises OutOfMemory unless so many more bytes fit in this share of the limit."""
        if needed < _SMALL_BYTES or self._used() + needed <= share * self.memory:
            return
        release_freed_memory()
        if needed > (left := max(share * self.memory - self._used(), 0)):
            raise OutOfMemory(
                f"{what} would take about {needed / 1e9:.3g} GB, and {left / 1e9:.3g} are left of the "
                f"{self.memory / 1e9:.3g} that the run may use. {cure or _MORE}"
            )


_MORE = "Use a smaller basis, or more memory (and run.memory, if that is set)."


class _ThreadLimits(threading.local):
    limits: Limits | None = None
    copies = 1  # the ranks on this node that do as this one does


_thread = _ThreadLimits()


def memory_limit() -> float:
    """In bytes: that of the run that this thread works for, or else the node's."""
    return _thread.limits.memory if _thread.limits else node_memory()


def require_memory(needed: float, what: str, cure: str = "") -> None:
    """To be called before any large allocation."""
    if needed >= _SMALL_BYTES:
        (_thread.limits or Limits()).require(needed * _thread.copies, what, cure)


def has_room_for(foreseen: float) -> bool:
    """For bytes that are only roughly known, and that the run can do without."""
    try:
        require_memory(foreseen / USABLE_SHARE, "")
    except MemoryError:
        return False
    return True


@contextmanager
def on_every_rank(ranks_on_node: int) -> Iterator[None]:
    """Within this, each of them is about to take the memory that one requires."""
    _thread.copies = ranks_on_node
    try:
        yield
    finally:
        _thread.copies = 1


def require_32_bits(count: int, what: str) -> None:
    """For things that a table numbers. So many would fill a very large memory, and are treated alike."""
    if count >= 2**31 - 1:
        raise OutOfMemory(f"{count:.2g} {what} are more than a table can number. Use a smaller basis.")


def announce(phase: str) -> None:
    """Names what the run is doing, for its progress display and its messages."""
    if limits := _thread.limits:
        limits.phase = phase
        limits.on_phase(phase)
