"""PySCF's CCSD(T) on Cholesky vectors. It never holds the integrals of four empty orbitals, nor the triples.

Raghavachari et al., Chem. Phys. Lett. 157, 479 (1989). An open shell has semicanonical orbitals for each spin, as in
Watts et al., J. Chem. Phys. 98, 8718 (1993).
"""

from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import scf

from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.core.machine import USABLE_SHARE, memory_limit, require_memory
from chebyqmc.core.space import Floats

_BYTES_PER_DOUBLE = 120  # of o^2 v^2, for each block of spins: the amplitudes, their intermediates and DIIS


class WideSpace(NamedTuple):
    coefficients: Floats  # (spin, AO, p), with one spin for a closed shell. The filled orbitals come first
    electrons: tuple[int, int]
    core: int


def semicanonical(mean_field: Any, coefficients: Floats, electrons: tuple[int, int], core: int) -> WideSpace:
    spins = electrons[: 1 + (electrons[0] != electrons[1])]
    densities = np.array([coefficients[:, :count] @ coefficients[:, :count].T for count in electrons])
    coulomb, exchange = mean_field.get_jk(mean_field.mol, densities)
    turned = np.array([coefficients] * len(spins))
    for own, count, fock in zip(turned, spins, mean_field.get_hcore() + coulomb.sum(axis=0) - exchange, strict=False):
        for block in (own[:, start:stop] for start, stop in pairwise((core, count, None))):
            block[:] = block @ np.linalg.eigh(block.T @ fock @ block)[1]
    return WideSpace(turned, electrons, core)


class WideEquations:
    """The amplitudes are one vector."""

    def __init__(self, mean_field: Any, space: WideSpace) -> None:
        vectors, mol = mean_field._eri, mean_field.mol.copy().set(symmetry=False)
        is_open, count = len(space.coefficients) == 2, space.coefficients.shape[2]
        doubles = ((space.electrons[0] - space.core) * count) ** 2
        require_memory(_BYTES_PER_DOUBLE * (1 + 2 * is_open) * doubles, "CCSD in the outer orbitals")
        vectors = vectors if isinstance(vectors, CholeskyVectors) else CholeskyVectors(mol)
        filled, hcore = np.arange(count) < np.array(space.electrons)[:, None], mean_field.get_hcore()
        plain = (scf.uhf.UHF if is_open else scf.hf.RHF)(mol).set(with_df=vectors.as_fit(mol), verbose=0)
        plain.get_hcore, plain.get_jk = lambda *_: hcore, lambda mol, dm, *_, **__: vectors.fields(dm)
        plain.mo_coeff = space.coefficients if is_open else space.coefficients[0]
        plain.mo_occ, plain.direct_scf = 1.0 * filled if is_open else 2.0 * filled[0], False
        if is_open:
            from pyscf.cc.dfuccsd import UCCSD as CCSD
        else:
            from pyscf.cc.dfccsd import RCCSD as CCSD
        self._ccsd = CCSD(plain, frozen=space.core).set(max_memory=USABLE_SHARE * memory_limit() / 1e6, async_io=False)
        self._integrals, self.reference_energy = self._ccsd.ao2mo(), float(plain.energy_tot())

    def first_guess(self) -> Floats:
        return self._ccsd.amplitudes_to_vector(*self._ccsd.init_amps(self._integrals)[1:])

    def _amplitudes(self, vector: NDArray) -> Any:
        return self._ccsd.vector_to_amplitudes(vector.astype(float))

    def jacobi_step(self, vector: NDArray) -> tuple[Floats, float, float]:
        """The new amplitudes, their correlation energy, and the largest of their doubles."""
        singles, doubles = self._ccsd.update_amps(*self._amplitudes(vector), self._integrals)
        largest = max(float(abs(block).max(initial=0)) for block in doubles)
        energy = float(self._ccsd.energy(singles, doubles, self._integrals))
        return self._ccsd.amplitudes_to_vector(singles, doubles), energy, largest

    def triples(self, vector: NDArray) -> float:
        return float(self._ccsd.ccsd_t(*self._amplitudes(vector), self._integrals))
