"""Several ranks, through mpi4py. Its pkl5 communicator sends arrays without copies, and past 2 GB."""

import os
import sys
import time
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import NoReturn

import numpy as np
from mpi4py import MPI
from mpi4py.util import pkl5
from numpy.typing import NDArray

from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc.errors import ChebyqmcError
from chebyqmc.machine import STOPPED_BY_SIGNAL
from chebyqmc.parallel.ranks import Ranks, Value

_SECONDS_TO_FORWARD = 1.0


class MpiRanks(Ranks):
    def __init__(self) -> None:
        self._world = pkl5.Intracomm(MPI.COMM_WORLD)
        self.rank, self.size = self._world.Get_rank(), self._world.Get_size()
        node = MPI.COMM_WORLD.Split_type(MPI.COMM_TYPE_SHARED)
        cpus = os.sched_getaffinity(0) if hasattr(os, "sched_getaffinity") else {0}
        self.sharing_cpus = sum(bool(cpus & others) for others in node.allgather(cpus))
        self.sharing_memory = node.Get_size()
        node.Free()
        self._agreed_failure: ChebyqmcError | None = None

    def from_leader(self, make: Callable[[], Value]) -> Value:
        outcome: Value | ChebyqmcError | None = None
        if self.leads:
            try:
                outcome = make()
            except ChebyqmcError as error:
                outcome = error
        received = self._world.bcast(outcome)
        if isinstance(received, ChebyqmcError):
            self.fail(received)
        return received

    def fail(self, error: ChebyqmcError) -> NoReturn:
        self._agreed_failure = error
        raise error

    def merge(self, array: NDArray) -> NDArray:
        total = np.empty_like(array)
        self._world.Allreduce(array, total)
        return total

    def concatenate(self, array: NDArray) -> NDArray:
        return np.concatenate(self._world.allgather(array))

    def in_turn(self, array: NDArray) -> Iterator[NDArray]:
        if self.leads:
            return (self._world.recv(source=rank) if rank else array for rank in range(self.size))
        self._world.ssend(array, dest=0)
        return iter([])

    def deliver(self, mailbox: Mailbox, inbox: Mailbox) -> Mailbox:
        message, sizes = mailbox.pack()
        starts = np.concatenate([[0], np.cumsum(sizes)])
        shares = [self.share(len(sizes), rank) for rank in range(self.size)]
        parcels = [(message[starts[part.start] : starts[part.stop]], sizes[part.start : part.stop]) for part in shares]
        for sender, (received, counts) in enumerate(self._world.alltoall(parcels)):
            inbox.unpack(sender, received, counts, shares[self.rank].start)
        return inbox

    def route(self, arrays: list[NDArray], counts: NDArray) -> list[NDArray]:
        return [np.concatenate(self._world.alltoall(np.split(array, np.cumsum(counts)[:-1]))) for array in arrays]

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        try:
            yield
        except BaseException as error:
            if error is self._agreed_failure:  # every rank has it, so the leader alone reports it
                if self.leads:
                    raise
                raise SystemExit(error.exit_status) from None
            if isinstance(error, KeyboardInterrupt):
                self._world.Abort(STOPPED_BY_SIGNAL)
            if isinstance(error, ChebyqmcError):
                print(f"error on rank {self.rank}: {error}", file=sys.stderr, flush=True)
            else:
                traceback.print_exc()
            time.sleep(_SECONDS_TO_FORWARD)  # on an abort, the launcher drops the output that it has not yet passed on
            self._world.Abort(getattr(error, "exit_status", 1))
