"""Where the blocks of the operators lie, and which rank holds them.

Ranks divide large operators by their bra sectors, as threads do, and so any number of them gives the same bits.
"""

import copy
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import plus
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.space import Integers
from chebyqmc.solvers.dmrg.basis import Basis

_WORTH_RANKS = 1 << 20  # elements
_TO_MOVE = 100  # multiplications, that cost as much as making and reading an element


class OperatorLayout:
    """`starts` is [bra sector, group, ket sector]: the place of a block among the values, or -1."""

    def __init__(self, basis: Basis, groups: Basis) -> None:
        self.basis, self.groups = basis, groups
        bra, ket, rank = basis.spins[:, None, None], basis.spins, groups.spins[:, None]
        allowed = basis.charges[:, None, None] == plus(groups.charges[:, None], basis.charges)
        allowed &= (abs(bra - ket) <= rank) & (rank <= bra + ket)
        allowed &= (basis.sizes[:, None, None] > 0) & (basis.sizes > 0)
        bras, members, kets = np.nonzero(allowed)
        sizes = basis.sizes[bras] * groups.sizes[members] * basis.sizes[kets]
        self.starts, self.size = np.full(allowed.shape, -1, np.int64), int(sizes.sum())
        self.starts[bras, members, kets] = np.cumsum(sizes) - sizes
        self.of_bras = np.bincount(bras, sizes, len(basis.sizes)).astype(np.int64)  # their elements

    def only(self, is_held: NDArray[np.bool_]) -> "OperatorLayout":
        """With the blocks of some bra sectors."""
        part, left_out = copy.copy(self), np.cumsum(self.of_bras * ~is_held)[:, None, None]
        part.starts = np.where((self.starts >= 0) & is_held[:, None, None], self.starts - left_out, -1)
        part.of_bras = self.of_bras * is_held
        part.size = int(part.of_bras.sum())
        return part

    def rows_of(self, values: NDArray[np.floating]) -> list[NDArray[np.floating]]:
        """Views of the blocks of each bra sector."""
        return np.split(values, np.cumsum(self.of_bras)[:-1])


class Share(NamedTuple):
    """Who holds each bra sector of the `whole` layout."""

    ranks: Ranks
    owners: Integers
    whole: OperatorLayout

    @property
    def is_own(self) -> NDArray[np.bool_]:
        return self.owners == self.ranks.rank


def shares_of(sides: Sequence[OperatorLayout], ranks: Ranks) -> Sequence[Share | None]:
    """For the two sides of a bond. The costliest sector that is left goes to the rank with the least to do."""
    left, right = sides
    if ranks.size == 1 or left.size + right.size < _WORTH_RANKS:
        return None, None
    work = left.of_bras * (right.basis.sizes + _TO_MOVE) + right.of_bras * (left.basis.sizes + _TO_MOVE)
    owners, taken = np.zeros(len(work), np.int64), np.zeros(ranks.size)
    for sector in np.argsort(-work, kind="stable"):
        owners[sector] = taken.argmin()
        taken[owners[sector]] += work[sector]
    return [Share(ranks, owners, side) for side in sides]
