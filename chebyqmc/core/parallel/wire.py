"""Messages among a set of ranks. None is too long for MPI's 32 bits, and a rank that waits leaves its CPU to others."""

import os
import pickle
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

_MOST_BYTES = 1 << 30  # in one message
_SPINNING, _OF_THE_WAIT, _LONGEST_NAP = 0.02, 0.02, 0.05  # seconds; and a nap over the time that it has waited


@dataclass
class Traffic:
    """Of this process so far. The benchmarks read it."""

    cpu_seconds: float = 0.0  # within MPI
    sent_bytes: int = 0
    exchanges: int = 0


traffic = Traffic()


@contextmanager
def _counted(sent_bytes: int) -> Iterator[None]:
    began = time.thread_time()
    yield
    traffic.cpu_seconds += time.thread_time() - began
    traffic.sent_bytes += sent_bytes
    traffic.exchanges += 1


def _in_pieces(array: NDArray) -> list[NDArray]:
    """Views of a contiguous array."""
    flat, step = array.reshape(-1), _MOST_BYTES // array.itemsize
    return [flat[first : first + step] for first in range(0, len(flat), step)]


def _as_bytes(array: NDArray) -> list[NDArray]:
    return [piece.view(np.uint8) for piece in _in_pieces(array)]


def _finish(requests: list[MPI.Request]) -> None:
    while not MPI.Request.Testall(requests):
        os.sched_yield()


class Wire:
    """Every rank makes the same calls in the same order."""

    def __init__(self, communicator: MPI.Intracomm) -> None:
        self.communicator, self.rank, self.size = communicator, communicator.Get_rank(), communicator.Get_size()

    def meet(self, numbers: Sequence[int] = (0,), meanwhile: Callable[[], None] = lambda: None) -> list[int]:
        """Waits for all, however long that takes. Returns the largest of each number."""
        own, largest = np.array(numbers, np.int64), np.empty(len(numbers), np.int64)
        with _counted(own.nbytes):
            request, began = self.communicator.Iallreduce(own, largest, MPI.MAX), time.perf_counter()
            meanwhile()
            while not request.Test():
                waited = time.perf_counter() - began
                os.sched_yield() if waited < _SPINNING else time.sleep(min(_OF_THE_WAIT * waited, _LONGEST_NAP))
                meanwhile()
        return largest.tolist()

    def add_up(self, own: NDArray, total: NDArray) -> None:
        with _counted(2 * own.nbytes * (self.size - 1) // self.size):
            for piece, summed in zip(_in_pieces(own), _in_pieces(total), strict=True):
                _finish([self.communicator.Iallreduce(piece, summed)])

    def swap(self, outgoing: Sequence[NDArray], incoming: Sequence[NDArray]) -> None:
        """One array for each other rank and one from each, whose sizes both sides know. Ours are left alone."""
        communicator, others = self.communicator, [(self.rank + step) % self.size for step in range(1, self.size)]
        with _counted(sum(outgoing[rank].nbytes for rank in others)):
            requests = [communicator.Irecv(piece, rank) for rank in others for piece in _as_bytes(incoming[rank])]
            requests += [communicator.Isend(piece, rank) for rank in others for piece in _as_bytes(outgoing[rank])]
            _finish(requests)

    def spread(self, array: NDArray, root: int = 0) -> None:
        """Fills every rank's array with that of the root."""
        with _counted(array.nbytes * (self.rank == root and self.size > 1)):
            for piece in _as_bytes(array):
                _finish([self.communicator.Ibcast(piece, root)])

    def announce(self, value: Any, root: int = 0) -> Any:
        """The root's value, on every rank. Its arrays are sent without a copy."""
        buffers: list[pickle.PickleBuffer] = []
        text = pickle.dumps(value, 5, buffer_callback=buffers.append) if self.rank == root else b""
        parts = [np.frombuffer(one, np.uint8) for one in (memoryview(text), *(buffer.raw() for buffer in buffers))]
        self.spread(count := np.array([len(parts)]), root)
        self.spread(sizes := np.array([len(one) for one in parts] if self.rank == root else [0] * count[0]), root)
        parts = parts if self.rank == root else [np.empty(size, np.uint8) for size in sizes]
        for part in parts:
            self.spread(part, root)
        return value if self.rank == root else pickle.loads(parts[0].data, buffers=[part.data for part in parts[1:]])

    @contextmanager
    def split(self, colour: int) -> Iterator["Wire"]:
        """Among those that give the same colour."""
        communicator = MPI.Intracomm(self.communicator.Split(colour, self.rank))
        yield Wire(communicator)
        communicator.Free()
