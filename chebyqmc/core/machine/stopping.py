"""How work that is under way is asked to stop. cython_ext/core/base/stopping.pxd has the kernels' side.

Each piece of work that `Limits.perform` runs has a flag. Kernels and long Python loops poll it, and raise `Stopped`.
"""

import ctypes
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager

REASONS = ("signal", "wall_time", "memory")


class Stopped(BaseException):
    """Like KeyboardInterrupt, it passes through a library's `except Exception`."""

    def __init__(self, reason: str = "") -> None:
        super().__init__(reason)
        self.reason = reason


class Flag:
    """`grace` is how many seconds past the wall time the work may take. None marks work that nothing stops."""

    def __init__(self, grace: float | None = None) -> None:
        self.grace, self._reason = grace, ""
        self._cell = ctypes.c_int(0)
        self.address = ctypes.addressof(self._cell)
        self.hands_off = threading.Lock()  # held while the work may stop only where it polls

    @property
    def reason(self) -> str:
        return self._reason

    def raise_for(self, reason: str) -> None:
        self._reason, self._cell.value = reason, 1


class _Asking(Flag):
    def __init__(self, ask: Callable[[], str]) -> None:
        super().__init__()
        self._ask = ask

    @property
    def reason(self) -> str:
        return self._ask()


_NEVER_RAISED = Flag()


class _ThisThread(threading.local):
    own = _NEVER_RAISED  # the flag of the work that it does
    polled = _NEVER_RAISED


_thread = _ThisThread()


def current_flag() -> Flag:
    return _thread.polled


def poll() -> None:
    if reason := _thread.polled.reason:
        raise Stopped(reason)


def work_under(flag: Flag) -> None:
    _thread.own = _thread.polled = flag


@contextmanager
def _polling(flag: Flag) -> Iterator[None]:
    before, _thread.polled = _thread.polled, flag
    try:
        yield
    finally:
        _thread.polled = before


@contextmanager
def stopping_when(reason: Callable[[], str]) -> Iterator[None]:
    """For Python code that no other thread watches: each poll asks for the reason."""
    with _polling(_Asking(reason)):
        yield


@contextmanager
def undisturbed(may_refuse: bool = True) -> Iterator[None]:
    """For work that ranks do in step, or that changes its data in place. It stops only within `stoppable`.

    If it `may_refuse`, it does not begin once the flag is raised.
    """
    if _thread.polled is _NEVER_RAISED:
        yield
        return
    with _thread.own.hands_off:
        if may_refuse:
            poll()
        with _polling(_NEVER_RAISED):
            yield


@contextmanager
def uninterrupted(may_refuse: bool = True) -> Iterator[None]:
    """The same, but it stops at any poll."""
    flag = _thread.polled
    with undisturbed(may_refuse), _polling(flag):
        yield


@contextmanager
def stoppable() -> Iterator[Flag]:
    with _polling(_thread.own):
        yield _thread.own
