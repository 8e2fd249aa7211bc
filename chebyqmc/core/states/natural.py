"""Natural orbitals: those in which a state's one-particle density is diagonal."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import Determinant, Hamiltonian, fock_matrices, open_shells
from chebyqmc.core.selection import State, density_matrices
from chebyqmc.core.space import Floats, Integers
from chebyqmc.core.states.blocks import blocks_of
from chebyqmc.core.states.kinds import Target
from chebyqmc.core.states.search import StateSearch

_SIZE, _FIRST_ORDER = 4000, 30_000  # determinants of a state: selected, and added with their first-order coefficients
_UNCOUPLED = 1e-10  # of the largest element


class Rotation(NamedTuple):
    """Each orbital keeps its symmetry and its place. Within a symmetry, the fullest takes the place of the fullest."""

    fullness: Floats
    orbitals: Floats  # as columns


def natural_rotation(search: StateSearch, target: Target, state: State) -> Rotation:
    """The fullness is the occupation number, averaged over the state and its companions."""
    selector, roots = search.following_all(target, state.states), len(state.states)
    guesses = np.array([one.vector for one in state.states])
    selection = selector.grow_to(selector.begin(state.dets, guesses, len(state.dets)), round(_SIZE * roots**0.5))
    orbitals, density = search.hamiltonian.orbitals, 0.0
    for root, selected in enumerate(selection.vectors):
        found = selector.candidates(selection, 10 * _FIRST_ORDER, root, _FIRST_ORDER)
        added = np.argsort(-abs(found.amplitudes), kind="stable")
        dets, vector = np.vstack([selection.dets, found.dets[added]]), np.append(selected, found.amplitudes[added])
        one = density_matrices(selector.elements, orbitals, dets, vector[None], vector[None], [(0, 0)], 1).one
        density += one[0].sum(axis=0) / (roots * vector @ vector)
    return _diagonalising(search.hamiltonian, np.asarray(density))


def rotation_by_departures(hamiltonian: Hamiltonian, reference: Determinant, departures: Floats) -> Rotation:
    """Among the full orbitals and among the empty ones, given the density of the holes and of the particles."""
    electrons, is_closed = hamiltonian.occupations(reference).sum(axis=0), ~open_shells(hamiltonian, reference)
    may_mix = np.outer(is_closed, is_closed) & (electrons[:, None] == electrons)
    signs, apart = 1 - electrons, np.where(is_closed, electrons, 1.0)
    return _diagonalising(hamiltonian, np.diag(apart) + signs[:, None] * departures * may_mix)


def band_rotation(hamiltonian: Hamiltonian, electrons: int) -> Rotation:
    """The orbitals in the mean field of electrons that are spread evenly: on a lattice, its bands."""
    evenly = np.full((2, hamiltonian.orbitals), electrons / (2 * hamiltonian.orbitals))
    return _diagonalising(hamiltonian, -fock_matrices(hamiltonian, evenly)[0])


def semicanonical_rotation(
    hamiltonian: Hamiltonian, reference: Determinant, groups: Integers | None = None
) -> Rotation:
    """Its Fock matrix becomes diagonal among the orbitals that have one occupation, and are of one group."""
    filled = hamiltonian.occupations(reference)
    labels = filled.sum(axis=0) + (0 if groups is None else 3 * groups)
    fock = fock_matrices(hamiltonian, filled.astype(float)).mean(axis=0) * (labels[:, None] == labels)
    return _diagonalising(hamiltonian, np.diag(labels * (1 + 2 * np.linalg.norm(fock))) - fock)


def _diagonalising(hamiltonian: Hamiltonian, matrix: Floats) -> Rotation:
    labels = np.column_stack([hamiltonian.irreps[0], hamiltonian.lz[0]])
    fullness, rotation = np.zeros(len(matrix)), np.zeros_like(matrix)
    for irrep, lz in np.unique(labels, axis=0):
        own, opposite = (np.flatnonzero((labels == (irrep, m)).all(axis=1)) for m in (lz, -lz))
        block, h1e = matrix[np.ix_(own, own)], hamiltonian.h1e[0]
        if len(own) == len(opposite) and np.allclose(h1e[np.ix_(own, own)], h1e[np.ix_(opposite, opposite)]):
            block = (block + matrix[np.ix_(opposite, opposite)]) / 2  # +m and -m keep one shape
        values, vectors = _by_blocks(block)
        places = _places(np.diag(block))
        vectors = vectors[:, ::-1] * np.sign(vectors[abs(vectors).argmax(axis=0), np.arange(len(own))])[::-1]
        fullness[own[places]], rotation[np.ix_(own, own[places])] = values[::-1], vectors
    return Rotation(fullness, rotation)


def _by_blocks(matrix: Floats) -> tuple[Floats, Floats]:
    """Its eigenvalues, ascending, and eigenvectors. Parts that nothing joins stay apart, even if degenerate."""
    values, vectors = np.empty(len(matrix)), np.zeros_like(matrix)
    for members in blocks_of(abs(matrix) > _UNCOUPLED * abs(matrix).max()):
        values[members], vectors[np.ix_(members, members)] = np.linalg.eigh(matrix[np.ix_(members, members)])
    order = np.argsort(values, kind="stable")
    return values[order], vectors[:, order]


def _places(populations: Floats) -> NDArray[np.intp]:
    """Fullest first. Nearly empty or nearly full orbitals keep their order, so that the numbers fall along it."""
    return np.argsort(-(2 * populations).round(), kind="stable")
