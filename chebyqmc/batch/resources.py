"""What a job asks the scheduler for: CPUs, memory and time."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from chebyqmc.deck import DURATION, Deck, quoted
from chebyqmc.errors import ChebyqmcError, InputError
from chebyqmc.forecast import PROGRAM_BYTES
from chebyqmc.plan import preview_deck

_DEFAULT_SECONDS, _LONGEST_SECONDS = 12 * 3600, 365 * 86400
_RESERVE, _LEAST_RESERVE, _MOST_RESERVE = 0.05, 30, 600  # of a job's time, and in seconds: to start up and to wind up
_SAFETY, _SLIGHT_SAFETY = 2.0, 1.25  # on a forecast, and on a measurement or a ceiling
_SPARE_BYTES, _LARGEST_NODE = 512 << 20, 16e12


@dataclass(frozen=True)
class Times:
    job_minutes: int  # the scheduler's limit
    run_seconds: int  # into the job, when the run checkpoints and stops
    most_jobs: int

    @property
    def clock(self) -> str:
        return f"{self.job_minutes // 60:02}:{self.job_minutes % 60:02}:00"


@dataclass(frozen=True)
class Resources:
    nodes: int
    ranks: int  # in all
    threads: int  # in each rank
    megabytes: int  # on each node
    times: Times
    account: str | None
    partition: str | None
    directives: tuple[str, ...]  # the user's own

    @property
    def ranks_per_node(self) -> int:
        return self.ranks // self.nodes


def plan_times(time: str | None, wall_time: float | None, most_jobs: int) -> Times:
    """A deck's own wall time bounds all the jobs together, and is shared equally among as few as hold it."""
    seconds = wall_time + _reserve(wall_time / (1 - _RESERVE)) if wall_time else _DEFAULT_SECONDS
    if time is not None:
        try:
            if re.fullmatch(r"[0-9.]+", time.strip()):
                raise ValueError(f"{time} is minutes to Slurm and seconds to PBS; add the unit, as in 90m or 12h")
            seconds = DURATION.read(time)
        except ValueError as fault:
            raise InputError(f"--time: {fault}") from None
    if seconds > _LONGEST_SECONDS:
        raise InputError("a job can ask for a year at most; give a shorter --time")
    minutes = math.ceil(seconds / 60)
    usable = 60 * minutes - _reserve(60 * minutes)
    if wall_time and wall_time <= most_jobs * usable:
        most_jobs = math.ceil(wall_time / usable)
        usable = wall_time / most_jobs
    return Times(minutes, math.ceil(usable), most_jobs)


def _reserve(job_seconds: float) -> float:
    return min(max(_RESERVE * job_seconds, _LEAST_RESERVE), _MOST_RESERVE)


def read_megabytes(text: str) -> int:
    """As schedulers count them, in powers of 1024."""
    size = re.fullmatch(r"([0-9]{1,9}(?:\.[0-9]{1,9})?) *([mgt])(?:i?b)?", text.strip().lower())
    if not size or not float(size[1]):
        raise InputError(f"--memory: expected a size with its unit, such as 800M or 16G, not {quoted(text)}")
    return math.ceil(float(size[1]) * 1024 ** "mgt".index(size[2]))


def estimate_megabytes(decks: Sequence[Deck], nodes: int, ranks_per_node: int) -> int:
    """For one node, from `check`."""
    needs, faults = [], []
    for deck in decks:
        try:
            needs.append(_node_bytes(preview_deck(deck), nodes, ranks_per_node))
        except ChebyqmcError as fault:  # a scan goes on past a point that fails
            faults.append(fault)
    if not needs:
        raise faults[0]
    if max(needs) > _LARGEST_NODE:
        raise InputError(
            f"the run is likely to need {max(needs) / 1e12:.2g} TB on each node: see `chebyqmc check`. "
            "Set a smaller population.target, use more --nodes, or give --memory to submit it anyway"
        )
    return 100 * math.ceil((max(needs) + _SPARE_BYTES) / (100 << 20))


def _node_bytes(found: dict[str, Any], nodes: int, ranks_per_node: int) -> float:
    """The most of: the set-up on the leading rank, the expected run, and the run at its largest population."""

    def on_node(total: str, replicated: str) -> float:
        return (found[total] - found[replicated]) / nodes + ranks_per_node * found[replicated]

    return max(
        _SLIGHT_SAFETY * (found["set_up_memory_bytes"] + (ranks_per_node - 1) * PROGRAM_BYTES),
        _SAFETY * on_node("sampling_memory_bytes", "replicated_memory_bytes"),
        _SLIGHT_SAFETY * on_node("raised_memory_bytes", "raised_replicated_memory_bytes"),
    )


def check_request(nodes: int, ranks: int, names: dict[str, str | None], directives: Sequence[str]) -> None:
    if ranks % nodes:
        raise InputError(f"--ranks counts the ranks of all {nodes} nodes together, so give a multiple of {nodes}")
    for option, name in names.items():
        if name is not None and not re.fullmatch(r"[\w@][\w@.,:+/=-]*", name):
            raise InputError(f"{option} {quoted(name)}: a name has only letters, digits and _@.,:+/=-")
    for directive in directives:
        if not (directive.startswith("-") and directive.isprintable()):
            raise InputError(f"--directive {quoted(directive)}: give one line of options, as in --directive=--qos=long")
