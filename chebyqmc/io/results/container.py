"""The HDF5 file of a checkpoint: a state in JSON and named arrays, under one checksum."""

import errno
import hashlib
import json
from collections import deque
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import NDArray

from chebyqmc import __version__
from chebyqmc.core.machine import Stopped, poll
from chebyqmc.errors import CalculationError, InputError
from chebyqmc.io.files import AtomicFile
from chebyqmc.io.results.migration import divided_arrays
from chebyqmc.solvers.base import Arrays

FORMAT = "chebyqmc checkpoint"
# Format 1 lacks initiator_is_free and the trend, whose defaults make a run go on as it did.
# Format 2 lacks the occupations, the spin penalty, the bound and the measured settings; their defaults do the same.
# Format 3 has one part, and does not name its solver: see migration.py.
FORMAT_VERSION = 4
_BLOCK_ROWS, _BLOCK_BYTES = 1 << 20, 1 << 25


class Writer:
    def __init__(self, path: Path, state: dict[str, Any], arrays: Arrays, fingerprint: str, cleanup: ExitStack) -> None:
        self._stream = cleanup.enter_context(AtomicFile(path))
        self._file = file = cleanup.enter_context(h5py.File(self._stream, "w"))
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION, program=np.bytes_(__version__))
        file.attrs["fingerprint"] = np.bytes_(fingerprint)
        text = json.dumps({"arrays": list(arrays), **state})
        file["state"] = np.bytes_(text)
        self._digest = hashlib.sha256(text.encode())
        for name, array in arrays.items():
            compression = "lzf" if "hamiltonian/eri" in name else None
            self._add(file.create_dataset(name, array.shape, array.dtype, compression=compression), [array])

    def add(self, name: str, shape: tuple[int, ...], dtype: np.dtype, pieces: Iterable[NDArray]) -> None:
        pieces = iter(pieces)
        try:
            self._add(self._file.create_dataset(name, shape, dtype), pieces)
        except Stopped:
            deque(pieces, maxlen=0)  # the other ranks wait until theirs are taken
            raise

    def _add(self, dataset: h5py.Dataset, pieces: Iterable[NDArray]) -> None:
        """In blocks, each of which reaches the disk before the next, so that no wait is long."""

        def written() -> Iterator[NDArray]:
            first = 0
            for piece in pieces:
                rows = max(_BLOCK_BYTES // max(piece[:1].nbytes, 1), 1)
                for block in (piece[start : start + rows] for start in range(0, len(piece), rows)):
                    dataset[first : first + len(block)] = block
                    first += len(block)
                    if len(block) == rows:
                        self._stream.synchronise()
                    yield block

        _add_to_digest(self._digest, dataset.shape, dataset.dtype, written())

    def finish(self) -> AtomicFile:
        self._file.attrs["sha256"] = np.bytes_(self._digest.hexdigest())
        self._file.close()
        self._stream.finish()
        return self._stream


@contextmanager
def opened(path: Path) -> Iterator[h5py.File]:
    """HDF5 is given a stream. By name it would lock the file, and clash with a notebook that holds it open."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} is in checkpoint format {version}, and this chebyqmc reads up to {FORMAT_VERSION}. "
                    "Upgrade chebyqmc."
                )
            yield file
    except MemoryError:
        raise CalculationError(f"memory ran out while reading {path}. Resume with more memory.") from None
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a damaged address is invalid
            raise InputError(f"cannot read {path}: {error.strerror}. Check its permissions.") from None
        raise InputError(
            f"{path} is damaged, or is no chebyqmc checkpoint. Restore a copy, or start again with --overwrite; "
            "`chebyqmc analyse` still reads the CSV."
        ) from None


def _add_to_digest(digest: Any, shape: tuple[int, ...], dtype: np.dtype, pieces: Iterable[NDArray]) -> None:
    digest.update(f"{dtype.str}{shape}".encode())
    for piece in pieces:
        poll()
        digest.update(np.ascontiguousarray(piece).data)


def verified_contents(file: h5py.File) -> tuple[dict[str, Any], Arrays]:
    """All but the arrays that are divided among the ranks, which are only checked."""
    text = file["state"][()]
    state, digest = json.loads(text), hashlib.sha256(text)
    for dataset in (file[name] for name in state["arrays"] + divided_arrays(state)):
        blocks = (dataset[first : first + _BLOCK_ROWS] for first in range(0, len(dataset), _BLOCK_ROWS))
        _add_to_digest(digest, dataset.shape, dataset.dtype, blocks)
    if file.attrs["sha256"].decode() != digest.hexdigest():
        raise ValueError("the checksum differs")
    return state, {name: file[name][()] for name in state["arrays"]}
