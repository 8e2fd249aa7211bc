"""The packed integrals (pq|rs) in other orbitals, a batch of rows at a time, so that no n^4 array exists.

The products are NumPy's. PySCF's wheels bring an old BLAS, which falls back on SSE on any newer processor.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from pyscf import ao2mo, lib

from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.core.machine import poll, require_memory
from chebyqmc.core.space import Floats

_BATCH = 2**27  # half-transformed integrals held at once: 1 GB
_GATHERED, _UNPACKED = 2**21, 2**17  # elements: of whole rows, and of matrices that stay in the cache


def packed_integrals(ao: Any, coefficients: Floats) -> Floats:
    """In real orbitals, from packed integrals, Cholesky vectors or a molecule."""
    if isinstance(ao, CholeskyVectors):
        return ao.packed(coefficients)
    functions, count = coefficients.shape
    pairs, old_pairs = _triangle(count), _triangle(functions)
    most_rows = _BATCH // old_pairs
    require_memory(8.0 * (_triangle(pairs) + min(pairs, most_rows) * old_pairs), f"the integrals of {count} orbitals")
    packed, start = np.empty(_triangle(pairs)), 0
    while start < count:
        ends = range(start + 2, count + 1)
        stop = max((end for end in ends if _triangle(end) - _triangle(start) <= most_rows), default=start + 1)
        below = np.ascontiguousarray(coefficients[:, :stop])
        rows = _from_packed(ao, below, start) if isinstance(ao, np.ndarray) else _from_molecule(ao, below, start)
        for pair, row in enumerate(rows, _triangle(start)):
            packed[_triangle(pair) : _triangle(pair + 1)] = row[: pair + 1]
        start = stop
    return packed


def _triangle(count: Any) -> Any:
    return count * (count + 1) // 2


def _from_molecule(mol: Any, below: Floats, start: int) -> Iterator[Floats]:
    """The row of each pair p >= q, for p from `start` on."""
    count = below.shape[1]
    require_memory(8.0 * (count - start) * count * _triangle(count), f"the integrals of {count} orbitals")
    batch = ao2mo.general(mol, (below[:, start:], below, below, below)).reshape(-1, _triangle(count))
    for p in range(start, count):  # PySCF packs the rows only when p and q run over the same orbitals
        yield from batch[(p - start) * count if start else _triangle(p) :][: p + 1]


def _from_packed(ao: Floats, below: Floats, start: int) -> Iterator[Floats]:
    """The same rows. Each reaches only to the pairs of its own p."""
    (functions, count), done = below.shape, 0
    p, q = (index[_triangle(start) :] for index in np.tril_indices(count))
    half, cells = np.empty((len(p), _triangle(functions))), q * (count - start) + p - start
    for rows in _whole_rows(ao, _triangle(functions)):
        own = [block.reshape(len(block), -1)[:, cells] for block in _turned(rows, below, below[:, start:])]
        half[:, done : done + len(rows)] = np.concatenate(own).T
        done += len(rows)
    for orbital in range(start, count):
        reached = below[:, : orbital + 1]
        for block in _turned(half[_triangle(orbital) - _triangle(start) :][: orbital + 1], reached, reached):
            yield from lib.pack_tril(block)


def _whole_rows(packed: Floats, pairs: int) -> Iterator[Floats]:
    """Of a symmetric matrix that is held as its lower triangle, many at a time."""
    step, starts = min(max(_GATHERED // pairs, 1), pairs), _triangle(np.arange(pairs))
    for first in range(0, pairs, step):
        last = min(first + step, pairs)
        rows, windows = np.empty((last - first, pairs)), np.lib.stride_tricks.sliding_window_view(packed, last - first)
        rows[:, first:] = windows[starts[first:] + first].T  # right only beyond the diagonal
        for pair, row in enumerate(rows, first):
            row[: pair + 1] = packed[starts[pair] :][: pair + 1]
        yield rows


def _turned(rows: Floats, left: Floats, right: Floats) -> Iterator[Floats]:
    """left^T X right, for the symmetric X that each row is the lower triangle of."""
    step, left, right = max(_UNPACKED // len(left) ** 2, 1), np.ascontiguousarray(left.T), np.ascontiguousarray(right)
    for first in range(0, len(rows), step):
        poll()
        matrices = lib.unpack_tril(rows[first : first + step])
        yield left @ (matrices.reshape(-1, len(right)) @ right).reshape(len(matrices), len(right), -1)
