"""Whole runs that do not depend on each other, made side by side by groups of ranks.

The first rank of a group reads that run's input files and writes its results, so it must see them.
"""

import os
import tempfile
from collections.abc import Callable, Iterable, Sequence
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import TypeVar

from chebyqmc.core.machine import Limits
from chebyqmc.core.parallel import Ranks
from chebyqmc.io.deck import Deck, input_files
from chebyqmc.solvers.scaling import SELECTION

Value = TypeVar("Value")

_LEAST_LOAD = 0.4  # of the mean over the ranks
_USUAL_LOAD = 0.8  # of groups of selected CI, over that of the busiest
IN_TURN = (
    "Some ranks do not see the folder of the results or an input file, so the runs take turns on all the ranks. "
    "They would be faster side by side, in a folder that the nodes share."
)


def group_sizes(costs: Sequence[float], ranks: int) -> list[int]:
    """Each further rank goes to the run that would end last."""
    sizes = [1] * len(costs)
    for _ in range(ranks - len(costs)):
        sizes[max(range(len(costs)), key=lambda run: costs[run] / sizes[run])] += 1
    return sizes


def worth_a_group(costs: Sequence[float], ranks: int) -> int:
    """How many of the first runs go side by side, so that no rank is idle for most of the time."""
    counts = range(1, min(len(costs), ranks) + 1)
    return max(count for count in counts if min(costs[:count]) >= _LEAST_LOAD * sum(costs[:count]) / ranks)


def is_selection_faster_in_turn(runs: int, ranks: Ranks) -> bool:
    """Past its set-up it divides well. And one run may need a stage more than the others, which triples its cost."""
    together, in_groups = (SELECTION.speed_up(size, ranks.threads) for size in (ranks.size, ranks.size / runs))
    return together > _USUAL_LOAD * runs * in_groups


def most_groups(ranks: Ranks, folder: Path, decks: Iterable[Deck]) -> int:
    """All the ranks, if each sees the same `folder` as the leader and the files that the decks read. Or else one."""
    if ranks.size == 1:
        return 1
    with ExitStack() as held:

        def seen_by_leader() -> dict[Path, tuple[int, int] | None]:
            paths = [path for deck in decks for path in input_files(deck) if path != deck.path]
            try:
                probe = held.enter_context(tempfile.NamedTemporaryFile(prefix=".", dir=folder))
            except OSError:
                return {}
            return {path: _stamp(path) for path in (*paths, folder / Path(probe.name).name)}

        stamps = ranks.from_leader(seen_by_leader)
        sees_all = bool(stamps) and all(_stamp(path) == stamp for path, stamp in stamps.items())
        return ranks.size if all(ranks.gather(sees_all)) else 1


def _stamp(path: Path) -> tuple[int, int] | None:
    with suppress(OSError):
        return (found := path.stat()).st_size, int(found.st_mtime)
    return None


def side_by_side(
    ranks: Ranks, costs: Sequence[float], run: Callable[[int, Ranks], Value], folder: Path, limits: Limits
) -> list[Value]:
    """What each `run` gave on the first rank of its group. A lone one has all the ranks, and gives each its own."""
    if len(costs) == 1:
        return [run(0, ranks)]
    _look_again(folder)
    values = ranks.side_by_side(group_sizes(costs, ranks.size), run, limits)
    _look_again(folder)
    return values


def _look_again(folder: Path) -> None:
    """NFS remembers that a file was missing, until its folder is opened."""
    with suppress(OSError):
        os.listdir(folder)
