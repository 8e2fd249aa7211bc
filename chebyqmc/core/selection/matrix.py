"""H among a list of stored determinants."""

import math

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc._kernels.sparse_hamiltonian import SparseHamiltonian
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection.shares import among
from chebyqmc.core.selection.strings import index_pairs
from chebyqmc.core.space import Bits, Floats

_MOST_REPEATS = 2  # of a column in a row: by a determinant and by its mirror image


class SelectedMatrix:
    """It acts on normalised vectors: each entry is a determinant's coefficient times the root of its multiplicity."""

    def __init__(self, elements: MatrixElements, dets: Bits, threads: int = 1, ranks: Ranks | None = None) -> None:
        """Each of the `ranks` holds some of the rows, if there are many. They all pass it the same vectors."""
        self.ranks = ranks = among(ranks, len(dets))
        share = ranks.share(len(dets))
        described = elements.describe(dets[share.start : share.stop])
        self.diagonal, self.multiplicity = (ranks.concatenate(described[name]) for name in ("diagonal", "multiplicity"))
        del described
        index = index_pairs(dets, self.multiplicity, ranks)
        self._off_diagonal = own = SparseHamiltonian(elements, index, threads, ranks.rank, ranks.size)
        entries, largest = zip(*ranks.gather((own.entries, own.largest)), strict=True)
        self.entries, self._largest = 2 * sum(entries), max(largest)  # off the diagonal, on both sides of it

    def multiply(self, vector: Floats) -> Floats:
        """The sums are in whole numbers of 64 bits, whose unit follows from a bound on them."""
        bound = _MOST_REPEATS * self._largest * float(abs(vector).sum())
        unit = 2.0 ** (math.frexp(max(bound, 1e-200))[1] - 62)
        return unit * self.ranks.merge(self._off_diagonal.multiply(vector / unit)) + self.diagonal * vector

    def dense(self) -> Floats:
        """This and the next need the whole matrix on one rank."""
        (values, columns, starts), size = self._off_diagonal.lower_triangle(), len(self.diagonal)
        cells = np.repeat(np.arange(size) * size, np.diff(starts)) + columns
        lower = np.bincount(cells, values, size * size).reshape(size, size)
        return lower + lower.T + np.diag(self.diagonal)

    def on_stored_amplitudes(self) -> tuple[NDArray[np.float32], NDArray[np.int32], NDArray[np.int64]]:
        """The off-diagonal part as (values, columns, row starts), for amplitudes that are sums over a pair."""
        lower = sparse.csr_array(self._off_diagonal.lower_triangle(), shape=(len(self.diagonal),) * 2)
        matrix, root = sparse.csr_array(lower + lower.T), np.sqrt(self.multiplicity).astype(np.float32)
        values = matrix.data * np.repeat(root, np.diff(matrix.indptr)) / root[matrix.indices]
        return values, matrix.indices.astype(np.int32, copy=False), matrix.indptr.astype(np.int64)
