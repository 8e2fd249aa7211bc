"""What tells one calculation from another."""

import hashlib
import json
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import ALPHA, BETA, Determinant, Hamiltonian
from chebyqmc.io.deck import Deck
from chebyqmc.solvers.task import Task

# All that these keys say is in the integrals and the references, so a molecule and its FCIDUMP are one calculation.
_IN_THE_TASK = {
    *("atoms", "xyz", "fcidump", "basis", "ecp", "unit", "charge", "spin", "frozen_core", "frozen_virtual"),
    *("symmetry", "occupation", "orbitals", "determinant", "irrep", "lz", "relativity", "basis_limit"),
}


def fingerprint(task: Task) -> str:
    """Of the integrals and the references, to the last bit."""
    hamiltonian = task.hamiltonian
    digest = hashlib.sha256(float(hamiltonian.core_energy).hex().encode())
    for array in (hamiltonian.h1e, *hamiltonian.eri.packed(), task.space.occupations):
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def calculation_labels(deck: Deck, task: Task) -> dict[str, str]:
    """The CSV's comments that agree for runs that differ only in their seed, their length or their search.

    Numbers that another machine may round differently are kept out of `settings`, and compared with a tolerance.
    `calculation` is all that the CSVs of the first release have.
    """
    settings = deck.model_dump(mode="json", exclude={"run", "system", "references"}, exclude_none=True)
    state = deck.system.model_dump(mode="json", exclude=_IN_THE_TASK, exclude_none=True)
    settings |= {"system": state} if state else {}
    invariants = hamiltonian_invariants(task.hamiltonian, task.system.reference)
    return {
        "calculation": "c" + _digest([settings, round(task.reference_energy, 7)], task.space.occupations),
        "settings": "s" + _digest([settings], task.space.occupations),
        "hamiltonian": " ".join(f"{number:z.10f}" for number in invariants),
    }


def _digest(values: list[Any], references: NDArray) -> str:
    digest = hashlib.sha256(json.dumps([*values, references.shape], sort_keys=True).encode())
    digest.update(np.ascontiguousarray(references).data)
    return digest.hexdigest()[:15]


def hamiltonian_invariants(hamiltonian: Hamiltonian, reference: Determinant) -> list[float]:
    """Numbers that change with the integrals, but not with the orbitals' signs or a rotation of degenerate ones.

    They are the norm of (pq|rs), and a weighted mean of the eigenvalues of each of h, h + J, h + K and the reference's
    Fock matrix, where J_pq = sum_r (pq|rr) and K_pq = sum_r (pr|rq).
    """
    count, filled = hamiltonian.orbitals, hamiltonian.occupations(reference)
    p, q = np.ogrid[:count, :count]
    coulomb, exchange, field = np.zeros((3, 2, count, count))
    for spin, other in ((ALPHA, BETA), (BETA, ALPHA)):
        for r in range(count):
            direct = hamiltonian.coulomb(p, q, r, r, (spin, spin))
            swapped = hamiltonian.coulomb(p, r, r, q, (spin, spin))
            coulomb[spin] += direct
            exchange[spin] += swapped
            field[spin] += filled[spin, r] * (direct - swapped)
            if filled[other, r]:
                field[spin] += hamiltonian.coulomb(p, q, r, r, (spin, other))
    weights = np.tile(np.sqrt(np.arange(1, count + 1)), (2, 1))  # unequal, or the mean would be just the trace
    levels = (np.linalg.eigvalsh(hamiltonian.h1e + added) for added in (0, coulomb, exchange, field))
    return [_two_electron_norm(hamiltonian), *(float(np.average(values, weights=weights)) for values in levels)]


def _two_electron_norm(hamiltonian: Hamiltonian) -> float:
    """sqrt(sum (pq|rs)^2), in which each packed cell counts as often as it occurs."""
    copies = 1.0 + np.not_equal(*np.tril_indices(hamiltonian.orbitals))  # of each pair
    total = 0.0
    for block, pair, row in hamiltonian.eri.rows():
        if block == 2:
            total += copies[pair] * (row**2 @ copies)
        else:
            squares = row**2 * copies[: pair + 1]
            total += copies[pair] * (2 * squares.sum() - squares[-1])
    return float(np.sqrt(total))
