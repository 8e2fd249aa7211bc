"""Making the file system fail, and making its permissions count for root too."""

import ctypes
import os
import sys
from contextlib import contextmanager
from pathlib import Path

import pytest

_AUDITED = {"open", "os.rename", "os.link", "os.remove", "os.mkdir", "os.chmod", "os.truncate", "fcntl.flock"}
_watchers = []


def _audit(event, arguments):
    """Python announces these operations before it does them, whichever function asked for them."""
    if _watchers and event in _AUDITED:
        _watchers[-1](event, arguments[0])


sys.addaudithook(_audit)


@contextmanager
def before_each_operation(folder, action):
    """Calls `action(operation, file's name)` before every operation on a file in `folder`. It may raise OSError."""
    busy = False

    def watch(operation, file):
        nonlocal busy
        if busy:
            return
        if isinstance(file, int):
            file = os.readlink(f"/proc/self/fd/{file}")
        if f"{(path := os.path.abspath(os.fsdecode(file)))}/".startswith(f"{folder}/"):
            busy = True
            try:
                action(operation, os.path.basename(path))
            finally:
                busy = False

    def announcing(name):
        function = getattr(os, name)
        return lambda descriptor, *rest: (watch(name, descriptor), function(descriptor, *rest))[1]

    with pytest.MonkeyPatch.context() as patch:
        for name in ("write", "fsync"):
            patch.setattr(os, name, announcing(name))
        _watchers.append(watch)
        try:
            yield
        finally:
            _watchers.pop()


@contextmanager
def permissions_enforced():
    """Root passes over permissions by two of Linux's capabilities, which this thread lays down for a while."""
    if os.geteuid():
        yield
        return
    if sys.platform != "linux":
        pytest.skip("root cannot be held to permissions here")
    libc, version_3, dac_override, dac_read_search = ctypes.CDLL(None), 0x20080522, 1, 2
    header, sets = (ctypes.c_uint32 * 2)(version_3, 0), (ctypes.c_uint32 * 6)()
    assert libc.capget(header, sets) == 0
    effective = sets[0]
    sets[0] &= ~(1 << dac_override | 1 << dac_read_search)
    assert libc.capset(header, sets) == 0
    try:
        yield
    finally:
        sets[0] = effective
        assert libc.capset(header, sets) == 0


def contents(folder, hidden=True):
    """Every file below `folder`, by its relative name."""
    files = (path for path in sorted(Path(folder).rglob("*")) if path.is_file())
    return {str(path.relative_to(folder)): path.read_bytes() for path in files if hidden or path.name[0] != "."}
