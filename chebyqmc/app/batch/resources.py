"""What a job asks the scheduler for: CPUs, memory and time."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

from chebyqmc.app.batch.directives import Option
from chebyqmc.core.machine import PROGRAM_BYTES
from chebyqmc.errors import ChebyqmcError, InputError
from chebyqmc.io.deck import DURATION, SIZE, Deck, quoted
from chebyqmc.workflows.composite.preview import preview_any
from chebyqmc.workflows.nodes import bytes_on_node, on_nodes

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
class JobRequest:
    """What the user chose, by options, directives or the scheduler's variables. None leaves the choice to us."""

    nodes: int | None = None
    ranks: int | None = None  # in all
    threads: int | None = None  # in each rank
    megabytes: int | None = None  # on each node; 0 if a directive asks for the memory
    seconds: float | None = None  # for each job
    sure_seconds: float = math.inf  # the scheduler may cut a job down to this
    warning_seconds: float = 0  # the scheduler may send a signal this long before the end
    most_jobs: int = 1
    account: str | None = None
    partition: str | None = None
    options: tuple[Option, ...] = ()  # the scheduler's own

    def with_cpus(self, cpus_per_rank: int) -> "JobRequest":
        """The threads fill the CPUs, unless the user asked for fewer."""
        return replace(self, threads=min(self.threads or cpus_per_rank, cpus_per_rank))


@dataclass(frozen=True)
class Resources:
    nodes: int
    ranks: int  # in all
    threads: int  # in each rank
    megabytes: int  # on each node
    times: Times
    account: str | None
    partition: str | None
    options: tuple[Option, ...]  # the user's own
    forecast: dict[str, Any] | None = None  # for several nodes, if `check` was run

    @property
    def ranks_per_node(self) -> int:
        return math.ceil(self.ranks / self.nodes)


def plan_resources(request: JobRequest, decks: Sequence[Deck]) -> Resources:
    nodes = request.nodes or 1
    ranks, megabytes = request.ranks or nodes, request.megabytes
    times = plan_times(request, decks[0].run.wall_time)
    threads, forecast = request.threads or 1, None
    if megabytes is None:
        megabytes, found = _estimate_megabytes(decks, nodes, math.ceil(ranks / nodes))
        forecast = on_nodes(found, nodes, threads) if nodes > 1 else None
    chosen = request.account, request.partition, request.options
    return Resources(nodes, ranks, threads, megabytes, times, *chosen, forecast)


def plan_times(request: JobRequest, wall_time: float | None) -> Times:
    """A deck's own wall time bounds all the jobs together, and is shared equally among as few as hold it."""
    enough = wall_time + _reserve(wall_time / (1 - _RESERVE)) + request.warning_seconds if wall_time else None
    seconds, most_jobs = request.seconds or enough or _DEFAULT_SECONDS, request.most_jobs
    if seconds > _LONGEST_SECONDS:
        raise InputError("a job can ask for a year at most; give a shorter --time")
    minutes = math.ceil(seconds / 60)
    undisturbed = min(60 * minutes, request.sure_seconds) - request.warning_seconds
    usable = undisturbed - _reserve(undisturbed)
    if usable <= 0:
        cause = "the --signal comes" if request.warning_seconds else "the shortest time limit among the directives is"
        raise InputError(f"{cause} so soon that the run would have no time. Give the job longer.")
    if wall_time and wall_time <= most_jobs * usable:
        most_jobs = math.ceil(wall_time / usable)
        usable = wall_time / most_jobs
    return Times(minutes, math.ceil(usable), most_jobs)


def _reserve(job_seconds: float) -> float:
    return min(max(_RESERVE * job_seconds, _LEAST_RESERVE), _MOST_RESERVE)


def read_seconds(text: str) -> float:
    try:
        if re.fullmatch(r"[0-9.]+", text.strip()):
            raise ValueError(f"{text} is minutes to Slurm and seconds to PBS; add the unit, as in 90m or 12h")
        return DURATION.read(text)
    except ValueError as fault:
        raise InputError(f"--time: {fault}") from None


def read_megabytes(text: str) -> int:
    try:
        return math.ceil(SIZE.read(text) / (1 << 20))
    except ValueError as fault:
        raise InputError(f"--memory: {fault}") from None


def _estimate_megabytes(decks: Sequence[Deck], nodes: int, ranks_per_node: int) -> tuple[int, dict[str, Any]]:
    """For one node, from `check`; and what that found of the largest deck."""
    previews, faults = [], []
    for deck in decks:
        try:
            previews.append(preview_any(deck))
        except ChebyqmcError as fault:  # a scan goes on past a point that fails
            faults.append(fault)
    if not previews:
        raise faults[0]
    needs = [_node_bytes(found, nodes, ranks_per_node) for found in previews]
    if max(needs) > _LARGEST_NODE:
        raise InputError(
            f"the run is likely to need {max(needs) / 1e12:.2g} TB on each node: see `chebyqmc check`. "
            "Set a smaller population.target, use more --nodes, or give --memory to submit it anyway"
        )
    return 100 * math.ceil((max(needs) + _SPARE_BYTES) / (100 << 20)), previews[needs.index(max(needs))]


def _node_bytes(found: dict[str, Any], nodes: int, ranks_per_node: int) -> float:
    """The most of: the set-up on the leading rank, the expected run, and the run at its largest population."""

    def on_node(total: str, replicated: str) -> float:
        return bytes_on_node(
            found, total, replicated, nodes // min(found.get("side_by_side", 1), nodes), ranks_per_node
        )

    return max(
        _SLIGHT_SAFETY * (found["set_up_memory_bytes"] + (ranks_per_node - 1) * PROGRAM_BYTES),
        _SAFETY * on_node("sampling_memory_bytes", "replicated_memory_bytes"),
        _SLIGHT_SAFETY * on_node("raised_memory_bytes", "raised_replicated_memory_bytes"),
    )


def check_request(request: JobRequest) -> None:
    if request.ranks and (nodes := request.nodes) and request.ranks % nodes:
        raise InputError(f"--ranks counts the ranks of all {nodes} nodes together, so give a multiple of {nodes}")
    for option, name in (("--account", request.account), ("--partition", request.partition)):
        if name is not None and not re.fullmatch(r"[\w@][\w@.,:+/=-]*", name):
            raise InputError(f"{option} {quoted(name)}: a name has only letters, digits and _@.,:+/=-")
