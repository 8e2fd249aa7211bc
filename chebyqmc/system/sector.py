"""The primary reference: the determinant that the deck gives, or the lowest of the symmetry sector."""

import numpy as np

from chebyqmc.deck import Deck
from chebyqmc.deck.irreps import Sector
from chebyqmc.hamiltonian import Determinant, lowest_determinant
from chebyqmc.system.source import Source

_LOWER = 1e-5  # hartree: a determinant lower by less is a degenerate partner


def choose_reference(deck: Deck, source: Source) -> Determinant:
    """`source` holds the correlated orbitals only."""
    hamiltonian, default = source.hamiltonian, source.determinant
    wanted = source.names.requested(deck)
    if deck.system.determinant is not None:
        reference = _given_determinant(deck, source)
        if not wanted.holds(*hamiltonian.sector(reference)):
            found = source.names.of_sector(*hamiltonian.sector(reference))
            raise deck.error("system.determinant", f"has irrep {found}, against system.irrep or .lz; remove those")
    elif wanted.holds(*hamiltonian.sector(default)):
        reference = default if source.pinned else _lowest_like(source, default)
    else:
        reference = lowest_of_sector(deck, source, wanted)
    if wanted.reflection not in (None, _reflection(source, reference)):
        raise deck.error(
            "system.irrep",
            f"Lz orbitals do not separate Sigma+ from Sigma-, and the reference is not purely {deck.system.irrep}; "
            "set `symmetry: abelian`",
        )
    return reference


def lowest_of_sector(deck: Deck, source: Source, wanted: Sector) -> Determinant:
    electrons = _electrons(source.determinant)
    lowest = lowest_determinant(source.hamiltonian, electrons, wanted.irrep, wanted.lz)
    if lowest is None:
        raise deck.error(
            "system.lz" if deck.system.irrep is None else "system.irrep",
            f"no determinant of {electrons[0]} alpha and {electrons[1]} beta electrons in these "
            f"{source.hamiltonian.orbitals} orbitals has that symmetry; choose another, or freeze fewer orbitals",
        )
    return lowest


def lower_determinant_warnings(source: Source, reference: Determinant) -> list[str]:
    """Names the sector's lowest closed shell, its lowest determinant and the lowest of all, where each lies lower."""
    hamiltonian, electrons = source.hamiltonian, _electrons(reference)
    sector, energy = hamiltonian.sector(reference), hamiltonian.energy(reference)
    warnings, ceiling = [], energy - _LOWER
    for rival in (
        lowest_determinant(hamiltonian, electrons, *sector, guess=reference),
        lowest_determinant(hamiltonian, electrons, *sector, guess=reference, prefer_closed_shell=False),
        lowest_determinant(hamiltonian, electrons, guess=reference, prefer_closed_shell=False),
    ):
        if rival is None or hamiltonian.energy(rival) > ceiling:
            continue
        ceiling = hamiltonian.energy(rival) - _LOWER
        name = source.names.of_sector(*hamiltonian.sector(rival))
        kind = "Another occupation of the same symmetry"
        if hamiltonian.sector(rival) != sector:
            kind = f"A determinant of another symmetry sector, {name},"
        mixed = " It is a mixture of spin states." if hamiltonian.restricted and not _is_pure_spin(rival) else ""
        alpha, beta = ([p + 1 for p in occupied] for occupied in rival)
        warnings.append(
            f"{kind} lies {energy - hamiltonian.energy(rival):.6f} hartree lower than the reference.{mixed} "
            f"To start from it, set system.determinant: {{alpha: {alpha}, beta: {beta}}}"
        )
    return warnings


def unasked_lz_warnings(deck: Deck, source: Source, reference: Determinant) -> list[str]:
    """A closed shell with Lz is half of a pair, and the Sigma state of the same electrons may well be lower."""
    irrep, lz = source.hamiltonian.sector(reference)
    asked = (deck.system.irrep, deck.system.lz, deck.system.determinant) != (None, None, None)
    if asked or not lz or reference.alpha != reference.beta:
        return []
    name = source.names.of_sector(irrep, lz)
    return [
        f"The reference fills half of a degenerate pair, so the run finds the lowest {name} state. "
        "For a Sigma state set system.lz: 0, or system.occupation with whole pairs."
    ]


def _electrons(determinant: Determinant) -> tuple[int, int]:
    return len(determinant.alpha), len(determinant.beta)


def _is_pure_spin(determinant: Determinant) -> bool:
    """Whether, in restricted orbitals, all unpaired electrons have the same spin."""
    alpha, beta = map(set, determinant)
    return alpha <= beta or beta <= alpha


def _lowest_like(source: Source, default: Determinant) -> Determinant:
    """The lowest determinant of the default's sector, unless that would mix in other spin states."""
    hamiltonian = source.hamiltonian
    lowest = lowest_determinant(hamiltonian, _electrons(default), *hamiltonian.sector(default), guess=default)
    if lowest is None or hamiltonian.energy(lowest) > hamiltonian.energy(default) - _LOWER:
        return default
    return lowest if _is_pure_spin(lowest) else default


def _given_determinant(deck: Deck, source: Source) -> Determinant:
    given, orbitals = deck.system.determinant, source.hamiltonian.orbitals
    assert given is not None
    electrons = sum(_electrons(source.determinant))
    if len(given.alpha) + len(given.beta) != electrons:
        raise deck.error(
            "system.determinant",
            f"lists {len(given.alpha) + len(given.beta)} electrons, but {electrons} are correlated; "
            "leave out the frozen core, and count the other orbitals from 1",
        )
    if (highest := max(given.alpha + given.beta)) > orbitals:
        raise deck.error(
            "system.determinant", f"there is no orbital {highest}; the correlated ones run from 1 to {orbitals}"
        )
    return Determinant(*(tuple(sorted(p - 1 for p in occupied)) for occupied in (given.alpha, given.beta)))


def _reflection(source: Source, determinant: Determinant) -> int:
    """The sign under m -> -m, which swaps the two electrons of each filled pair; 0 if it gives another determinant."""
    filled_lz = source.hamiltonian.lz * source.hamiltonian.occupations(determinant)
    if any(np.bincount(shells, weights=lz).any() for shells, lz in zip(source.shells, filled_lz, strict=True)):
        return 0
    return (-1) ** int((filled_lz > 0).sum())
