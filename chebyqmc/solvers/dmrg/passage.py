"""How the operators of one bond are made from those of the bond before, in the tables that the kernel reads."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.basis import Basis

Kind = tuple[int, ...]  # the first five numbers of a piece


class Entries(NamedTuple):
    """Each adds `element` times its weight times an old operator to a new one. Both count within their groups."""

    new: Integers
    old: Integers
    weights: Floats
    element: float


class Passage(NamedTuple):
    """How the operators of one bond become those of the next.

    A piece is (old group, new group, electrons in the site's bra, in its ket, spin of the site's operator, first entry,
    entries, first source, sources, start in `matrices`). An entry adds its weight times a source to a target. If the
    piece has a range of sources, they are first multiplied by its matrix, and the entries name the rows of that.
    """

    pieces: Integers
    targets: Integers
    sources: Integers
    weights: Floats
    matrices: Floats
    groups: Basis  # of the new operators
    rightwards: bool

    def carry_squares(self, old: list[Floats], chances: list[float]) -> list[Floats]:
        """Roughly the squared norm of each new operator times the state, from that of each old one.

        The terms are taken to add without interference, and the site to hold 0, 1 or 2 electrons with these chances.
        """
        new = [np.zeros(size) for size in self.groups.sizes]
        for source, target, _, ket, _, first, count, lowest, width, start in self.pieces.tolist():
            entries, squares = slice(first, first + count), old[source]
            if width:
                squares = (
                    self.matrices[start : start + count * width].reshape(count, width) ** 2
                    @ squares[lowest : lowest + width]
                )
            new[target][self.targets[entries]] += (
                chances[ket] * self.weights[entries] ** 2 * squares[self.sources[entries]]
            )
        return new


def passage_of(kinds: Mapping[Kind, Sequence[Entries]], groups: Basis, rightwards: bool) -> Passage:
    """Most operators only pass a site, and are copied. The others are sums, and need a product of matrices."""
    dense: list[np.ndarray] = [np.zeros(1)]
    pieces, entries, entry_count, dense_count = [], [], 0, 1
    for kind, parts in kinds.items():
        new, old = (np.concatenate([part[column] for part in parts]) for column in (0, 1))
        weights, counts = np.concatenate([part.element * part.weights for part in parts]), np.bincount(new)
        if (is_copy := counts[new] == 1).any():
            entries.append((new[is_copy], old[is_copy], weights[is_copy]))
            pieces.append((*kind, entry_count, len(entries[-1][0]), 0, 0, 0))
            entry_count += len(entries[-1][0])
        if len(targets := np.flatnonzero(counts > 1)):
            rows, columns = (np.cumsum(counts > 1) - 1)[new[~is_copy]], old[~is_copy]
            first, width = int(columns.min()), int(np.ptp(columns)) + 1
            pieces.append((*kind, entry_count, len(targets), first, width, dense_count))
            entries.append((targets, np.arange(len(targets)), np.ones(len(targets))))
            dense.append(np.bincount(rows * width + columns - first, weights[~is_copy], len(targets) * width))
            entry_count, dense_count = entry_count + len(targets), dense_count + len(dense[-1])
    targets, sources, weights = (np.concatenate(column) for column in zip(*entries, strict=True))
    numbers = np.array(pieces, np.int64), targets.astype(np.int64), sources.astype(np.int64)
    return Passage(*numbers, weights, np.concatenate(dense), groups, rightwards)
