"""Several ranks, through mpi4py: the leading one gives orders, and the others carry them out."""

import copy
import sys
import threading
import time
import traceback
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache, partial
from itertools import chain
from typing import Any, NoReturn

import numpy as np
from mpi4py import MPI

from chebyqmc.core.machine import (
    REASONS,
    STOPPED_BY_SIGNAL,
    LimitReached,
    Limits,
    Stopped,
    current_flag,
    on_every_rank,
    stoppable,
    undisturbed,
    uninterrupted,
)
from chebyqmc.core.parallel.exchange import ExchangingRanks
from chebyqmc.core.parallel.node import Neighbours, one_copy_on_each_node
from chebyqmc.core.parallel.orders import Holdings, Order
from chebyqmc.core.parallel.ranks import Ranks, Value
from chebyqmc.core.parallel.watch import Watch, end_job
from chebyqmc.core.parallel.wire import Wire
from chebyqmc.errors import CalculationError, ChebyqmcError

_SECONDS_TO_FORWARD = 1.0


@cache
def _world() -> tuple[Wire, MPI.Intracomm, Neighbours, list[int], list[str]]:
    """For the work and for the watch; this node's other ranks; and each rank's node, by its first rank and by name."""
    world = MPI.COMM_WORLD
    node = MPI.Intracomm(world.Split_type(MPI.COMM_TYPE_SHARED))
    neighbours, places = Neighbours(node), world.allgather((node.bcast(world.Get_rank()), MPI.Get_processor_name()))
    node.Free()
    return Wire(world.Dup()), world.Dup(), neighbours, [first for first, _ in places], [name for _, name in places]


