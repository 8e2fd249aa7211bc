"""The determinants that excitations are counted from."""

from dataclasses import dataclass
from itertools import combinations, product

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import Determinant, Hamiltonian


@dataclass(frozen=True)
class ReferenceSpace:
    """The references of a calculation. Single-reference methods have the primary alone."""

    occupations: NDArray[np.bool_]  # (reference, spin, orbital): the primary first, and no repeats
    complete: bool  # a whole CAS, or just the primary: the distance from it needs no search
    spin_flip: bool  # the vector is kept symmetric under exchange of alpha and beta, and so is the set
    warnings: tuple[str, ...] = ()
    spin_penalty: float = 0.0  # J in H + J S-S+, for FCIQMC

    @classmethod
    def single(cls, hamiltonian: Hamiltonian, primary: Determinant) -> "ReferenceSpace":
        spin_flip = hamiltonian.restricted and primary.alpha == primary.beta
        return cls(hamiltonian.occupations(primary)[np.newaxis], complete=True, spin_flip=spin_flip)

    @property
    def primary(self) -> Determinant:
        return Determinant(*(tuple(np.flatnonzero(spin).tolist()) for spin in self.occupations[0]))


def references_up_to(primary: NDArray[np.bool_], active: NDArray[np.bool_], level: int) -> NDArray[np.bool_]:
    """The primary, and its excitations of up to this level among the active (spin, orbital), in every symmetry."""
    (alpha, alpha_levels), (beta, beta_levels) = (_strings(*own, level) for own in zip(primary, active, strict=True))
    levels = np.add.outer(alpha_levels, beta_levels)
    chosen = np.argsort(levels, axis=None, kind="stable")[: (levels <= level).sum()]
    return np.stack([alpha[chosen // len(beta)], beta[chosen % len(beta)]], axis=1)


def with_all_singles(references: NDArray[np.bool_]) -> NDArray[np.bool_]:
    singles = references_up_to(references[0], np.ones_like(references[0]), 1)
    return np.concatenate([singles, references[(references ^ references[0]).sum(axis=(1, 2)) > 2]])


def _strings(filled: NDArray[np.bool_], active: NDArray[np.bool_], most: int) -> tuple[NDArray[np.bool_], list[int]]:
    holes, particles = (np.flatnonzero(own & active).tolist() for own in (filled, ~filled))
    moves = [
        [*lost, *gained]
        for level in range(most + 1)
        for lost, gained in product(combinations(holes, level), combinations(particles, level))
    ]
    strings = np.tile(filled, (len(moves), 1))
    for string, flips in zip(strings, moves, strict=True):
        string[flips] ^= True
    return strings, [len(flips) // 2 for flips in moves]
