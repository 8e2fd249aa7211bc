"""The Hamiltonian in given orbitals.

Write an Lz orbital as c + i s. The density conj(p) q goes as exp(i M phi), M = m_q - m_p, and its real part is
A_pq = c_p c_q + s_p s_q, a sum of two real pair densities. Since cos^2 averages to 1/2, the allowed one of (pq|rs)
and (qp|rs) is 2 (A_pq|A_rs), or just (A_pq|A_rs) when M = 0.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo, lib

from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.orbitals import Orbitals
from chebyqmc.chem.orbitals.transformation import packed_integrals
from chebyqmc.core.hamiltonian import DenseIntegrals, Hamiltonian, pair_index
from chebyqmc.core.machine import announce, require_memory
from chebyqmc.core.space import Floats


class _OrbitalPairs(NamedTuple):
    """The orbital pairs p >= q in packed order."""

    kinds: NDArray[np.int64]  # (pq|rs) is zero unless the two pairs are of one kind
    terms: NDArray[np.int64]  # (2, pair): the real pairs in A_pq
    weights: NDArray[np.float64]  # (2, pair): their coefficients, times sqrt(2) when M is not 0


def build_hamiltonian(mean_field: Any, orbitals: tuple[Orbitals, ...]) -> Hamiltonian:
    """From one set of orbitals, or from alpha and beta sets. Paired orbitals become Lz orbitals."""
    announce("the integrals")
    hcore = hcore_by_spin(mean_field)
    ao = atomic_integrals(mean_field)
    pairs = [_pairs(of_spin) for of_spin in orbitals]
    eri = [_same_spin(ao, *of_spin) for of_spin in zip(orbitals, pairs, strict=True)]
    if len(orbitals) == 2:
        eri.append(_opposite_spin(ao, orbitals, pairs))
    spins = orbitals[0], orbitals[-1]
    return Hamiltonian(
        core_energy=float(mean_field.energy_nuc()),
        h1e=np.array([_one_electron(*of_spin) for of_spin in zip(hcore, spins, strict=True)]),
        eri=DenseIntegrals(tuple(eri)),
        irreps=np.array([xor_labels(of_spin) for of_spin in spins]),
        lz=np.array([of_spin.lz for of_spin in spins]),
    )


def atomic_integrals(mean_field: Any) -> Any:
    """Stored ones, Cholesky vectors, or else the molecule."""
    if mean_field._eri is None or isinstance(mean_field._eri, CholeskyVectors):
        return mean_field._eri or mean_field.mol
    return ao2mo.restore(8, mean_field._eri, len(mean_field.get_ovlp()))


def closed_shell_field(mean_field: Any, density: Floats) -> Floats:
    """J - K / 2, of a density that is summed over spin."""
    coulomb, exchange = mean_field.get_jk(mean_field.mol, density)
    return coulomb - exchange / 2


def active_integrals(mean_field: Any, core: Floats, active: Floats) -> tuple[float, Floats, Floats]:
    """The constant, h_pq and (pq|rs) of the active orbitals, beside a filled core."""
    hcore, density = mean_field.get_hcore(), 2 * core @ core.T
    fock = hcore + closed_shell_field(mean_field, density)
    eri = ao2mo.restore(1, packed_integrals(atomic_integrals(mean_field), active), active.shape[1])
    return float(mean_field.energy_nuc() + np.vdot(density, hcore + fock) / 2), active.T @ fock @ active, eri


def exchange_integrals(mean_field: Any, holes: Floats, particles: Floats) -> Floats:
    """(ia|jb) as [i, a, j, b]."""
    shape = (holes.shape[1], particles.shape[1]) * 2
    require_memory(16.0 * np.prod(shape), "the integrals of second order")
    if isinstance(ao := atomic_integrals(mean_field), CholeskyVectors):
        return ao.exchange_integrals(holes, particles).reshape(shape)
    return ao2mo.general(ao, (holes, particles) * 2, compact=False).reshape(shape)


def hcore_by_spin(mean_field: Any) -> NDArray[np.float64]:
    """As (spin, AO, AO). A UHF may have one for each spin, as in a magnetic field."""
    hcore = mean_field.get_hcore()
    return np.broadcast_to(hcore, (2, *hcore.shape[-2:]))


def xor_labels(orbitals: Orbitals) -> NDArray[np.int64]:
    """Irreps of the abelian group. Beside Lz only inversion remains, and PySCF's ungerade irreps are 4 to 7."""
    return orbitals.labels % 10 if orbitals.partners is None else orbitals.labels % 10 // 4


def _one_electron(hcore: NDArray[np.float64], orbitals: Orbitals) -> NDArray[np.float64]:
    """The blocks of +m and -m equal those of x and y."""
    h1e = orbitals.coefficients.T @ hcore @ orbitals.coefficients
    return orbitals.symmetrised((h1e + h1e.T) / 2) + 0.0


def _pairs(orbitals: Orbitals) -> _OrbitalPairs:
    lz, irreps, own = orbitals.lz, xor_labels(orbitals), np.arange(len(orbitals.labels))
    other = own if orbitals.partners is None else orbitals.partners
    parts = np.array([np.where(lz < 0, other, own), np.where(lz > 0, other, own)])  # of c and s
    sizes = np.array([np.where(lz == 0, 1, np.sqrt(0.5)), np.sign(lz) * np.sqrt(0.5)])
    p, q = np.tril_indices(len(own))
    transfer = abs(lz[p] - lz[q])
    weights = sizes[:, p] * sizes[:, q] * np.where(transfer == 0, 1, np.sqrt(2))
    return _OrbitalPairs(8 * transfer + (irreps[p] ^ irreps[q]), pair_index(parts[:, p], parts[:, q]), weights)


def _same_spin(ao: Any, orbitals: Orbitals, pairs: _OrbitalPairs) -> NDArray[np.float64]:
    real = packed_integrals(ao, orbitals.coefficients)
    with_lz = orbitals.lz.any()
    require_memory(real.nbytes * bool(with_lz), "the integrals in Lz orbitals")
    packed = np.empty_like(real) if with_lz else real
    for pair, kind in enumerate(pairs.kinds):
        start = pair * (pair + 1) // 2
        row, allowed = packed[start : start + pair + 1], pairs.kinds[: pair + 1] == kind
        if with_lz:
            terms = zip(pairs.terms[:, pair].tolist(), pairs.weights[:, pair], strict=True)
            mixed = sum(weight * lib.unpack_row(real, term) for term, weight in terms if weight)
            columns = np.flatnonzero(allowed)
            row[columns] = (pairs.weights[:, columns] * np.take(mixed, pairs.terms[:, columns])).sum(axis=0)
        row[~allowed] = 0
    return packed


def _opposite_spin(ao: Any, orbitals: tuple[Orbitals, ...], pairs: list[_OrbitalPairs]) -> NDArray[np.float64]:
    (alpha, beta), (left, right) = (of_spin.coefficients for of_spin in orbitals), pairs
    require_memory(24.0 * len(left.kinds) ** 2, "the integrals between the two spins")
    real = ao2mo.general(ao, (alpha, alpha, beta, beta)).reshape(len(left.kinds), -1)
    eri = np.zeros_like(real)
    for pair, kind in enumerate(left.kinds):
        mixed, columns = left.weights[:, pair] @ real[left.terms[:, pair]], np.flatnonzero(right.kinds == kind)
        eri[pair, columns] = (right.weights[:, columns] * mixed[right.terms[:, columns]]).sum(axis=0)
    return eri
