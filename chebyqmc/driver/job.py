"""What a calculation is given, whatever its method."""

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from chebyqmc.deck import Deck
from chebyqmc.dmrg import Dmrg
from chebyqmc.driver.observer import Observer
from chebyqmc.driver.watch import Stopwatch, Watch
from chebyqmc.files import Replacement
from chebyqmc.machine import node_memory, resident_bytes
from chebyqmc.parallel import Ranks
from chebyqmc.plan import Contraction
from chebyqmc.records import (
    Identity,
    ResultFiles,
    check_resumable,
    check_same_kind,
    check_same_system,
    deck_identity,
    read_heading,
)
from chebyqmc.system import System

_MEMORY_SHARE = 0.85
_CHECKPOINT_SECONDS = 10.0  # a signal may not leave time to finish a rung or a sweep, and either is quick to save


@dataclass(frozen=True)
class Job:
    deck: Deck
    ranks: Ranks
    scf: Any
    files: ResultFiles | None
    replacement: Replacement
    threads: int
    resume: bool
    observer: Observer
    started: Stopwatch
    system: System | None = None  # on the leading rank, if it has been built already
    contraction: Contraction | None = None  # the same, if fci has chosen it
    dmrg: Dmrg | None = None  # likewise

    def identity(self) -> Identity:
        """To be taken before the set-up, during which an input file might be edited for the next run."""
        return deck_identity(self.deck) if self.files else {}

    def checkpoint_to_resume(self) -> Path | None:
        if not (self.files and self.resume and self.files.checkpoint.exists()):
            return None
        check_same_kind(self.deck, self.files.checkpoint)
        return self.files.checkpoint

    def check_resumable(self, identity: Identity, saved: System, path: Path) -> bool:
        """Refuses another calculation. Returns whether the population or the shift settings have changed."""
        changed = check_resumable(self.deck, identity, read_heading(path), path)
        if self.scf is not None:
            check_same_system(self.deck, self.scf, saved, path)
        return changed

    def watch_of_long_steps(self) -> Watch:
        """For the leading rank's rungs or sweeps. They foresee the wall time themselves, from `room`."""
        return Watch(Ranks(), self.started.wall, None, self.deck.run.checkpoint_every or _CHECKPOINT_SECONDS)

    def room(self) -> tuple[float, float]:
        """The seconds and the bytes that are left."""
        seconds = (self.deck.run.wall_time or math.inf) - self.started.seconds()
        return seconds, _MEMORY_SHARE * node_memory() - resident_bytes()[0]

    def timings(self, sampling: Stopwatch, sampling_seconds: float) -> dict[str, float]:
        return {
            "setup_seconds": sampling.wall - self.started.wall,
            "sampling_seconds": sampling_seconds,
            "total_seconds": self.started.seconds(),
            "cpu_seconds": self.started.cpu_seconds(),
        }
