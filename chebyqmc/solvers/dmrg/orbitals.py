"""The orbitals of the chain: local ones, in an order that keeps those which interact close together."""

import math
from collections.abc import Iterator
from functools import partial
from itertools import combinations
from typing import NamedTuple

import numpy as np

from chebyqmc.core.hamiltonian import ALPHA, Determinant, Hamiltonian, charge_of, pair_index
from chebyqmc.core.machine import poll
from chebyqmc.core.space import Floats, Integers
from chebyqmc.core.states.blocks import blocks_of
from chebyqmc.solvers.dmrg.broken_symmetry import unrestricted_density
from chebyqmc.solvers.dmrg.chain import Chain

_MOST_PASSES, _SMALLEST_GAIN = 40, 1e-14
_SMALL_FACTOR = 1e-4  # of the largest eigenvalue of the integrals: the rest hardly moves the orbitals
_PARTLY_FILLED = 0.2  # electrons, or holes
_NEXT_TO_NOTHING = 2e-3  # in the unit: of the hopping and the exchange between two orbitals
_SMALLEST_GAP = 0.05  # of the mean (pp|pp)


class Arrangement(NamedTuple):
    """The sites, in their order."""

    orbitals: Floats  # as columns in those of the Hamiltonian
    charges: Integers  # of one electron in each
    occupations: Floats  # roughly
    total_charge: int  # of the state

    def chain(self, hamiltonian: Hamiltonian, reference: Determinant) -> Chain:
        """Of H less the reference's energy. Each pair of electrons takes its share of that, so that less cancels."""
        (h1e, eri), electrons = hamiltonian.in_orbitals(self.orbitals), sum(reference.electrons)
        share = (hamiltonian.energy(reference) - hamiltonian.core_energy) / electrons
        chain = Chain(h1e - share * np.eye(len(h1e)), eri, electrons, self.charges, self.occupations)
        chain.unit = hamiltonian.energy_unit
        return chain


def arrangements(
    hamiltonian: Hamiltonian, reference: Determinant, occupations: Floats, keep_symmetry: bool
) -> Iterator[Arrangement]:
    """Those worth a trial: all orbitals mixed, the filled apart from the empty, and the partly filled apart from both.

    The last is tried both for the given `occupations` and for those of a broken-symmetry mean field.
    Orbitals that keep their symmetry cannot be as local, but confine the state to the reference's sector.
    """
    charges, given = _charges(hamiltonian, keep_symmetry), np.eye(hamiltonian.orbitals)
    arranged = partial(_arranged, hamiltonian, reference, keep_symmetry)
    unrestricted = _unrestricted_orbitals(hamiltonian, sum(reference.electrons), charges)
    yield arranged(*unrestricted or (given, occupations), 0 * charges)
    if unrestricted and np.ptp(parts := _by_filling(unrestricted[1])):
        yield arranged(*unrestricted, parts)
    yield arranged(given, occupations, (occupations > 1).astype(np.int64))
    if 1 in (parts := _by_filling(occupations)) and np.ptp(parts):
        yield arranged(given, occupations, parts)


def arrangement_like(hamiltonian: Hamiltonian, determinant: Determinant) -> Arrangement:
    """With its symmetry and its occupations."""
    occupations, count = hamiltonian.occupations(determinant).sum(axis=0), hamiltonian.orbitals
    return _arranged(
        hamiltonian, determinant, True, np.eye(count), occupations.astype(float), np.zeros(count, np.int64)
    )


def open_shell_count(hamiltonian: Hamiltonian, electrons: int) -> int:
    """In a broken-symmetry mean field."""
    found = _unrestricted_orbitals(hamiltonian, electrons, _charges(hamiltonian, False))
    return int((_by_filling(found[1]) == 1).sum()) if found else 0


def falls_into_parts(hamiltonian: Hamiltonian) -> bool:
    """Whether there are sets of orbitals that next to nothing joins. A sweep cannot move electrons between those."""
    pairs = hamiltonian.pair_energies()
    ties = abs(hamiltonian.h1e[ALPHA]) + abs(pairs[0, :, 1] - pairs[0, :, 0]) * (1 - np.eye(hamiltonian.orbitals))
    return len(blocks_of(ties > _NEXT_TO_NOTHING * hamiltonian.energy_unit)) > 1


def _charges(hamiltonian: Hamiltonian, keep_symmetry: bool) -> Integers:
    return charge_of(keep_symmetry * hamiltonian.irreps[0], 1, hamiltonian.lz[0])


def _arranged(
    hamiltonian: Hamiltonian,
    member: Determinant,
    keep_symmetry: bool,
    orbitals: Floats,
    filling: Floats,
    parts: Integers,
) -> Arrangement:
    (irrep, lz), charges = hamiltonian.sector(member), _charges(hamiltonian, keep_symmetry)
    local = _localised(hamiltonian, orbitals, 3 * charges + parts)
    density = local.T @ (orbitals * filling) @ orbitals.T @ local
    order = _chain_order(_ties(*hamiltonian.in_orbitals(local), density))
    total = charge_of(keep_symmetry * irrep, sum(member.electrons), lz)
    return Arrangement(local[:, order], charges[order], np.diag(density)[order], total)


