"""The operators on one side of a bond, as reduced matrix elements.

Each block is stored as [bra state, operator, ket state], for one group of operators and one pair of sectors. An element
is <S' M'|O_m|S M> over the Clebsch-Gordan coefficient, times ((2S' + 1) / (2S + 1))^(1/4). With that scale,

    H psi = sum over the operators of  left psi right^T

has no further factor. Adding a site multiplies by a 9j symbol, and by the fourth root of the multiplicities of the bra
and the ket before and after it.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from itertools import compress, repeat

import numpy as np
from numpy.typing import DTypeLike, NDArray

from chebyqmc._kernels.block_operators import add_diagonal, apply, enlarge, project
from chebyqmc.core.machine import poll, require_memory
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.dmrg.basis import Basis, Enlarged, Matrices, Sector, Site, Tensor
from chebyqmc.solvers.dmrg.layout import OperatorLayout, Share, shares_of
from chebyqmc.solvers.dmrg.passage import Passage


@dataclass(frozen=True)
class Operators:
    layout: OperatorLayout
    values: NDArray[np.floating]
    share: Share | None = None  # if they are divided

    @classmethod
    def at_an_end(cls, sectors: Iterable[Sector], groups: Basis, precision: DTypeLike) -> "Operators":
        """With one sector, or those of a bra and a ket that differ in charge."""
        return cls(OperatorLayout(Basis(dict.fromkeys(sectors, 1)), groups), np.ones(1, precision))

    def enlarged(self, states: Enlarged, passage: Passage, threads: int, share: Share | None = None) -> "Operators":
        layout = share.whole.only(share.is_own) if share else OperatorLayout(states.basis, passage.groups)
        require_memory(layout.size * self.values.itemsize, "the operators of DMRG")
        old, values = self._for_enlarging(states, share), np.zeros(layout.size, self.values.dtype)
        enlarge(old.layout, old.values, layout, values, states.places, passage, threads)
        return Operators(layout, values, share)

    def _for_enlarging(self, states: Enlarged, share: Share | None) -> "Operators":
        """With the bra sectors that lead to this rank's new ones, fetched from their owners."""
        if self.share is None:
            return self
        (ranks, owners, whole), reached = self.share, states.places[..., 0].reshape(len(states.places), -1)
        is_needed = np.ones((ranks.size, len(owners)), bool)
        if share:
            is_needed = (np.append(share.owners, -1)[reached] == np.arange(ranks.size)[:, None, None]).any(axis=2)
        layout, held = whole.only(is_needed[ranks.rank]), self.layout.rows_of(self.values)
        rows = layout.rows_of(values := np.empty(layout.size, self.values.dtype))
        outgoing = [np.concatenate([values[:0], *compress(held, needed)]) for needed in is_needed]
        incoming = [np.empty(layout.of_bras[owners == rank].sum(), values.dtype) for rank in range(ranks.size)]
        ranks.swap(outgoing, incoming)
        incoming[ranks.rank] = outgoing[ranks.rank]
        for sector, (owner, own) in enumerate(zip(owners, rows, strict=True)):
            own[:], incoming[owner] = np.split(incoming[owner], [layout.of_bras[sector]])
        return Operators(layout, values)

    def projected(self, kept: Matrices, threads: int) -> "Operators":
        """Onto new states, which are the columns of the matrices."""
        basis = Basis({sector: matrix.shape[1] for sector, matrix in kept.items()})
        layout, sectors = (
            OperatorLayout(basis, self.layout.groups),
            [self.layout.basis.number_of[one] for one in basis.size_of],
        )
        share = self.share and Share(self.share.ranks, self.share.owners[sectors], layout)
        layout = layout.only(share.is_own) if share else layout
        states = np.concatenate([kept[sector].ravel() for sector in basis.size_of], dtype=self.values.dtype)
        values, offsets = np.empty(layout.size, states.dtype), _offsets(self.layout.basis.sizes[sectors] * basis.sizes)
        project(self.layout, self.values, layout, values, states, np.array(sectors, np.int64), offsets, threads)
        return Operators(layout, values, share)

    def across(
        self, site: Site, tensor: Tensor, passage: Passage, threads: int, ranks: Ranks | None = None
    ) -> "Operators":
        """At the next bond, in the states that the site's tensor makes."""
        states = Enlarged(self.layout.basis, site, {right if site.rightwards else left for left, _, right in tensor})
        share = shares_of([OperatorLayout(states.basis, passage.groups)] * 2, ranks)[0] if ranks else None
        return self.enlarged(states, passage, threads, share).projected(states.stacked(tensor), threads)

    def blocks(self, group: Sector) -> dict[tuple[Sector, Sector], NDArray[np.floating]]:
        """Views, by the sectors of the bra and the ket."""
        basis, groups, found = self.layout.basis, self.layout.groups, {}
        starts, sectors = self.layout.starts[:, groups.number_of[group]], list(basis.size_of)
        for bra, ket in np.argwhere(starts >= 0).tolist():
            shape = basis.sizes[bra], groups.size_of[group], basis.sizes[ket]
            found[sectors[bra], sectors[ket]] = self.values[starts[bra, ket] :][: math.prod(shape)].reshape(shape)
        return found

    def reached_density(self, wavefunction: Matrices, weights: list[Floats]) -> Matrices:
        """The sum of w^2 O psi (O psi)^T over the operators, in this rank's sectors. The w are listed by group."""
        basis, groups, starts = self.layout.basis, self.layout.groups, self.layout.starts
        states = [wavefunction[sector].astype(self.values.dtype) for sector in basis.size_of]
        factors = [group.astype(self.values.dtype)[:, None] for group in weights]
        sums = [np.zeros((size, size)) for size in basis.sizes]
        for bra, group, ket in np.argwhere((starts >= 0) & [state.size > 0 for state in states]).tolist():
            poll()
            start, height, width = starts[bra, group, ket], len(states[bra]), len(states[ket])
            block = self.values[start : start + height * groups.sizes[group] * width]
            with np.errstate(invalid="ignore"):  # BLAS may raise the flag from lanes that it then discards
                images = (block.reshape(-1, width) @ states[ket]).reshape(height, len(factors[group]), -1)
            images = (images * factors[group]).reshape(height, -1)
            sums[bra] += images @ images.T
        return dict(compress(zip(basis.size_of, sums, strict=True), self.share.is_own if self.share else repeat(True)))


