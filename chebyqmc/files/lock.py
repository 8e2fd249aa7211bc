"""Keeping other processes out of a result."""

import errno
import fcntl
import os
from contextlib import suppress
from pathlib import Path


def take_lock(path: Path) -> int:
    """The system drops the lock when its process dies, so a killed run blocks nobody."""
    while True:
        descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP):  # some cluster file systems have no locks
                return descriptor
            os.close(descriptor)
            raise
        with suppress(FileNotFoundError):  # else its last holder removed the file while we opened it
            if os.path.samestat(os.fstat(descriptor), path.stat()):
                return descriptor
        os.close(descriptor)
