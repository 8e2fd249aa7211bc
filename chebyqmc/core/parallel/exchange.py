"""The data that ranks exchange, and how they give up together.

Ranks that are *in step* vote before each exchange. One that has been stopped, or has failed, says so in its next vote
and takes no further part, and all the others then raise an exception at theirs. So none is ever left waiting.
"""

import pickle
import traceback
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc.core.machine import OutOfMemory, Stopped, poll
from chebyqmc.core.parallel.ranks import Ranks, Value
from chebyqmc.core.parallel.wire import Wire
from chebyqmc.errors import CalculationError, ChebyqmcError

_AT_ONCE = 1 << 25  # bytes of mail: more is sent to one rank at a time, so that little of it is held twice
_ENDING, _SWAPPING = -1, -2  # what a rank is about to do, unless it will add up so many numbers
_NOTHING = np.zeros(0, np.uint8)
_PARTED = (
    "the ranks have come to different choices, so their processors or libraries round differently. "
    "Use nodes of one kind; --resume goes on."
)


class _Outvoted(BaseException):
    def __init__(self, error: BaseException) -> None:
        self.error = error


class ExchangingRanks(Ranks):
    def __init__(self, wire: Wire) -> None:
        super().__init__()
        self._wire, self.rank, self.size = wire, wire.rank, wire.size

    def _work_in_step(self, work: Callable[[], Value]) -> Value:
        """It returns on every rank or on none."""
        self.is_in_step = True
        try:
            value = work()
            self._vote(_ENDING)
        except _Outvoted as outcome:
            raise outcome.error from None
        except MPI.Exception:
            raise
        except (Exception, Stopped) as error:
            self._ballot(_ENDING, error)
            raise
        finally:
            self.is_in_step = False
        return value

    def _vote(self, intent: int) -> None:
        if self.is_in_step:
            if intent != _ENDING:
                poll()
            if error := self._ballot(intent):
                raise _Outvoted(error)

    def _ballot(self, intent: int, failure: BaseException | None = None) -> BaseException | None:
        """The failure of the lowest rank that has one."""
        from_last, highest, lowest = self._wire.meet([(self.size - self.rank) * bool(failure), intent, -intent])
        if from_last:
            return self._wire.announce(failure and _in_plain_words(failure, self.rank), self.size - from_last)
        return None if highest == -lowest else CalculationError(_PARTED)

    def merge(self, array: NDArray) -> NDArray:
        own, total = np.ascontiguousarray(array), np.empty(array.shape, array.dtype)
        self._vote(own.size)
        self._wire.add_up(own, total)
        return total

    def swap(self, outgoing: Sequence[NDArray], incoming: Sequence[NDArray]) -> None:
        self._vote(_SWAPPING)
        self._wire.swap(outgoing, incoming)

    def _from_each(self, array: NDArray) -> tuple[NDArray, list[NDArray]]:
        """All the rows, and the part of each rank."""
        own, lengths = np.ascontiguousarray(array), self.merge(len(array) * (np.arange(self.size) == self.rank))
        whole = np.empty((lengths.sum(), *array.shape[1:]), array.dtype)
        parts = np.split(whole, np.cumsum(lengths)[:-1])
        parts[self.rank][:] = own
        self.swap([own] * self.size, parts)
        return whole, parts

    def concatenate(self, array: NDArray) -> NDArray:
        return self._from_each(array)[0]

    def gather(self, value: Value) -> list[Value]:
        return [pickle.loads(part.data) for part in self._from_each(np.frombuffer(pickle.dumps(value), np.uint8))[1]]

    def _send_to_each(self, parts: Sequence[NDArray]) -> list[NDArray]:
        """They differ only in their lengths. Returns the part that each rank has sent here."""
        lengths, received = np.array([[len(part)] for part in parts]), np.zeros((self.size, 1), int)
        self.swap(list(lengths), list(received))
        incoming = [np.empty((length, *parts[0].shape[1:]), parts[0].dtype) for length in received[:, 0]]
        self.swap([np.ascontiguousarray(part) for part in parts], incoming)
        incoming[self.rank] = parts[self.rank]
        return incoming

    def route(self, arrays: list[NDArray], counts: NDArray) -> list[NDArray]:
        return [np.concatenate(self._send_to_each(np.split(array, np.cumsum(counts)[:-1]))) for array in arrays]

    def in_turn(self, array: NDArray) -> Iterator[NDArray]:
        lengths = self.merge(len(array) * (np.arange(self.size) == self.rank))

        def received(rank: int) -> NDArray:
            self._pass(rank, 0, part := np.empty((lengths[rank], *array.shape[1:]), array.dtype))
            return part

        if self.leads:
            return (received(rank) if rank else array for rank in range(self.size))
        self._pass(self.rank, 0, np.ascontiguousarray(array))
        return iter([])

    def _pass(self, sender: int, receiver: int, array: NDArray) -> None:
        """Only these two take part."""
        outgoing, incoming = [_NOTHING] * self.size, [_NOTHING] * self.size
        outgoing[receiver], incoming[sender] = array, array
        self._wire.swap(outgoing, incoming)

    def hand_out(self, make: Callable[[int], NDArray]) -> NDArray:
        own: Any = None
        for rank in reversed(range(self.size)):
            part = np.ascontiguousarray(make(rank)) if self.leads else _NOTHING
            shape, dtype = self.gather((part.shape, part.dtype))[0]
            if self.rank == rank:
                own = part = part if self.leads else np.empty(shape, dtype)
            self._vote(_SWAPPING)
            if rank and self.rank in (0, rank):
                self._pass(0, rank, part)
        return own

    def deliver(self, mailbox: Mailbox, inbox: Mailbox, is_last: bool = False) -> Mailbox:
        sizes = mailbox.sizes().sum(axis=0)
        shares = [self.share(len(sizes), rank) for rank in range(self.size)]
        sent = [sizes[share.start : share.stop] for share in shares]
        counts = [own if rank == self.rank else np.empty_like(sent[self.rank]) for rank, own in enumerate(sent)]
        self.swap(sent, counts)
        is_large = is_last and self.merge(sizes.sum(keepdims=True))[0] > _AT_ONCE * self.size
        for steps in [[step] for step in range(self.size)] if is_large else [list(range(self.size))]:
            outgoing, incoming = [_NOTHING] * self.size, [_NOTHING] * self.size
            for step in steps:
                receiver, sender = (self.rank + step) % self.size, (self.rank - step) % self.size
                outgoing[receiver] = mailbox.pack(shares[receiver], int(sent[receiver].sum()), is_last)
                incoming[sender] = np.empty(counts[sender].sum(), np.uint8) if step else outgoing[receiver]
            self.swap(outgoing, incoming)
            del outgoing
            for sender in ((self.rank - step) % self.size for step in steps):
                inbox.unpack(sender, incoming[sender], counts[sender], shares[self.rank].start)
        return inbox


def _in_plain_words(error: BaseException, rank: int) -> BaseException:
    """An exception that is sure to be picklable, and is handled as this one would be."""
    if isinstance(error, Stopped):
        return Stopped(error.reason)
    if isinstance(error, MemoryError):
        return OutOfMemory(f"on rank {rank}, {error}") if isinstance(error, OutOfMemory) else MemoryError()
    if isinstance(error, ChebyqmcError):
        return CalculationError(f"on rank {rank}, {error}")
    return RuntimeError(f"on rank {rank}:\n{''.join(traceback.format_exception(error))}")
