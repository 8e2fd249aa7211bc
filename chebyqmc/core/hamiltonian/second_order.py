"""MP2 in restricted orbitals, with one orbital energy for both spins. It serves to rank and weigh orbitals."""

import itertools

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.machine import poll

Floats = NDArray[np.float64]

_LEAST_GAP = 0.2  # hartree


def second_order(exchange: Floats, levels: Floats, filled: NDArray[np.bool_]) -> tuple[float, Floats]:
    """The energy, and the density of the particles. `filled` is (spin, p), and exchange[i, a, j, b] = (ai|bj).

    The holes i are the orbitals that either spin fills, and the particles a those that either leaves empty.
    """
    holes, particles = filled.any(axis=0), ~filled.all(axis=0)
    below, above = np.where(filled, levels, -np.inf)[:, holes], np.where(filled, np.inf, levels)[:, particles]
    gaps, copies = above[:, None] - below[:, :, None], 1 + np.array_equal(*filled)
    energy, density = 0.0, np.zeros((particles.sum(),) * 2)
    for one, other, hole in itertools.product(range(3 - copies), range(2), range(len(exchange))):
        poll()
        coupling = exchange[hole] - exchange[hole].T if one == other else exchange[hole]
        amplitudes = coupling / np.maximum(gaps[one, hole, :, None, None] + gaps[other], _LEAST_GAP)
        weight, rows = copies / (1 + (one == other)), amplitudes.reshape(len(density), -1)
        energy -= weight / 2 * float(np.vdot(amplitudes, coupling))
        density += weight * (rows @ rows.T)
    return energy, density


def second_order_energy(hamiltonian: Hamiltonian, reference: Determinant) -> float:
    """In semicanonical orbitals."""
    filled = hamiltonian.occupations(reference)
    holes, particles = np.flatnonzero(filled.any(axis=0)), np.flatnonzero(~filled.all(axis=0))
    a, j, b = np.ix_(particles, holes, particles)
    exchange = np.array([hamiltonian.coulomb(a, i, b, j) for i in holes])
    return second_order(exchange, hamiltonian.fock_diagonal(reference).mean(axis=0), filled)[0]