class MpiRanks(ExchangingRanks):
    """`numbers` are those that its ranks have in the whole job."""

    def __init__(self, wire: Wire, numbers: Sequence[int], watch: Watch) -> None:
        super().__init__(wire)
        _, _, self._neighbours, nodes, _ = _world()
        self._numbers, self._watch, self._node = numbers, watch, nodes[numbers[self.rank]]
        self.sharing_cpus = self._neighbours.sharing_cpus
        self.sharing_memory = sum(nodes[number] == self._node for number in numbers)
        self._holdings = Holdings(self)
        self._agreed_failure: ChebyqmcError | None = None
        self._is_out_of_step = self._is_signalled = False
        self._calling = threading.Lock()  # MPI may serve only one thread at a time

    @classmethod
    def of_whole_job(cls, patience: Callable[[], float]) -> "MpiRanks":
        """Rank 0 says how many seconds of silence are borne."""
        wire, for_watch, _, _, hosts = _world()
        ranks = cls(wire, range(wire.size), Watch(for_watch, hosts, 0))
        with ranks.failing_together():
            return cls(wire, range(wire.size), Watch(for_watch, hosts, ranks.from_leader(patience)))

    def from_leader(self, make: Callable[[], Value]) -> Value:
        outcome: Value | ChebyqmcError | None = None
        if self.leads:
            try:
                outcome = make()
            except ChebyqmcError as error:
                outcome = error
        self._wire.meet()
        return self._agreed(self._wire.announce(outcome))

    def _agreed(self, outcome: Value | ChebyqmcError) -> Value:
        if isinstance(outcome, ChebyqmcError):
            self.fail(outcome)
        return outcome

    def lead(self, make: Callable[[], Value], limits: Limits) -> Value:
        limits.held_by_other_ranks, self._holdings = self._neighbours.held_bytes, Holdings(self)
        if not self.leads:
            return self._agreed(super().lead(lambda: self._follow(limits), limits))
        limits.is_signalled_elsewhere = self._has_word_of_signal
        outcome: Value | ChebyqmcError
        try:
            outcome = super().lead(make, limits)
        except ChebyqmcError as error:
            if self._is_out_of_step:
                raise
            outcome = error
        self._tell(outcome)
        return self._agreed(outcome)

    def order(self, function: Callable[..., Value], *arguments: Any) -> Value:
        grace = current_flag().grace
        with undisturbed(), self._calling:
            self._give(self._holdings.write((function, arguments), grace, is_in_step=False))
            try:
                return function(self, *arguments)
            except Exception as error:
                self._is_out_of_step = error is not self._agreed_failure
                raise

    def call_replicas(self, owner: Any, method: Callable[..., Value], arguments: tuple, options: dict) -> Value:
        key, before = self._holdings.new_key(), owner if owner.replica_key else type(owner)
        contents = _call_replica, (key.number, before, owner.attributes_to_send(), method, arguments, options)
        with uninterrupted(), self._calling:
            self._give(self._holdings.write(contents, current_flag().grace, is_in_step=True))
            with on_every_rank(self.sharing_memory):
                value = self._work_in_step(lambda: method(owner, *arguments, **options))
            owner.replica_key = key
        return value

    def _give(self, order: Order) -> None:
        self._tell(order)
        self._is_out_of_step = True
        self._holdings.share(order, partial(one_copy_on_each_node, self._wire, self._node))
        self._is_out_of_step = False

    def _tell(self, message: Any) -> None:
        if self._is_out_of_step:
            raise CalculationError("memory ran out while the other ranks were waiting. Use more memory or nodes.")
        self._wire.meet()
        self._wire.announce(message)

    def _follow(self, limits: Limits) -> Any:
        """Until the leader sends its outcome."""
        while True:
            self._wire.meet(meanwhile=lambda: self._pass_on_signal(limits, self._numbers[:1]))
            if not isinstance(message := self._wire.announce(None), Order):
                self._holdings.objects.clear()
                return message
            self._holdings.share(message, partial(one_copy_on_each_node, self._wire, self._node))
            self._carry_out(message, limits)
            del message

    def _pass_on_signal(self, limits: Limits, numbers: Sequence[int]) -> None:
        if limits.signal:
            self._watch.tell_of_signal(numbers)

    def _carry_out(self, order: Order, limits: Limits) -> None:
        function, arguments = self._holdings.read(order)

        def work() -> None:
            if not order.is_in_step:
                with undisturbed(may_refuse=False):
                    function(self, *arguments)
                return
            try:
                with uninterrupted(may_refuse=False), on_every_rank(self.sharing_memory):
                    self._work_in_step(lambda: function(self._holdings.objects, *arguments))
            except MPI.Exception:
                raise
            except Exception:  # the leader has learnt of it by a vote
                pass

        try:
            work() if order.grace is None else limits.perform(work, order.grace)
        except (Stopped, LimitReached):
            pass  # the leader has been stopped too, and decides what follows
        except ChebyqmcError as error:
            if error is not self._agreed_failure:
                raise

    def _has_word_of_signal(self) -> bool:
        if not self._calling.acquire(blocking=False):
            return False
        try:
            return self._watch.has_word_of_signal()
        finally:
            self._calling.release()

    @contextmanager
    def _own_group(self, sizes: Sequence[int]) -> Iterator[tuple[int, "MpiRanks"]]:
        """With its number."""
        own = int(np.searchsorted(ends := np.cumsum(sizes), self.rank, side="right"))
        with self._wire.split(own) as wire:
            yield own, MpiRanks(wire, self._numbers[ends[own] - sizes[own] : ends[own]], self._watch)

    def side_by_side(self, sizes: Sequence[int], work: Callable[[int, Ranks], Value], limits: Limits) -> list[Value]:
        with self._own_group(sizes) as (own, group):
            value, leaders = work(own, group), [self._numbers[first] for first in np.cumsum(sizes) - sizes]
            self._wire.meet(meanwhile=lambda: self._pass_on_signal(limits, leaders))
        return list(chain.from_iterable(self.gather([value] * group.leads)))

    def in_groups(self, sizes: Sequence[int], work: Callable[[int, Ranks], Value]) -> list[Value | None]:
        self.gather(None)  # a vote, since the split has none
        with self._own_group(sizes) as (own, group):
            value, group.threads = None, self.threads
            try:
                with suppress(MemoryError, CalculationError), on_every_rank(group.sharing_memory):
                    value = group._work_in_step(lambda: work(own, group))
            except Stopped as stop:
                self._watch.tell_of_signal(self._numbers if stop.reason == "signal" else ())
                raise
        return list(chain.from_iterable(self.gather([value] * group.leads)))

    def heed_other_groups(self) -> None:
        self._is_signalled = self._is_signalled or self._watch.has_word_of_signal()
        if self._is_signalled:
            raise Stopped("signal")

    @contextmanager
    def stopping_together(self) -> Iterator[None]:
        if self.is_in_step:
            yield
            return
        with stoppable() as flag, suppress(Stopped):
            yield
        if flag.grace is not None:
            votes = self._wire.meet([flag.reason == reason for reason in REASONS])
            if any(votes):
                raise Stopped(REASONS[votes.index(1)])

    def fail(self, error: ChebyqmcError) -> NoReturn:
        self._agreed_failure = error
        raise error

    @contextmanager
    def failing_together(self) -> Iterator[None]:
        with self._watch.beating():
            try:
                yield
            except BaseException as error:
                if error is self._agreed_failure:  # every rank has it, so the leader alone reports it
                    if self.leads:
                        raise
                    raise SystemExit(error.exit_status) from None
                self._abort(error)

    def _abort(self, error: BaseException) -> None:
        number = self._numbers[self.rank]
        if isinstance(error, KeyboardInterrupt):
            MPI.COMM_WORLD.Abort(STOPPED_BY_SIGNAL)
        if isinstance(error, MPI.Exception):
            end_job(f"rank {number} has lost touch with another ({str(error).splitlines()[0].split(',')[0]})", number)
        if isinstance(error, ChebyqmcError):
            print(f"error on rank {number}: {error}", file=sys.stderr, flush=True)
        else:
            traceback.print_exc()
        time.sleep(_SECONDS_TO_FORWARD)  # on an abort, the launcher drops the output that it has not yet passed on
        MPI.COMM_WORLD.Abort(getattr(error, "exit_status", 1))


def _call_replica(
    replicas: dict[int, Any], key: int, before: Any, attributes: dict, method: Callable, arguments: tuple, options: dict
) -> None:
    """`before` is the replica so far, or the class of a new one."""
    replica: Any = object.__new__(before) if isinstance(before, type) else copy.copy(before)
    vars(replica).update(attributes)
    method(replica, *arguments, **options)
    replicas[key] = replica