class BondMatrix:
    """H among the products of the states on either side of a bond. A vector holds one matrix for each sector."""

    def __init__(self, left: Operators, right: Operators, threads: int) -> None:
        self._sides, self._threads = (left.layout, left.values, right.layout, right.values), threads
        self._rows, self._columns, self._precision = left.layout.basis, right.layout.basis, left.values.dtype
        self._offsets = _offsets(self._rows.sizes * self._columns.sizes)
        self.ranks = left.share.ranks if left.share else Ranks()
        add_diagonal(*self._sides, diagonal := np.zeros(self._offsets[-1]), self._offsets)
        self.diagonal = self.ranks.merge(diagonal)

    def multiply(self, vector: Floats) -> Floats:
        image = np.zeros(len(vector), self._precision)
        apply(*self._sides, vector.astype(self._precision), image, self._offsets, self._threads)
        return self.ranks.merge(image).astype(float)

    def dense(self) -> Floats:
        return np.array([self.multiply(column) for column in np.eye(len(self.diagonal))])

    def product_of(self, left: Matrices, right: Matrices) -> Floats:
        """The vector left right^T."""
        vector = np.zeros(len(self.diagonal))
        for sector, block in self.matrices(vector).items():
            if sector in left and sector in right:
                block[:] = left[sector] @ right[sector].T
        return vector

    def matrices(self, vector: Floats) -> Matrices:
        """Views of it."""
        parts = zip(self._rows.size_of.items(), np.split(vector, self._offsets[1:-1]), strict=True)
        return {sector: part.reshape(height, self._columns.size_of[sector]) for (sector, height), part in parts}


def _offsets(sizes: Integers) -> Integers:
    return np.concatenate([[0], np.cumsum(sizes)])
