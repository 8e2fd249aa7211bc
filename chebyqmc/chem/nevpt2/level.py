"""NEVPT2 of one matrix product state at one bond dimension, a few products of an operator with the state at a time.

The outer classes need two products for each active orbital, and the classes i and r one for each core or virtual
orbital. The first level makes them all. Later ones sample the last kind, to see by what ratio each class has changed.
"""

import math
from typing import NamedTuple

import numpy as np

from chebyqmc.chem.nevpt2.active_vector import LESS, MORE
from chebyqmc.chem.nevpt2.outer_classes import Means, Outside, Sum, outer_classes
from chebyqmc.chem.nevpt2.surroundings import Singles
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.perturbers import ChainState

_CHANGES, _NAMES = (LESS, MORE), {MORE: "i", LESS: "r"}


class Level(NamedTuple):
    """`done` counts the products: those of the active orbitals, and then those of the `sample`."""

    sample: Integers
    chances: Floats  # that each had of being drawn
    done: int
    returned: Floats  # [change, w, x, y, z]: <E_wx O_yz>
    norms: Floats  # of each in the sample
    excesses: Floats

    @classmethod
    def begun(cls, size: int, chances: Floats, draws: Floats) -> "Level":
        """The `draws` stay the same from one level to the next, so a sample holds the one before."""
        sample = np.flatnonzero(draws < chances)
        return cls(sample, chances[sample], 0, np.zeros((2, *(size,) * 4)), *np.zeros((2, len(sample))))

    @property
    def left(self) -> int:
        return 2 * self.returned.shape[1] + len(self.sample) - self.done

    def advanced(self, state: ChainState, singles: Singles, count: int) -> "Level":
        returned, norms, excesses = (own.copy() for own in self[3:])
        for number in range(self.done, stop := self.done + min(count, self.left)):
            if (place := number - 2 * state.size) < 0:
                kind, z = divmod(number, state.size)
                returned[kind, ..., z] = _there_and_back(state, _CHANGES[kind], z)
            elif product := state.product(
                int(singles.changes[x := self.sample[place]]), singles.fock[x], singles.integrals[x]
            ):
                norms[place], excesses[place] = product.fitted.norm, product.fitted.norm * state.excess(product)
        return Level(self.sample, self.chances, stop, returned, norms, excesses)

    def energies(self, singles: Singles) -> Floats:
        """Of each in the sample."""
        gaps = singles.orbital_gaps[self.sample]
        return np.array(
            [Sum.of(*np.array(own)[:, None]).energy for own in zip(self.norms, self.excesses, gaps, strict=True)]
        )

    def outer_sums(self, state: ChainState, outside: Outside) -> dict[str, Sum]:
        return outer_classes(Means(state.h1e, state.eri, state.one, state.two, *self.returned), outside)

    def sampled_sums(self, singles: Singles, first: Floats) -> tuple[dict[str, Sum], float]:
        """The classes i and r, and their noise. `first` has the energy of every perturber at the first level."""
        sums, energies, variance = {}, self.energies(singles), 0.0
        for change, name in _NAMES.items():
            own = singles.changes[self.sample] == change
            now, before, chances = energies[own], first[self.sample[own]], self.chances[own]
            weights = (1 - chances) / chances  # of those that each stands for, beside itself
            ratio = (now @ weights) / (before @ weights) if before @ weights else now.sum() / (before.sum() or 1) or 1
            total = now.sum() + ratio * (first[singles.changes == change].sum() - before.sum())
            variance += float(((now - ratio * before) ** 2) @ (weights / chances))
            found = Sum.of(self.norms[own], self.excesses[own], singles.orbital_gaps[self.sample[own]])
            sums[name] = found._replace(energy=float(total))
        return sums, math.sqrt(variance)


def sampling_chances(first: Floats, count: float) -> Floats:
    """In proportion to the energies, for about so many in all. The largest are certain."""
    sizes, chances = abs(first), np.zeros(len(first))
    for _ in range(len(first)):
        is_certain = chances >= 1
        rest = sizes[~is_certain].sum()
        chances = np.where(is_certain, 1.0, np.minimum(sizes * (count - is_certain.sum()) / (rest or 1), 1))
        if ((chances >= 1) == is_certain).all():
            break
    return chances


def _there_and_back(state: ChainState, change: int, z: int) -> Floats:
    """[w, x, y]. The mean field's part of Phi needs only the density matrices, so just the rest is compressed."""
    unit, one, eri = np.eye(state.size), state.one, state.eri[z]
    field = state.h1e[z] + np.tensordot(eri, one) - np.einsum("qpa,pq", eri, one) / 2
    product = state.product(change, state.h1e[z] - field, eri)
    rest = state.overlaps(product).T if product else np.zeros(eri.shape)
    products = state.two + np.einsum("qr,ps->pqrs", unit, one)
    if change == MORE:
        return rest + 2 * one[:, :, None] * field - np.einsum("wxay,a", products, field)
    return rest + np.einsum("xy,vvw->wxy", unit, rest) / (np.trace(one) - 1) + products @ field