def _by_filling(occupations: Floats) -> Integers:
    """0 for the empty, 1 for the partly filled and 2 for the filled."""
    return np.digitize(occupations, [_PARTLY_FILLED, 2 - _PARTLY_FILLED]).astype(np.int64)


def _unrestricted_orbitals(hamiltonian: Hamiltonian, electrons: int, charges: Integers) -> tuple[Floats, Floats] | None:
    """The natural orbitals of a broken-symmetry mean field, and their occupations, if some are partly filled."""
    if hamiltonian.lz.any():
        return None
    orbitals, occupations = np.eye(len(charges)), np.zeros(len(charges))
    local = _localised(hamiltonian, orbitals, 0 * charges)
    density = local @ unrestricted_density(*hamiltonian.in_orbitals(local), electrons) @ local.T
    for own in (np.flatnonzero(charges == charge) for charge in set(charges)):
        occupations[own], orbitals[np.ix_(own, own)] = np.linalg.eigh(density[np.ix_(own, own)])
    return (orbitals, occupations) if 1 in _by_filling(occupations) else None


def _localised(hamiltonian: Hamiltonian, orbitals: Floats, families: Integers) -> Floats:
    """The columns that maximise the sum of (pp|pp), as Edmiston and Ruedenberg chose. Only a family's orbitals mix.

    With (pq|rs) = sum_k w_k L_kpq L_krs, each rotation of two orbitals has a best angle in closed form.
    """
    count = hamiltonian.orbitals
    pairs = np.arange(count * (count + 1) // 2)
    weights, vectors = np.linalg.eigh(hamiltonian.eri.between(pairs[:, None], pairs, (ALPHA, ALPHA)))
    kept = abs(weights) > _SMALL_FACTOR * abs(weights).max()
    weights, factors = abs(weights[kept]), vectors[:, kept][pair_index(*np.ogrid[:count, :count])]
    rows, factors = orbitals.T.copy(), np.einsum("pqk,pi,qj->ijk", factors, orbitals, orbitals, optimize=True).copy()
    mixing = [(p, q) for p, q in combinations(range(count), 2) if families[p] == families[q]]
    for _ in range(_MOST_PASSES):
        poll()
        gained = 0.0
        for p, q in mixing:
            across, apart = factors[p, q], (factors[p, p] - factors[q, q]) / 2
            even, odd = weights @ (apart**2 - across**2), 2 * weights @ (apart * across)
            if abs(odd) + max(-even, 0) > _SMALLEST_GAIN:
                angle, both = math.atan2(odd, even) / 4, slice(p, q + 1, q - p)
                turn = np.array([[math.cos(angle), math.sin(angle)], [-math.sin(angle), math.cos(angle)]])
                rows[both], factors[:, both] = turn @ rows[both], turn @ factors[:, both]
                factors[both] = (turn @ factors[both].reshape(2, -1)).reshape(2, count, -1)
                gained += math.hypot(even, odd) - even
        if gained < _SMALLEST_GAIN:
            break
    return rows.T


def _ties(h1e: Floats, eri: Floats, density: Floats) -> Floats:
    """The exchange integral of each pair, and the kinetic exchange F_pq^2 / U that hopping adds to it."""
    fock = h1e + np.einsum("pqrs,rs->pq", eri, density) - np.einsum("prsq,rs->pq", eri, density) / 2
    own = np.einsum("pppp->p", eri)
    gaps = np.maximum((own[:, None] + own) / 2 - np.einsum("ppqq->pq", eri), _SMALLEST_GAP * abs(own).mean() or 1)
    ties = abs(np.einsum("pqqp->pq", eri)) + fock**2 / gaps
    return ties - np.diag(np.diag(ties))


def _chain_order(ties: Floats) -> Integers:
    """An order with a low sum of ties[p, q] (p - q)^2: that of the graph's Fiedler vector, improved by moves."""
    count = len(ties)
    distances = np.subtract.outer(np.arange(count), np.arange(count)) ** 2
    order = np.argsort(np.linalg.eigh(np.diag(ties.sum(axis=1)) - ties)[1][:, 1], kind="stable")
    has_improved = True
    while has_improved:
        has_improved = False
        for place in range(count):
            tried = np.array([np.insert(np.delete(order, place), new, order[place]) for new in range(count)])
            costs = (ties[tried[:, :, None], tried[:, None, :]] * distances).sum(axis=(1, 2))
            if costs.min() < (1 - 1e-9) * costs[place]:
                order, has_improved = tried[costs.argmin()], True
    return order
