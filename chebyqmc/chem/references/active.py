"""Which orbitals are active in `references.cas`."""

from __future__ import annotations

from collections.abc import Iterable
from typing import TYPE_CHECKING

import numpy as np

from chebyqmc.chem.references.limits import CLOSE_LEVELS, count_warning
from chebyqmc.io.deck import Cas, Deck

if TYPE_CHECKING:
    from chebyqmc.core.system import System

_KEY = "references.cas"


def active_orbitals(deck: Deck, cas: Cas, system: System) -> list[int]:
    """The active orbitals, ascending and counted from 0. The primary reference is a determinant of their CAS."""
    occupancy = system.hamiltonian.occupations(system.reference).sum(axis=0)
    if cas.is_by_character:  # the orbitals were made for it
        active = list(system.active_orbitals or ())
        return _as_listed(deck, int(occupancy[active].sum()), tuple(one + 1 for one in active), occupancy)
    if (electrons := cas.counts[0]) > occupancy.sum():
        raise deck.error(_KEY, f"{electrons} active electrons, but only {occupancy.sum()} are correlated; give fewer")
    if isinstance(cas.orbitals, int):
        active = _around_fermi_level(deck, *cas.counts, system, occupancy)
    else:
        active = _as_listed(deck, electrons, tuple(map(int, cas.orbitals)), occupancy)
    _check_degenerate_sets(deck, system, active, occupancy)
    return active


def close_level_warnings(cas: Cas, system: System, active: list[int]) -> list[str]:
    """Of a count among Hartree-Fock orbitals that takes one level and leaves out another close to it."""
    if not isinstance(cas.orbitals, int) or system.active_orbitals or system.natural_occupations:
        return []
    energy, filling = _orbital_energies(system), system.hamiltonian.occupations(system.reference).sum(axis=0)
    outside = np.setdiff1d(np.arange(len(energy)), active)
    gaps = np.where(filling[active, None] == filling[outside], abs(energy[active, None] - energy[outside]), np.inf)
    if gaps.min(initial=np.inf) >= CLOSE_LEVELS * system.hamiltonian.energy_unit:
        return []
    taken, left = np.unravel_index(gaps.argmin(), gaps.shape)
    return [count_warning(active[taken] + 1, outside[left] + 1, gaps.min())]


def _numbers(orbitals: Iterable[int]) -> str:
    return str([int(orbital) + 1 for orbital in sorted(orbitals)])


def _around_fermi_level(deck: Deck, electrons: int, size: int, system: System, occupancy: np.ndarray) -> list[int]:
    """All open shells, the highest closed shells and the lowest empty orbitals, with CASSCF's active ones first."""
    empty, single, closed = (np.flatnonzero(occupancy == held).tolist() for held in range(3))
    pairs, unpaired = divmod(electrons - len(single), 2)
    if pairs < 0 or unpaired:
        choices = ", ".join(str(len(single) + 2 * count) for count in range(len(closed) + 1) if single or count)
        raise deck.error(
            _KEY,
            f"the primary reference has {len(single)} unpaired electrons, so {electrons} cannot be active; "
            f"choose one of {choices}",
        )
    occupied = pairs + len(single)
    if not occupied <= size <= occupied + len(empty):
        raise deck.error(
            _KEY,
            f"{electrons} active electrons can have from {occupied} to {occupied + len(empty)} of the "
            f"{len(occupancy)} correlated orbitals, not {size}",
        )
    energy = _orbital_energies(system)
    optimised = set(() if system.active_orbitals is None else system.active_orbitals)
    closed.sort(key=lambda orbital: (orbital not in optimised, -energy[orbital], -orbital))
    empty.sort(key=lambda orbital: (orbital not in optimised, energy[orbital], orbital))
    return sorted(closed[:pairs] + single + empty[: size - occupied])


def _orbital_energies(system: System) -> np.ndarray:
    """The Fock diagonal averaged over spin. An orbital's number is no guide: many FCIDUMPs are sorted by irrep."""
    energy = system.hamiltonian.fock_diagonal(system.reference).mean(axis=0)
    if system.natural_occupations:  # these rank natural orbitals, whose Fock energies mean little
        energy = -np.array(system.natural_occupations)
    for partners in system.degenerate_sets:  # an open shell splits them a little
        energy[list(partners)] = energy[list(partners)].mean()
    return energy.round(8)  # so that rounding noise does not break a tie


def _as_listed(deck: Deck, electrons: int, listed: tuple[int, ...], occupancy: np.ndarray) -> list[int]:
    if listed[-1] > len(occupancy):
        raise deck.error(
            f"{_KEY}.orbitals",
            f"there is no orbital {listed[-1]}; the correlated ones are 1 to {len(occupancy)}, "
            "counted from the first above the frozen core",
        )
    active = [number - 1 for number in listed]
    if left_out := set(np.flatnonzero(occupancy == 1).tolist()) - set(active):
        raise deck.error(f"{_KEY}.orbitals", f"must hold the primary reference's open shells; add {_numbers(left_out)}")
    if (held := occupancy[active].sum()) != electrons:
        raise deck.error(
            _KEY,
            f"the primary reference has {held} electrons in orbitals {_numbers(active)}, not {electrons}; "
            "change the count or the list, which starts from 1 above the frozen core",
        )
    return active


def _check_degenerate_sets(deck: Deck, system: System, active: list[int], occupancy: np.ndarray) -> None:
    """Part of a degenerate set is an arbitrary choice, and breaks the symmetry of the state."""
    chosen = set(active)
    split = [set(partners) for partners in system.degenerate_sets if 0 < len(chosen & set(partners)) < len(partners)]
    if split:
        whole = sorted(chosen.union(*split))
        names = ", ".join(system.irrep_names[orbital] for orbital in sorted(split[0]))
        raise deck.error(
            _KEY,
            f"the active orbitals {_numbers(active)} split the degenerate orbitals {_numbers(split[0])} ({names}); "
            f"take all of them or none, as in {{electrons: {occupancy[whole].sum()}, orbitals: {_numbers(whole)}}}",
        )
