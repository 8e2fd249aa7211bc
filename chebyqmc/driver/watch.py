"""The reasons to pause or stop that come from outside the calculation: the clock and signals."""

import signal
import time
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager

import numpy as np

from chebyqmc.machine import STOP_SIGNALS, handling
from chebyqmc.parallel import Ranks

_SAFETY = 2.0  # on the time that one more iteration and a checkpoint take


class Stopwatch:
    def __init__(self) -> None:
        self.wall, self._cpu = time.perf_counter(), time.process_time()

    def seconds(self) -> float:
        return time.perf_counter() - self.wall

    def cpu_seconds(self) -> float:
        return time.process_time() - self._cpu


class Watch:
    """Any rank's clock or signal counts for all of them."""

    def __init__(self, ranks: Ranks, started: float, wall_time: float | None, checkpoint_every: float) -> None:
        self._ranks, self._checkpoint_every = ranks, checkpoint_every
        self._deadline = started + (wall_time or np.inf)
        self._last_look = self._last_checkpoint = time.perf_counter()
        self._checkpoint_seconds = 0.0
        self._signalled = False

    def look(self) -> tuple[str | None, bool]:
        """Between iterations: why to stop, if at all, and whether a checkpoint is due."""
        now = time.perf_counter()
        needed = _SAFETY * (now - self._last_look + self._checkpoint_seconds)
        self._last_look = now
        flags = [self._signalled, now + needed > self._deadline, now - self._last_checkpoint > self._checkpoint_every]
        signalled, late, due = self._ranks.merge(np.array(flags, dtype=float))
        return "signal" if signalled else "wall_time" if late else None, bool(due)

    @contextmanager
    def checkpointing(self) -> Iterator[None]:
        began = time.perf_counter()
        yield
        self._last_checkpoint = time.perf_counter()
        self._checkpoint_seconds = self._last_checkpoint - began
        self._last_look += self._checkpoint_seconds

    def catching_signals(self, checkpoints: bool) -> AbstractContextManager[None]:
        """A signal then ends the run after its current iteration. With nothing to save, only Ctrl-C waits for that."""
        return handling(STOP_SIGNALS if checkpoints else (signal.SIGINT,), self._notice)

    def _notice(self, *_: object) -> None:
        self._signalled = True
