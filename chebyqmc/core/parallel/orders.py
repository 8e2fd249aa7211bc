"""How an order travels. What the other ranks hold already is named by its key, and is not sent again."""

import io
import pickle
import weakref
from collections.abc import Callable
from itertools import count
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.parallel.ranks import Ranks

_WORTH_SHARING = 1 << 20  # bytes
_OUR_RANKS = -1
_keys = count()


class Key:
    """It names something on the other ranks. When the leader lets go of it, so do they, with the next order."""

    def __init__(self, dropped: list[int]) -> None:
        self.number = next(_keys)
        weakref.finalize(self, dropped.append, self.number)


class Order(NamedTuple):
    text: bytes  # a pickle of the function and its arguments
    buffers: list[NDArray]
    shared: list[tuple[int, tuple[int, ...]]]  # the key and the shape of each array that follows the order
    dropped: list[int]
    grace: float | None  # None for work that nothing stops
    is_in_step: bool


class Holdings:
    """What one rank keeps for later orders. The leader has only the keys, since it uses its own objects.

    An object with a `replica_key` is named by that. If its class has `shared_arrays`, that names an attribute with a
    tuple of arrays, of which each node holds one copy.
    """

    def __init__(self, ranks: Ranks) -> None:
        self._ranks, self.objects = ranks, dict[int, Any]()
        self._dropped: list[int] = []
        self._shared: dict[int, Key] = {}  # by the id of an array
        self._to_share: list[tuple[Any, int, Key]] = []  # the owner of an array, and its place among the owner's

    def new_key(self) -> Key:
        return Key(self._dropped)

    def write(self, contents: Any, grace: float | None, is_in_step: bool) -> Order:
        stream, buffers, self._to_share = io.BytesIO(), list[pickle.PickleBuffer](), []
        pickler = _Pickler(stream, 5, buffer_callback=buffers.append)
        pickler.name_of, pickler.waiting = self._name_of, {}
        pickler.dump(contents)
        dropped = [self._dropped.pop() for _ in range(len(self._dropped))]
        shared = [(key.number, _arrays_of(owner)[place].shape) for owner, place, key in self._to_share]
        arrays = [np.frombuffer(buffer.raw(), np.uint8) for buffer in buffers]
        return Order(stream.getvalue(), arrays, shared, dropped, grace, is_in_step)

    def _name_of(self, thing: Any, waiting: dict[int, Key]) -> int | None:
        if thing is self._ranks:
            return _OUR_RANKS
        if isinstance(thing, np.ndarray):
            key = self._shared.get(id(thing)) or waiting.get(id(thing))
            return key.number if key else None
        if hasattr(type(thing), "shared_arrays"):
            for place, array in enumerate(_arrays_of(thing)):
                if array.nbytes >= _WORTH_SHARING and id(array) not in self._shared | waiting:
                    waiting[id(array)] = self.new_key()
                    self._to_share.append((thing, place, waiting[id(array)]))
        key = thing.replica_key if hasattr(type(thing), "replica_key") else None
        return key.number if key else None

    def share(self, order: Order, copy_of: Callable[[tuple[int, ...], NDArray | None], NDArray]) -> None:
        """On every rank. The leader's objects give up their own arrays for the node's."""
        for number in order.dropped:
            self.objects.pop(number, None)
        if not self._ranks.leads:
            self.objects |= {number: copy_of(shape, None) for number, shape in order.shared}
        while self._to_share:
            owner, place, key = self._to_share.pop(0)
            arrays = list(_arrays_of(owner))
            arrays[place] = copy = copy_of(arrays[place].shape, arrays[place])
            object.__setattr__(owner, owner.shared_arrays, tuple(arrays))
            self._shared[id(copy)] = key
            weakref.finalize(copy, self._shared.pop, id(copy), None)

    def read(self, order: Order) -> Any:
        unpickler = _Unpickler(io.BytesIO(order.text), buffers=[buffer.data for buffer in order.buffers])
        unpickler.objects = self.objects | {_OUR_RANKS: self._ranks}
        return unpickler.load()


def _arrays_of(owner: Any) -> tuple[NDArray, ...]:
    return getattr(owner, owner.shared_arrays)


class _Pickler(pickle.Pickler):
    name_of: Callable[[Any, dict[int, Key]], int | None]
    waiting: dict[int, Key]  # the arrays that this order is the first to name

    def persistent_id(self, thing: Any) -> int | None:
        return self.name_of(thing, self.waiting)


class _Unpickler(pickle.Unpickler):
    objects: dict[int, Any]

    def persistent_load(self, number: int) -> Any:
        return self.objects[number]
