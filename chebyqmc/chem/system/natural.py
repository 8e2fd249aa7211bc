"""`orbitals: natural`: the source in the natural orbitals of its state."""

from dataclasses import replace

from chebyqmc.chem.system.relaxed import compared_when_relaxed, with_lower
from chebyqmc.chem.system.rotation import in_orbitals
from chebyqmc.chem.system.source import Source
from chebyqmc.chem.system.state import FoundState, find_state
from chebyqmc.core.machine import announce
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import State
from chebyqmc.core.space import determinant_of, sector_size
from chebyqmc.core.states import (
    FAR_FROM_EXACT,
    band_rotation,
    is_level,
    multiplicity_of,
    natural_rotation,
)
from chebyqmc.io.deck import Deck

_SMALL_SECTOR = 20_000  # determinants
_NOT_NATURAL = "The orbitals are left as they were, since the search in natural ones missed a state."
_MOST_PASSES = 4
_WELL_LED = 0.7  # a leading coefficient with which the orbitals are a good start
_WORTHWHILE = 1.2  # the factor by which a pass must raise the leading coefficient, for another to follow


def in_natural_orbitals(deck: Deck, source: Source, ranks: Ranks) -> tuple[Source, FoundState]:
    """A selected CI in poor orbitals gives rough natural ones, so it is repeated in those for as long as that pays."""
    if not source.hamiltonian.restricted:
        raise deck.error("system.orbitals", "natural needs the same orbitals for both spins; remove it, or use ROHF")
    announce("the natural orbitals")
    source, found = _better_start(deck, source, ranks)
    source, lower = compared_when_relaxed(source, found, ranks)
    if lower and (deck.chooses_references or not deck.method.is_coupled_cluster):
        name = source.names.of_sector(lower.target.irrep, lower.target.lz)
        note = f"The lowest state is {name}, and the run is on it. The SCF's has another symmetry."
        source, lower = replace(lower.source, occupation=None, warnings=(*source.warnings, note)), None
        found = find_state(deck, source, ranks)
    for _ in range(_MOST_PASSES):
        state = found.state or found.search.following(found.target, found.first)
        rotation = natural_rotation(found.search, found.target, state)
        natural = replace(in_orbitals(source, rotation), natural_occupations=tuple(rotation.fullness.tolist()))
        is_settled = _is_in_first_sector(found) and abs(state.coefficients).max() > _WELL_LED
        again = find_state(deck, natural, ranks, found.contested if is_settled else None)
        if _has_lost_a_state(again, found, deck.states):
            is_asked_in_vain = deck.system.orbitals == "natural" and source.natural_occupations is None
            source = replace(source, warnings=source.warnings + (_NOT_NATURAL,) * is_asked_in_vain)
            break
        source, found = natural, again
        if found.state is None or not _is_worth_another_pass(found.state, state, source.hamiltonian.energy_unit):
            break
    return source, with_lower(found, lower)  # the natural orbitals of a state hide those below it


def _is_worth_another_pass(now: State, before: State, unit: float) -> bool:
    """Far from exact, a state gains much from orbitals that no longer have to suit its guards too."""
    has_lost_guards = len(now.states) < len(before.states) and now.doubt > FAR_FROM_EXACT * unit
    return has_lost_guards or abs(now.coefficients).max() >= _WORTHWHILE * abs(before.coefficients).max()


def _has_lost_a_state(now: FoundState, before: FoundState, count: int) -> bool:
    """Whether the search has missed one that it found in other orbitals."""
    if not (now.state and before.state):
        return False
    spins = [multiplicity_of(state.s_squared) for state in (before.state, *now.state.states)]
    if spins[0] not in spins[1:] and now.state.estimate > before.state.estimate:
        return True
    pairs = zip(now.state.states[:count], before.state.states, strict=False)
    return any(one.estimate > other.energy and not is_level(one, other, now.search.hamiltonian) for one, other in pairs)


def _is_in_first_sector(found: FoundState) -> bool:
    return found.search.hamiltonian.sector(found.first) == (found.target.irrep, found.target.lz)


def would_gain(source: Source) -> bool:
    """Whether full CI gets cheaper by more than the natural orbitals cost."""
    hamiltonian = source.hamiltonian
    return hamiltonian.restricted and sector_size(hamiltonian, source.determinant, False) > _SMALL_SECTOR


def _better_start(deck: Deck, source: Source, ranks: Ranks) -> tuple[Source, FoundState]:
    """Among sites a selected CI pins the electrons down, and its natural orbitals never spread out. So try bands."""
    found = find_state(deck, source, ranks)
    is_free = source.coefficients is None and not deck.system.determinant
    if not (is_free and found.state):
        return source, found
    is_well_led = abs(found.state.coefficients).max() > _WELL_LED and determinant_of(found.state.leader).is_pure_spin
    if is_well_led and found.state.doubt:  # with no doubt it may be a dead end
        return source, found
    bands = in_orbitals(source, band_rotation(source.hamiltonian, sum(source.determinant.electrons)))
    rival = find_state(deck, bands, ranks)
    is_better = (
        rival.state and rival.state.energy < found.state.energy and not _has_lost_a_state(rival, found, deck.states)
    )
    return (bands, rival) if is_better else (source, found)
