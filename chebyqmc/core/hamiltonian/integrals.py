"""The two-electron integrals (pq|rs), behind an interface that does not assume that they are all in memory.

They are real, and addressed by unordered pairs of orbitals, as PySCF packs them. Lz orbitals have only fourfold
symmetry, but they fit this eightfold layout: of (pq|rs) and (qp|rs), either the two are equal or Lz conservation
forbids one. The cell holds the allowed one, and `Hamiltonian.coulomb` applies m_p + m_r = m_q + m_s.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from typing import ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from chebyqmc.core.machine import poll, require_memory

ALPHA, BETA = 0, 1

Packed = tuple[NDArray[np.float64], ...]  # restricted: (eightfold,); else (aa eightfold, bb eightfold, ab[pq, rs])


def pair_index(p: ArrayLike, q: ArrayLike) -> NDArray[np.int64]:
    """Position of the unordered pair (p, q) in a packed lower triangle."""
    high, low = np.maximum(p, q).astype(np.int64), np.minimum(p, q)
    return high * (high + 1) // 2 + low


class Integrals(ABC):
    """A form of the integrals needs only the three abstract members. It may speed up the others."""

    @property
    @abstractmethod
    def pairs(self) -> int:
        """How many unordered pairs of orbitals there are."""

    @property
    @abstractmethod
    def restricted(self) -> bool: ...

    @abstractmethod
    def between(self, left: ArrayLike, right: ArrayLike, spins: tuple[int, int]) -> NDArray[np.float64]:
        """(left|right) for broadcast arrays of `pair_index`, with the spin of each side."""

    def rows(self, kept: NDArray[np.int64] | None = None) -> Iterator[tuple[int, int, NDArray[np.float64]]]:
        """(block, pair, its row) in the order of `Packed`, among all pairs or among those `kept` as (spin, k)."""
        kept = np.tile(np.arange(self.pairs), (2, 1)) if kept is None else kept
        for block, (one, other) in enumerate(
            [(ALPHA, ALPHA), (BETA, BETA), (ALPHA, BETA)][: 1 if self.restricted else 3]
        ):
            for row, pair in enumerate(kept[one].tolist()):
                poll()
                yield block, row, self.between(pair, kept[other, : row + 1 if one == other else None], (one, other))

    def among(self, kept: NDArray[np.int64] | None) -> "DenseIntegrals":
        """Those of some pairs, which are given as (spin, k), or of all."""
        count = self.pairs if kept is None else kept.shape[1]
        shapes = (
            [(count * (count + 1) // 2,)] if self.restricted else [*[(count * (count + 1) // 2,)] * 2, (count,) * 2]
        )
        require_memory(8.0 * sum(np.prod(shape) for shape in shapes), "the integrals")
        dense = DenseIntegrals(tuple(np.empty(shape) for shape in shapes))
        for block, row, values in self.rows(kept):
            dense.row(block, row)[:] = values
        return dense

    def packed(self) -> Packed:
        """All of them at once, as the kernels of determinants read them."""
        return self.among(None).blocks


@dataclass(frozen=True)
class DenseIntegrals(Integrals):
    blocks: Packed
    shared_arrays: ClassVar[str] = "blocks"  # the ranks of a node hold one copy

    @property
    def pairs(self) -> int:
        return math.isqrt(2 * len(self.blocks[0]))

    @property
    def restricted(self) -> bool:
        return len(self.blocks) == 1

    def between(self, left: ArrayLike, right: ArrayLike, spins: tuple[int, int]) -> NDArray[np.float64]:
        if self.restricted or spins[0] == spins[1]:
            return self.blocks[0 if self.restricted else spins[0]][pair_index(left, right)]
        rows, columns = (left, right) if spins[0] == ALPHA else (right, left)
        return self.blocks[2][np.asarray(rows), np.asarray(columns)]

    def row(self, block: int, pair: int) -> NDArray[np.float64]:
        """A view. Within one spin it ends at the diagonal."""
        return self.blocks[block][pair] if block == 2 else self.blocks[block][pair * (pair + 1) // 2 :][: pair + 1]

    def rows(self, kept: NDArray[np.int64] | None = None) -> Iterator[tuple[int, int, NDArray[np.float64]]]:
        if kept is not None:
            return super().rows(kept)
        return ((block, pair, self.row(block, pair)) for block in range(len(self.blocks)) for pair in range(self.pairs))

    def packed(self) -> Packed:
        return self.blocks
