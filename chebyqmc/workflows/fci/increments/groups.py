"""Which of the pieces that are likely to be next go side by side, and on how many ranks each."""

from collections.abc import Sequence
from typing import NamedTuple

from chebyqmc.core.machine import has_room_for
from chebyqmc.solvers.scaling import CONTRACTION
from chebyqmc.workflows.fci.increments.pieces import Request
from chebyqmc.workflows.groups import group_sizes

SECONDS_TO_BEGIN = 1.0  # of any piece
_CHANCE = 0.7  # that a likely piece is ever asked for
_LONGEST = 60.0  # seconds: there is no checkpoint meanwhile, and a longer piece makes good use of all the ranks


class Likely(NamedTuple):
    request: Request
    seconds: float  # on one core
    bytes: float

    def seconds_on(self, ranks: int, threads: int) -> float:
        return SECONDS_TO_BEGIN + (self.seconds - SECONDS_TO_BEGIN) / (threads * CONTRACTION.speed_up(ranks, threads))


def groups_for(likely: Sequence[Likely], ranks: int, threads: int = 1) -> dict[Request, int]:
    """A piece joins the first one if it is foreseen to save more time later than it takes now."""

    def sizes(pieces: Sequence[Likely]) -> list[int]:
        return group_sizes([one.seconds for one in pieces], ranks)

    def seconds(pieces: Sequence[Likely]) -> float:
        return max(one.seconds_on(size, threads) for one, size in zip(pieces, sizes(pieces), strict=True))

    chosen = list(likely[:1])
    for piece in (one for one in likely[1:] if one not in chosen):  # it may serve two increments
        more, allowed = [*chosen, piece], min(seconds(chosen) + _CHANCE * seconds([piece]), _LONGEST)
        if len(more) <= ranks and seconds(more) < allowed and has_room_for(sum(one.bytes for one in more)):
            chosen = more
    return {one.request: size for one, size in zip(chosen, sizes(chosen) if chosen else (), strict=True)}
