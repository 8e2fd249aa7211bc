"""Files as such: reading users' text, locking, and replacing a file whole or not at all."""

from chebyqmc.files.atomic import AtomicFile, write_atomically
from chebyqmc.files.lock import take_lock
from chebyqmc.files.text import read_text

__all__ = ["AtomicFile", "read_text", "take_lock", "write_atomically"]
