"""What the ranks of a job tell each other beside their work: that they are alive, and that a signal has come.

MPI waits for ever for a rank whose link is cut. So rank 0 and each other rank exchange heartbeats, in threads of
their own, and whichever hears nothing for too long ends the job.
"""

import os
import sys
import threading
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from itertools import count
from typing import NoReturn

from mpi4py import MPI

from chebyqmc.core.machine import end_launcher_soon, remove_scratch

_BEATS_MISSED = 20  # they are counted, and not timed, so that a job may be suspended
_AFTER_RANK_0 = 1.25  # the others are more patient, so that one message is printed
_HEARTBEAT = 0  # a tag
_tags = count(_HEARTBEAT + 1)


def end_job(cause: str, rank: int) -> NoReturn:
    """Without MPI, which may hang now. The launcher stops the other ranks, or they fall silent too."""
    cure = "Check the nodes and the network. --resume goes on from the last checkpoint, on any number of ranks."
    print(f"\nerror: {cause}. {cure}", file=sys.stderr, flush=True)
    remove_scratch()
    if rank == 0:
        end_launcher_soon()
    os._exit(1)


class Watch:
    """`hosts` has the name of each rank's machine, and `patience` is in seconds."""

    def __init__(self, communicator: MPI.Intracomm, hosts: Sequence[str], patience: float) -> None:
        self._communicator, self._hosts, self._patience = communicator, hosts, patience
        self._signalled, self._told = next(_tags), set[int]()  # a word from an earlier run has another tag
        self._is_beating = False

    def tell_of_signal(self, ranks: Sequence[int]) -> None:
        """Each is told once."""
        for rank in set(ranks) - self._told - {self._communicator.Get_rank()}:
            self._told.add(rank)
            self._send(rank, self._signalled)

    def has_word_of_signal(self) -> bool:
        return self._has_word(MPI.ANY_SOURCE, self._signalled)

    def _send(self, rank: int, tag: int) -> None:
        self._communicator.Isend(b"", rank, tag).Free()

    def _has_word(self, rank: int, tag: int) -> bool:
        has_come = False
        for _ in range(2):  # a probe may only fetch what the next one finds
            while (message := self._communicator.Improbe(rank, tag)) is not None:
                message.Recv(bytearray())
                has_come = True
        return has_come

    @contextmanager
    def beating(self) -> Iterator[None]:
        if self._is_beating or not self._patience or MPI.Query_thread() < MPI.THREAD_MULTIPLE:
            yield
            return
        is_over, own = threading.Event(), self._communicator.Get_rank()
        missed = dict.fromkeys([0] if own else range(1, len(self._hosts)), 0)
        threads = [
            threading.Thread(target=one, args=[missed, is_over], daemon=True) for one in (self._beat, self._count)
        ]
        self._is_beating = True
        for thread in threads:
            thread.start()
        try:
            yield
        finally:
            is_over.set()
            threads[0].join()
            self._is_beating = False

    def _beat(self, missed: dict[int, int], is_over: threading.Event) -> None:
        while not is_over.wait(self._patience / _BEATS_MISSED):
            for rank in missed:
                with suppress(MPI.Exception):
                    missed[rank] *= not self._has_word(rank, _HEARTBEAT)
                    self._send(rank, _HEARTBEAT)

    def _count(self, missed: dict[int, int], is_over: threading.Event) -> None:
        """It makes no call of MPI, since any may hang."""
        own = self._communicator.Get_rank()
        while not is_over.wait(self._patience / _BEATS_MISSED):
            for rank in missed:
                missed[rank] += 1
            rank = max(missed, key=missed.__getitem__, default=0)
            if missed.get(rank, 0) > _BEATS_MISSED * (_AFTER_RANK_0 if own else 1):
                end_job(
                    f"rank {own} has heard nothing of rank {rank} on {self._hosts[rank]} for {self._patience:g} s", own
                )
