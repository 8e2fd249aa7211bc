"""J and K for the hundreds of determinants that a search tries, as products with small matrices.

In symmetry-adapted functions a density has elements only on the pairs of one or two irreps. The integrals between those
pairs form the supermatrices of Raffenetti, Chem. Phys. Lett. 20, 335 (1973), which fit in the cache.
"""

from functools import cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto

from chebyqmc.chem.orbitals.transformation import packed_integrals
from chebyqmc.core.hamiltonian import pair_index
from chebyqmc.core.machine import require_memory
from chebyqmc.core.space import Floats

_FEWEST_FUNCTIONS, _MOST_PAIRS = 40, 2000  # of one irrep. Outside these, the plain integrals are as fast
_NOTHING = 1e-12


class _Block(NamedTuple):
    """The pairs p >= q of one irrep, and what acts on the symmetric or the antisymmetric part of a density there."""

    p: NDArray[np.intp]
    q: NDArray[np.intp]
    coulomb: Floats | None
    exchange: Floats


def would_pay(mol: gto.Mole, eri: object) -> bool:
    if not (mol.symmetry and isinstance(eri, np.ndarray) and mol.nao >= _FEWEST_FUNCTIONS):
        return False
    return bool((np.bincount(_irreps(mol)) ** 2).sum() <= 2 * _MOST_PAIRS)


def _irreps(mol: gto.Mole) -> NDArray[np.int64]:
    """Of each symmetry-adapted function, in the abelian subgroup."""
    return np.repeat(np.array(mol.irrep_id) % 10, [block.shape[1] for block in mol.symm_orb])


class Supermatrices:
    def __init__(self, mol: gto.Mole, eri: Floats) -> None:
        self._functions, irreps = np.hstack(mol.symm_orb), _irreps(mol)
        self._of_pairs, self._eri = irreps[:, None] ^ irreps, packed_integrals(eri, self._functions)
        self._block = cache(self._made)

    def _made(self, irrep: int, sign: int) -> _Block:
        p, q = np.nonzero(np.tril(self._of_pairs == irrep))
        require_memory(64.0 * len(p) ** 2, "the integrals of the SCF")
        r, s, weights = p[:, None], q[:, None], np.where(p == q, 0.5, 1)[:, None]

        def integrals(*four: NDArray[np.intp]) -> Floats:
            return weights * self._eri[pair_index(pair_index(*four[:2]), pair_index(*four[2:]))]

        coulomb = 2 * integrals(p, q, r, s) if sign > 0 else None
        return _Block(p, q, coulomb, integrals(p, r, s, q) + sign * integrals(p, s, r, q))

    def fields(self, densities: Floats) -> tuple[Floats, Floats]:
        """Of a stack of real densities, as PySCF's get_jk gives them."""
        adapted = self._functions.T @ densities @ self._functions
        coulomb, exchange = fields = np.zeros((2, *adapted.shape))
        for sign in (1, -1):
            part = (adapted + sign * adapted.mT) / 2
            for irrep in np.unique(self._of_pairs[abs(part).max(axis=0) > _NOTHING]).tolist():
                p, q, *matrices = self._block(irrep, sign)
                for field, matrix in zip(fields, matrices, strict=True):
                    if matrix is not None:
                        lower = np.array([own[p, q] @ matrix for own in part])
                        field[:, p, q] += lower
                        field[:, q, p] += sign * lower * (p != q)
        return self._functions @ coulomb @ self._functions.T, self._functions @ exchange @ self._functions.T
