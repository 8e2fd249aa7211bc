"""Checks on the spin, the frozen orbitals and the density matrices, which count electrons and orbitals."""

from collections.abc import Iterable

from chebyqmc.core.machine import memory_limit
from chebyqmc.io.deck.deck import Deck


def check_frozen_counts(deck: Deck, orbitals: int, electrons: tuple[int, int]) -> None:
    """Refuses to freeze more orbitals than are doubly occupied, or empty."""
    core, virtual = deck.system.core_size, deck.system.frozen_virtual
    most_core, most_virtual = min(*electrons, max(electrons) - 1), orbitals - max(electrons)
    if core > most_core:
        raise deck.error(
            "system.frozen_core",
            f"counts doubly occupied spatial orbitals, and must leave some of the {sum(electrons)} electrons "
            f"to correlate; give at most {most_core}",
        )
    if virtual > most_virtual:
        raise deck.error("system.frozen_virtual", f"counts empty spatial orbitals; give at most {most_virtual}")


def check_densities_fit(deck: Deck, orbitals: int) -> None:
    """Before any integral is made. `orbitals` counts the frozen ones too."""
    if not deck.density:
        return
    from chebyqmc.core.properties import all_products, density_bytes  # this loads the kernels

    correlated = orbitals - deck.system.core_size - deck.system.frozen_virtual
    products = 2 * deck.states if deck.method.is_fci else len(all_products(deck.states))
    if (needed := density_bytes(correlated, deck.density, products)) > (available := memory_limit()):
        raise deck.error(
            "properties.density",
            f"the matrices of {deck.states} state(s) in {correlated} orbitals need {needed / 1e9:.3g} GB, and this "
            f"run has {available / 1e9:.3g}; use `density: 1`, fewer states or orbitals, or more memory",
        )


def check_frozen_shells(deck: Deck, key: str, shells: Iterable[int]) -> None:
    """Refuses a count under `key` that splits a shell. `shells` is in the order in which orbitals would be frozen."""
    count = getattr(deck.system, key)
    listed = list(shells)
    whole = [n for n in range(len(listed) + 1) if set(listed[:n]).isdisjoint(listed[n:])]
    if count not in whole:
        fewer, more = max(n for n in whole if n < count), min(n for n in whole if n > count)
        raise deck.error(
            f"system.{key}",
            f"{count} splits a set of degenerate orbitals, which would break the symmetry; "
            f"the nearest counts that keep it whole are {fewer} and {more}",
        )


def checked_spin(deck: Deck, twice_ms: int, electrons: int, orbitals: int) -> int:
    most = min(electrons, 2 * orbitals - electrons)
    if (electrons - twice_ms) % 2 == 0 and abs(twice_ms) <= most:
        return twice_ms
    asked = f"2Ms = {twice_ms}; it counts unpaired electrons (0 for a singlet, 1 for a doublet), and here"
    if deck.system.multiplicity:
        asked, most = f"multiplicity {deck.system.multiplicity}; here it", most + 1
    raise deck.error(
        deck.system.spin_key,
        f"{electrons} electrons in {orbitals} orbitals cannot have {asked} must be {'odd' if most % 2 else 'even'} "
        f"and at most {most}",
    )
