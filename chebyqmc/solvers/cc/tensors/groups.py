"""The hole strings in groups, which are what the ranks share out. They depend on the strings alone.

A group has strings of one charge, so that its rows share their places, and under spin flip it has their images too.
"""

from typing import NamedTuple

import numpy as np

from chebyqmc.core.hamiltonian import minus, twice_ms
from chebyqmc.core.space import Integers
from chebyqmc.solvers.cc.tensors.layout import StringPairs
from chebyqmc.solvers.cc.tensors.strings import starts_of_runs

_MOST_GROUPS, _ENOUGH_GROUPS, _USUAL_SIZE = 64, 32, 6


class Groups(NamedTuple):
    numbers: Integers  # of each pair, as [open string, created string] flattened
    is_image: Integers  # 1 for the second of two mirror images
    total: int

    def about(self, count: int) -> "Groups":
        """For the work of a product: these joined into at most so many, or with the images apart if they are few."""
        is_parted = min(count, _ENOUGH_GROUPS) > self.total and self.is_image.any()
        numbers, own = (2 * self.numbers + self.is_image, 2 * self.total) if is_parted else (self.numbers, self.total)
        return self._replace(numbers=numbers * min(count, own) // own, total=min(count, own))


def groups_of(pairs: StringPairs) -> Groups:
    first, second = pairs.created, pairs.opened
    opened, created = (index.ravel() for index in np.indices((len(second), len(first))))
    charges, own = minus(first.charges[created], second.charges[opened]), np.arange(len(created))
    leading = own
    if first.side.mirrors is not None:
        image = second.images[0][opened].astype(np.int64) * len(first) + first.images[0][created]
        leading = np.where(twice_ms(charges) == 0, np.minimum(own, image), np.where(twice_ms(charges) > 0, own, image))
    listed = np.flatnonzero(leading == own)
    listed = listed[np.argsort(charges[listed], kind="stable")]
    size = max(-(-len(listed) // _MOST_GROUPS), min(_USUAL_SIZE, len(listed) // _ENOUGH_GROUPS), 1)
    starts = starts_of_runs(charges[listed])
    lengths = np.diff(starts, append=len(listed))
    counts, classes = -(-lengths // size), np.repeat(np.arange(len(starts)), lengths)
    within = (np.arange(len(listed)) - starts[classes]) * counts[classes] // lengths[classes]
    numbers = np.zeros(len(own), np.int64)
    numbers[listed] = (np.cumsum(counts) - counts)[classes] + within
    return Groups(numbers[leading], (leading != own).astype(np.int64), int(counts.sum()))
