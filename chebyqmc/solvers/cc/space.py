"""The excitations within `truncation` of some reference, as tensors can hold them.

Orbitals in which the references differ are *active*. An excitation of a high level has few inactive orbitals, so its
tensor is made with a limit on those. That may still hold more than the space, and a mask picks the space out.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.space import Occupations, keys, pack
from chebyqmc.solvers.cc.tensors import ExcitationStrings, Limit, Numbers, TensorLayout

_OF_HAMILTONIAN = 2  # particles and holes that it creates at most: no limit is less


class Membership(NamedTuple):
    """Of one level. The strings fall into kinds that lie equally far from every reference."""

    hole_kinds: Numbers
    particle_kinds: Numbers
    is_inside: NDArray[np.bool_]  # [hole kind, particle kind]


class ClusterSpace:
    """If all single excitations are references, their level is held whole, and they make no orbital active."""

    def __init__(self, references: Occupations, truncation: int) -> None:
        self.references, self.truncation, primary = references, truncation, references[0]
        flips, filled = references ^ primary, primary.sum(axis=1)
        ranks = flips.sum(axis=(1, 2)) // 2
        has_singles = (ranks == 1).sum() == filled @ (primary.shape[1] - filled)
        self.whole_level = truncation + bool(has_singles)
        self._flips, self._ranks = (own[(ranks != 1) | ~has_singles] for own in (flips, ranks))
        self.active = self._flips.any(axis=0)
        most = min(int(primary.sum()), int((~primary).sum()))
        self.highest_reference = int(self._ranks.max())
        self.highest_level = max(min(int(ranks.max()) + truncation, most), 1)

    def limit(self, level: int) -> Limit:
        most = level if level <= self.whole_level else max(self.truncation, _OF_HAMILTONIAN)
        return Limit(most, most)

    @cached_property
    def is_closed(self) -> bool:
        """Whether undoing part of an excitation never leaves the space. The equations can then be linked."""
        references, primary = self.references, self.references[0]
        known = keys(pack(references))
        for spin, own in enumerate(primary):
            for hole in np.flatnonzero(own):
                emptied = references[~references[:, spin, hole]]
                which, particles = np.nonzero(emptied[:, spin] & ~own)
                lower = emptied[which]
                lower[:, spin, hole], lower[np.arange(len(lower)), spin, particles] = True, False
                if not np.isin(keys(pack(lower)), known).all():
                    return False
        return True

    def membership(self, layout: TensorLayout) -> Membership:
        sides = layout.holes.created, layout.particles.created
        if layout.shape.holes <= self.whole_level:
            alike = [np.zeros(len(one), np.int32) for one in sides]
            return Membership(alike[0], alike[1], np.ones((1, 1), bool))
        near = self._flips[abs(self._ranks - layout.shape.holes) <= self.truncation]
        (hole_kinds, to_holes, holes), (particle_kinds, to_particles, particles) = (
            _distances(strings, near) for strings in sides
        )
        is_reference = np.zeros((to_holes.shape[1], to_particles.shape[1]), np.float32)
        is_reference[holes, particles] = 1
        is_inside = np.zeros((len(to_holes), len(to_particles)), bool)
        for flips in range(2 * self.truncation + 1):
            is_inside |= (to_holes == flips) @ is_reference @ (to_particles <= 2 * self.truncation - flips).T > 0
        return Membership(hole_kinds, particle_kinds, is_inside)


def _distances(strings: ExcitationStrings, flips: Occupations) -> tuple[Numbers, NDArray, NDArray[np.intp]]:
    """The kind of each string, the orbitals by which each kind differs from each reference's string, and the latter."""
    side, half = strings.side, 32 * pack(flips[:0]).shape[1]
    active = side.bits[: side.active]
    theirs, owners = np.unique(flips[:, active // half, active % half], axis=0, return_inverse=True)
    inner = np.minimum(strings.members, side.active)
    _, first, kinds = np.unique(inner.view(f"V{2 * strings.length}"), return_index=True, return_inverse=True)
    shared = np.pad(theirs, ((0, 0), (0, 1))).T.astype(np.int8)[inner[first]].sum(axis=1)
    return kinds.ravel().astype(np.int32), strings.length + theirs.sum(axis=1) - 2 * shared, owners.ravel()
