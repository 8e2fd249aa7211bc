"""What PySCF or an FCIDUMP supplies, before orbitals are frozen and the reference is chosen."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from chebyqmc.deck import Deck
from chebyqmc.system.hamiltonian import Determinant, Hamiltonian
from chebyqmc.system.names import IrrepNames

DEGENERACY = 1e-5  # hartree: coordinates given to five decimals split degenerate orbitals by less than this


@dataclass(frozen=True)
class Source:
    """A Hamiltonian whose orbitals may still include frozen ones, with all that is known about them."""

    hamiltonian: Hamiltonian
    determinant: Determinant  # the SCF's, or the lowest of the FCIDUMP's sector
    pinned: bool  # the user chose this determinant, so a lower one of its sector does not replace it
    names: IrrepNames
    shells: NDArray[np.int64]  # (spin, p): degenerate orbitals share a number
    core: NDArray[np.int64]  # (spin, k): orbitals to freeze, filled
    virtual: NDArray[np.int64]  # (spin, k): orbitals to freeze, empty
    scf_energy: float | None = None
    coefficients: NDArray | None = None  # (spin, AO, p)
    active_orbitals: tuple[int, ...] | None = None
    warnings: tuple[str, ...] = ()


def number_shells(energies: NDArray[np.float64], tolerance: float = DEGENERACY) -> NDArray[np.int64]:
    """For each orbital, the rank of its energy level. Levels closer than the tolerance are one."""
    order = np.argsort(energies, kind="stable")
    shells = np.zeros(len(energies), dtype=np.int64)
    shells[order[1:]] = np.cumsum(np.diff(energies[order]) > tolerance)
    return shells


def degenerate_sets(shells: NDArray[np.int64]) -> tuple[tuple[int, ...], ...]:
    """The groups of two or more orbitals that share a shell in either spin."""
    group = np.arange(shells.shape[1])
    for of_spin in shells:
        for shell in np.unique(of_spin):
            joined = np.isin(group, group[of_spin == shell])
            group[joined] = group[joined].min()
    groups = (tuple(np.flatnonzero(group == first).tolist()) for first in np.unique(group))
    return tuple(members for members in groups if len(members) > 1)


def check_frozen_counts(deck: Deck, orbitals: int, electrons: tuple[int, int]) -> None:
    """Refuses to freeze more orbitals than are doubly occupied, or empty."""
    core, virtual = deck.system.frozen_core, deck.system.frozen_virtual
    most_core, most_virtual = min(*electrons, max(electrons) - 1), orbitals - max(electrons)
    if core > most_core:
        raise deck.error(
            "system.frozen_core",
            f"counts doubly occupied spatial orbitals, and must leave some of the {sum(electrons)} electrons "
            f"to correlate; give at most {most_core}",
        )
    if virtual > most_virtual:
        raise deck.error("system.frozen_virtual", f"counts empty spatial orbitals; give at most {most_virtual}")


def check_frozen_shells(deck: Deck, key: str, shells: NDArray[np.int64]) -> None:
    """Refuses a count under `key` that splits a shell. `shells` is in the order in which orbitals would be frozen."""
    count = getattr(deck.system, key)
    whole = [n for n in range(len(shells) + 1) if not np.isin(shells[:n], shells[n:]).any()]
    if count not in whole:
        fewer, more = max(n for n in whole if n < count), min(n for n in whole if n > count)
        raise deck.error(
            f"system.{key}",
            f"{count} splits a set of degenerate orbitals, which would break the symmetry; "
            f"the nearest counts that keep it whole are {fewer} and {more}",
        )
