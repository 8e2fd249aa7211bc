"""An object of which every rank has a replica, and whose long methods all of them carry out together."""

from collections.abc import Callable
from functools import cached_property, wraps
from typing import Any, ClassVar, Concatenate, ParamSpec, TypeVar

from chebyqmc.core.parallel.ranks import Ranks

Owner = TypeVar("Owner", bound="Replicated")
Given = ParamSpec("Given")
Value = TypeVar("Value")


class Replicated:
    """The first method that is `on_all_ranks` sends it to the other ranks, so until then it must be picklable.

    Each such call makes new replicas from shallow copies of the old ones. So a shallow copy of the leader's object may
    go on by itself, and may be thrown away. Only those methods may change it, except for the `led_attributes`.
    """

    led_attributes: ClassVar[tuple[str, ...]] = ()  # the leader sends these with every call
    replica_key: Any = None

    @property
    def ranks(self) -> Ranks:
        raise NotImplementedError

    def attributes_to_send(self) -> dict[str, Any]:
        if self.replica_key:
            return {name: getattr(self, name) for name in self.led_attributes}
        own = vars(self).items()
        return {name: value for name, value in own if not isinstance(getattr(type(self), name, None), cached_property)}


def on_all_ranks(method: Callable[Concatenate[Owner, Given], Value]) -> Callable[Concatenate[Owner, Given], Value]:
    """The leader calls it, and gets what its own call returns. An override needs this mark again."""

    @wraps(method)
    def call(owner: Owner, /, *arguments: Given.args, **options: Given.kwargs) -> Value:
        if owner.ranks.size == 1 or owner.ranks.is_in_step:
            return method(owner, *arguments, **options)
        return owner.ranks.call_replicas(owner, call, arguments, options)

    return call
