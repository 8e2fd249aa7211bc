"""The reference space that a deck asks for."""

from __future__ import annotations

from dataclasses import replace
from math import comb
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from chebyqmc.chem.references.active import active_orbitals, close_level_warnings
from chebyqmc.chem.references.cas import cas_determinants
from chebyqmc.chem.references.listed import listed_determinants
from chebyqmc.core.hamiltonian import Hamiltonian
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.io.deck import Deck, ReferencesSection

if TYPE_CHECKING:
    from chebyqmc.core.system import System


def build_reference_space(deck: Deck, system: System) -> ReferenceSpace:
    """The deck's references around the system's primary reference."""
    hamiltonian, references = system.hamiltonian, deck.references
    alone = ReferenceSpace.single(hamiltonian, system.reference)
    if not deck.method.is_coupled_cluster:
        return replace(alone, spin_flip=system.spin_flip, spin_penalty=system.spin_penalty)
    if references is None:
        return replace(alone, spin_penalty=system.spin_penalty)
    primary, spin_flip = alone.occupations[0], alone.spin_flip

    if references.cas is not None:
        # Compression and screening treat the two spins alike, so a CAS stays closed under their exchange.
        occupations = cas_determinants(
            deck, references, system, active := active_orbitals(deck, references.cas, system)
        )
        warnings = _cas_warnings(deck, references, len(active)) + close_level_warnings(references.cas, system, active)
    else:
        occupations, warnings = _listed_space(deck, references, hamiltonian, primary)
        if spin_flip and (missing := _missing_spin_partner(occupations)):
            spin_flip = False
            warnings.append(
                "the references are not closed under exchange of alpha and beta, so spin-flip symmetry is off and "
                f"a lower state of another spin may take over; add each one's partner, beginning with {missing}"
            )
    if references.screen and not hamiltonian.irreps.any() and not hamiltonian.lz.any():
        warnings.append("references.screen removes nothing, because these orbitals have no symmetry labels")
    if len(occupations) == 1:
        warnings.append("the reference space holds only the primary reference, so this is single-reference ccmc")
    return ReferenceSpace(occupations, _is_complete(occupations), spin_flip, tuple(warnings))


def _cas_warnings(deck: Deck, references: ReferencesSection, size: int) -> list[str]:
    truncation, needed = deck.method.truncation or 0, size // 2
    if references.two_reference and truncation < needed:
        return [
            f"two references at truncation {truncation} do not span CAS({size},{size}); "
            f"set method.truncation to {needed} to reach all of it"
        ]
    return []


def _listed_space(
    deck: Deck, references: ReferencesSection, hamiltonian: Hamiltonian, primary: NDArray[np.bool_]
) -> tuple[NDArray[np.bool_], list[str]]:
    listed = listed_determinants(deck, references, primary)
    _, first_mentions = np.unique(_keys(listed), return_index=True)
    repeats = len(listed) - len(first_mentions)
    listed = listed[np.sort(first_mentions)]
    kept = (listed != primary).any(axis=(1, 2))
    if references.screen:
        kept &= _in_sector(listed, hamiltonian, primary)
    warnings = [f"the list of references has repeats ({repeats}); each determinant counts once"] if repeats else []
    return np.concatenate([primary[np.newaxis], listed[kept]]), warnings


def _keys(occupations: NDArray[np.bool_]) -> NDArray[np.void]:
    """One sortable item for each determinant."""
    packed = np.packbits(occupations.reshape(len(occupations), -1), axis=1)
    return packed.view(f"V{packed.shape[1]}")[:, 0]


def _in_sector(
    occupations: NDArray[np.bool_], hamiltonian: Hamiltonian, primary: NDArray[np.bool_]
) -> NDArray[np.bool_]:
    """Which determinants have the primary's irrep and Lz."""
    irrep, lz = np.zeros((2, len(occupations)), dtype=np.int64)
    for spin, orbital in np.argwhere((occupations != primary).any(axis=0)):
        gained = occupations[:, spin, orbital].astype(np.int64) - int(primary[spin, orbital])
        irrep ^= abs(gained) * hamiltonian.irreps[spin, orbital]
        lz += gained * hamiltonian.lz[spin, orbital]
    return (irrep == 0) & (lz == 0)


def _missing_spin_partner(occupations: NDArray[np.bool_]) -> str | None:
    """The first spin-flipped reference that is not itself a reference, as a deck would name it."""
    flipped = occupations[:, ::-1]
    absent = np.flatnonzero(~np.isin(_keys(flipped), _keys(occupations)))
    if not absent.size:
        return None
    alpha, beta = ((np.flatnonzero(filled) + 1).tolist() for filled in flipped[absent[0]])
    return f"{{alpha: {alpha}, beta: {beta}}}"


def _is_complete(occupations: NDArray[np.bool_]) -> bool:
    """Whether there are as many references as the smallest CAS around them has determinants."""
    active = (occupations.any(axis=0) != occupations.all(axis=0)).any(axis=0)
    alpha, beta = occupations[0][:, active].sum(axis=1).tolist()
    size = int(active.sum())
    return len(occupations) == comb(size, alpha) * comb(size, beta)
