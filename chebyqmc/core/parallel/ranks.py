"""The processes that share a run. This class is the case of one; exchange.py and mpi.py have that of several."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, NoReturn, TypeVar

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc.core.machine import Limits, stoppable, undisturbed
from chebyqmc.errors import ChebyqmcError

Value = TypeVar("Value")


class Ranks:
    rank = 0
    size = 1
    sharing_cpus = 1  # ranks that may run on the same CPUs as this one
    sharing_memory = 1  # ranks on this node
    is_in_step = False  # within a method that is `on_all_ranks`

    def __init__(self, threads: int = 1) -> None:
        self.threads = threads  # of this rank
        self.members: dict[int, Any] = {}  # this rank's part of each Team

    @property
    def leads(self) -> bool:
        """Whether this is the one rank that reads, writes and decides."""
        return self.rank == 0

    def share(self, count: int, rank: int | None = None) -> range:
        """The consecutive part of `count` tasks that a rank takes."""
        rank = self.rank if rank is None else rank
        return range(count * rank // self.size, count * (rank + 1) // self.size)

    def if_worthwhile(self, is_large: bool) -> "Ranks":
        """These ranks, or this one alone for work that each had better do for itself."""
        return self if is_large or self.size == 1 else Ranks(self.threads)

    def bytes_on_node(self, replicated: float, divided: float) -> float:
        return self.sharing_memory * (replicated + divided / self.size)

    def from_leader(self, make: Callable[[], Value]) -> Value:
        """What `make` returns on the leading rank, on every rank."""
        return make()

    def lead(self, make: Callable[[], Value], limits: Limits) -> Value:
        """The same, but meanwhile the other ranks carry out the leader's orders, each within its own limits."""
        try:
            return make()
        finally:
            self.members.clear()

    def order(self, function: Callable[..., Value], *arguments: Any) -> Value:
        """Called on the leading rank, this runs `function(ranks, *arguments)` on all. See `stopping_together`."""
        with undisturbed():
            return function(self, *arguments)

    def call_replicas(self, owner: Any, method: Callable[..., Value], arguments: tuple, options: dict) -> Value:
        """See replicas.py."""
        return method(owner, *arguments, **options)

    def side_by_side(self, sizes: Sequence[int], work: Callable[[int, "Ranks"], Value], limits: Limits) -> list[Value]:
        """Groups of these sizes each call `work` with their number and their ranks. Returns what their leaders got.

        A group that has finished tells the others of any signal that its `limits` have caught.
        """
        return [work(0, self)]

    def in_groups(self, sizes: Sequence[int], work: Callable[[int, "Ranks"], Value]) -> list[Value | None]:
        """The same within a method that is `on_all_ranks`, so the ranks of each group are in step.

        A group gives None if its memory runs out or its calculation fails.
        """
        return [work(0, self)]

    def heed_other_groups(self) -> None:
        """Raises Stopped if a signal has stopped one of them."""

    @contextmanager
    def stopping_together(self) -> Iterator[None]:
        """An order can be stopped only within this, and then is on all ranks. No rank may wait for another inside."""
        with stoppable():
            yield

    def merge(self, array: NDArray) -> NDArray:
        """The sum over ranks of an array in which each entry is a whole number, or zero on all ranks but one."""
        return array

    def concatenate(self, array: NDArray) -> NDArray:
        """The rows of every rank, in the order of the ranks."""
        return array

    def gather(self, value: Value) -> list[Value]:
        """That of every rank."""
        return [value]

    def swap(self, outgoing: Sequence[NDArray], incoming: Sequence[NDArray]) -> None:
        """Sends a contiguous array to each other rank, and fills one from each. Both sides know its size."""

    def pass_round(self, step: int, sent: NDArray, received: NDArray) -> None:
        """The same, but only to the rank so many places on, and from the one as far back."""
        outgoing, incoming = [sent[:0]] * self.size, [received[:0]] * self.size
        outgoing[(self.rank + step) % self.size], incoming[(self.rank - step) % self.size] = sent, received
        self.swap(outgoing, incoming)

    def hand_out(self, make: Callable[[int], NDArray]) -> NDArray:
        """The leading rank makes the array of each rank, one at a time."""
        return make(0)

    def in_turn(self, array: NDArray) -> Iterator[NDArray]:
        """On the leading rank, every rank's array, received one at a time. The others wait until theirs is taken."""
        return iter([array])

    def deliver(self, mailbox: Mailbox, inbox: Mailbox, is_last: bool = False) -> Mailbox:
        """The mailbox that holds every spawn for this rank's shards. `inbox` is empty, with a lane for each rank.

        After its last delivery a mailbox keeps no room.
        """
        return mailbox

    def route(self, arrays: list[NDArray], counts: NDArray) -> list[NDArray]:
        """Send the first `counts[0]` rows of each array to rank 0, the next to rank 1, and so on."""
        return arrays

    def fail(self, error: ChebyqmcError) -> NoReturn:
        """Raise an error that every rank has met."""
        raise error

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        """Within this, an error on one rank ends all of them."""
        yield


def balanced_bounds(weights: NDArray, count: int) -> NDArray[np.intp]:
    """Where each of so many consecutive parts of about equal weight begins, and where the last one ends."""
    middles = np.cumsum(weights) - weights / 2
    return np.append(np.searchsorted(middles, weights.sum() * np.arange(count) / count), len(weights))
