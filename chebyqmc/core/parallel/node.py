"""The ranks on one machine: the arrays that they hold in common, and the memory that the others take."""

import mmap
import os
import secrets
import time
from collections.abc import Sequence
from contextlib import suppress

import numpy as np
from mpi4py import MPI
from numpy.typing import NDArray

from chebyqmc.core.machine import private_bytes
from chebyqmc.core.parallel.wire import Wire

_STALE = 0.5  # seconds, after which the memory of the others is read again


class Neighbours:
    """The other ranks of the job on this node."""

    def __init__(self, node: MPI.Intracomm) -> None:
        cpus, space = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}, _process_space()
        found = node.allgather((cpus, space, os.getpid()))
        self.sharing_cpus = sum(bool(cpus & others) for others, _, _ in found)
        self._processes = [number for _, own, number in found if own == space and number != os.getpid()]
        self._bytes, self._read_at = 0.0, -_STALE

    def held_bytes(self) -> float:
        """Without those that they share with us."""
        if time.monotonic() > self._read_at + _STALE:
            self._bytes, self._read_at = sum(map(private_bytes, self._processes)), time.monotonic()
        return self._bytes


def _process_space() -> str | None:
    """Ranks in containers of their own cannot see each other's processes."""
    with suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return None


def one_copy_on_each_node(wire: Wire, node: int, shape: Sequence[int], array: NDArray | None) -> NDArray[np.float64]:
    """Of the `array` of rank 0. `node` numbers this rank's machine. Its memory goes with the last view of it.

    The first rank of a node makes a file that has no name, so none is left behind if the job is killed. A rank that
    cannot open that gets a copy of its own.
    """
    size, descriptor, memory = 8 * int(np.prod(shape)), None, None
    with wire.split(node) as neighbours:
        name = None
        if neighbours.rank == 0 and hasattr(os, "memfd_create"):
            with suppress(OSError):
                descriptor = os.memfd_create(mark := f"chebyqmc-{secrets.token_hex(8)}")
                os.ftruncate(descriptor, size)
                name = f"/proc/{os.getpid()}/fd/{descriptor}", mark
        if name := neighbours.announce(name):
            memory = _mapped(name[0], name[1], size)
        is_first_alone = neighbours.meet([neighbours.rank == 0 and memory is None])[0]
        is_filling = neighbours.rank == 0 or memory is None or is_first_alone
    if descriptor is not None:
        os.close(descriptor)
    copy = np.empty(shape) if memory is None else np.frombuffer(memory).reshape(shape)
    if array is not None:
        copy[:] = array
    with wire.split(bool(is_filling)) as fillers:
        if is_filling:
            fillers.spread(copy)
    wire.meet()
    return copy


def _mapped(path: str, mark: str, size: int) -> mmap.mmap | None:
    with suppress(OSError):
        if mark in os.readlink(path):
            with open(path, "r+b") as file:
                return mmap.mmap(file.fileno(), size)
    return None
