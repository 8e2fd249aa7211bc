"""How the ranks share the work on a list of determinants, so that the results do not depend on their number."""

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.space import Bits, Floats, digests, keys, spin_strings

WORTH_RANKS = 2000  # determinants
_CHUNK, _ALIGNED, _SAMPLED = 8192, 64, 4096  # elements of a vector; and keys, for the bounds of a sort


def among(ranks: Ranks | None, count: int) -> Ranks:
    """Those that share the work on so many determinants."""
    return (ranks or Ranks()).if_worthwhile(count > WORTH_RANKS)


def configuration_lots(dets: Bits, count: int) -> NDArray[np.int32]:
    """One of so many for each determinant, which is the same for all of its configuration."""
    alpha, beta = spin_strings(dets)
    mixed = digests(np.hstack([alpha | beta, alpha & beta, alpha ^ beta]))
    return ((mixed >> np.uint64(20)) % np.uint64(count)).astype(np.int32)


def own_range(numbers: NDArray, ranks: Ranks) -> NDArray[np.intp]:
    """The places of those that this rank sorts. Each rank's numbers are below the next one's."""
    sample = np.sort(numbers[:: len(numbers) // _SAMPLED + 1])
    low, high = (sample[min(len(sample) * (ranks.rank + k) // ranks.size, len(sample) - 1)] for k in (0, 1))
    return np.flatnonzero(((numbers >= low) | ranks.leads) & ((numbers < high) | (ranks.rank + 1 == ranks.size)))


def _leading_bytes(dets: Bits) -> NDArray[np.uint64]:
    """They sort as the keys do."""
    return dets[:, 0] if dets.shape[1] == 1 else dets[:, 0].byteswap()


def order_of(values: NDArray, ranks: Ranks) -> NDArray[np.intp]:
    """That which sorts distinct numbers, or distinct determinants by their keys."""
    leading, sortable = (values, values) if values.ndim == 1 else (_leading_bytes(values), keys(values))
    if ranks.size == 1:
        return np.argsort(sortable)
    own = own_range(leading, ranks)
    return ranks.concatenate(own[np.argsort(sortable[own])])


def distinct_in_order(strings: Bits, ranks: Ranks) -> tuple[NDArray[np.intp], NDArray[np.int32]]:
    """The first place of each distinct one, by their keys, and the number of every one among those."""
    own = own_range(_leading_bytes(strings), ranks) if ranks.size > 1 and len(strings) else slice(None)
    _, first, numbers = np.unique(keys(strings[own]), return_index=True, return_inverse=True)
    if isinstance(own, slice):
        return first, numbers.astype(np.int32)
    every = np.zeros(len(strings), np.int32)
    every[own] = numbers + sum(ranks.gather(len(first))[: ranks.rank])
    return ranks.concatenate(own[first]), ranks.merge(every)


class Chunks:
    """A long vector in chunks of one length, of which each rank holds some. Sums go chunk by chunk, in their order."""

    def __init__(self, size: int, ranks: Ranks | None = None) -> None:
        self._size, self._count = size, -(-size // _CHUNK)
        self._ranks = (ranks or Ranks()).if_worthwhile(self._count > 1)
        self._own = self._ranks.share(self._count)
        self.shape = len(self._own), size if self._count == 1 else -(-size // (self._count * _ALIGNED)) * _ALIGNED

    def cut(self, vectors: Floats) -> Floats:
        """(..., element) -> (..., own chunk, element)"""
        own, room = vectors[..., self._own.start * self.shape[1] : self._own.stop * self.shape[1]], np.prod(self.shape)
        if own.shape[-1] < room:
            own = np.concatenate([own, np.zeros((*own.shape[:-1], room - own.shape[-1]))], axis=-1)
        return own.reshape(*own.shape[:-1], *self.shape)

    def joined(self, vector: Floats) -> Floats:
        return self._ranks.concatenate(vector).reshape(-1)[: self._size]

    def dots(self, vectors: Floats, vector: Floats) -> Floats:
        if self._count == 1:
            return vectors[:, 0] @ vector[0]
        return self._ranks.concatenate((vectors.swapaxes(0, 1) @ vector[..., None])[..., 0]).sum(axis=0)

    def norm(self, vector: Floats) -> float:
        return float(self.dots(vector[None], vector)[0]) ** 0.5

    def mixed(self, weights: Floats, vectors: Floats) -> Floats:
        """One mixture for each row of the weights."""
        mixtures = np.empty((len(weights), *self.shape))
        np.matmul(weights, vectors.swapaxes(0, 1), out=mixtures.swapaxes(0, 1))
        return mixtures
