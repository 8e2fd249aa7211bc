"""`orbitals: natural`: the source in the natural orbitals of its state."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chebyqmc.chem.system.source import Source
from chebyqmc.chem.system.state import FoundState, find_state
from chebyqmc.core.hamiltonian import DenseIntegrals, Determinant, Hamiltonian
from chebyqmc.core.machine import announce, same_cpus_afterwards
from chebyqmc.core.selection import State
from chebyqmc.core.space import Floats, determinant_of, sector_size
from chebyqmc.core.states import (
    FAR_FROM_EXACT,
    Rival,
    Rotation,
    StateSearch,
    Target,
    band_rotation,
    is_level,
    natural_rotation,
)
from chebyqmc.io.deck import Deck

_SMALL_SECTOR = 20_000  # determinants
_NOT_NATURAL = "The orbitals are left as they were, since the search in natural ones missed a state."
_MOST_PASSES = 4
_WELL_LED = 0.7  # a leading coefficient with which the orbitals are a good start
_WORTHWHILE = 1.2  # the factor by which a pass must raise the leading coefficient, for another to follow
_MOST_RELAXED = 3  # rivals
# Of the doubts, once each state has its own orbitals: the gap that tells two apart, and that of degenerate partners.
_PARTED, _PARTNERS = 0.01, 0.001


class Relaxed(NamedTuple):
    """A state in its own natural orbitals. The determinant of `source` leads it."""

    source: Source
    target: Target
    state: State


def in_natural_orbitals(deck: Deck, source: Source, threads: int) -> tuple[Source, FoundState]:
    """A selected CI in poor orbitals gives rough natural ones, so it is repeated in those for as long as that pays."""
    if not source.hamiltonian.restricted:
        raise deck.error("system.orbitals", "natural needs the same orbitals for both spins; remove it, or use ROHF")
    announce("the natural orbitals")
    source, found = _better_start(deck, source, threads)
    source, lower = _compared_when_relaxed(source, found, threads)
    if lower and (deck.chooses_references or not deck.method.is_coupled_cluster):
        name = source.names.of_sector(lower.target.irrep, lower.target.lz)
        note = f"The lowest state is {name}, and the run is on it. The SCF's has another symmetry."
        source, lower = replace(lower.source, occupation=None, warnings=(*source.warnings, note)), None
        found = find_state(deck, source, threads)
    for _ in range(_MOST_PASSES):
        state = found.state or found.search.following(found.target, found.first)
        rotation = natural_rotation(found.search, found.target, state)
        natural = replace(_in_orbitals(source, rotation), natural_occupations=tuple(rotation.fullness.tolist()))
        is_settled = not found.has_rivals and _is_in_first_sector(found) and abs(state.coefficients).max() > _WELL_LED
        again = find_state(deck, natural, threads, is_lowest_sector=is_settled)
        if _has_lost_a_state(again, found, deck.states):
            is_asked_in_vain = deck.system.orbitals == "natural" and source.natural_occupations is None
            source = replace(source, warnings=source.warnings + (_NOT_NATURAL,) * is_asked_in_vain)
            break
        source, found = natural, again
        if found.state is None or not _is_worth_another_pass(found.state, state, source.hamiltonian.energy_unit):
            break
    return source, _with_lower(found, lower)  # the natural orbitals of a state hide those below it


def _is_worth_another_pass(now: State, before: State, unit: float) -> bool:
    """Far from exact, a state gains much from orbitals that no longer have to suit its guards too."""
    has_lost_guards = len(now.states) < len(before.states) and now.doubt > FAR_FROM_EXACT * unit
    return has_lost_guards or abs(now.coefficients).max() >= _WORTHWHILE * abs(before.coefficients).max()


def with_relaxed_rivals(source: Source, found: FoundState, threads: int) -> tuple[Source, FoundState]:
    """For a run that keeps the SCF's orbitals, and so its sector."""
    if found.lower:
        return source, found
    source, lower = _compared_when_relaxed(source, found, threads)
    return source, _with_lower(found, lower)


def _with_lower(found: FoundState, lower: Relaxed | None) -> FoundState:
    return replace(found, lower=[Rival(lower.target, lower.state, True), *found.lower]) if lower else found


def _compared_when_relaxed(source: Source, found: FoundState, threads: int) -> tuple[Source, Relaxed | None]:
    """A selection favours the state that the orbitals were made for, so each near state gets its own.

    Returns the source, with a warning if two have not parted, and the lowest rival if it is lower than the run's state.
    """

    def relaxed(target: Target, state: State) -> Relaxed:
        leader = determinant_of(state.leader)
        natural = _in_orbitals(source, natural_rotation(found.search, target, replace(state, companions=())))
        search = StateSearch(natural.hamiltonian, leader, threads)
        return Relaxed(replace(natural, determinant=leader), target, search.following(target, leader))

    if not (found.near and found.state):
        return source, None
    announce("the states of other symmetries, in their own orbitals")
    own = relaxed(found.target, found.state).state
    rivals = (relaxed(rival.target, rival.state) for rival in found.near[:_MOST_RELAXED])
    best = min(rivals, key=lambda one: one.state.estimate)
    lead, doubt = own.estimate - best.state.estimate, own.doubt + best.state.doubt
    if lead > _PARTED * doubt or (lead > 0 and any(one.target == best.target for one in found.lower)):
        return source, best
    if _PARTNERS * doubt < abs(lead) <= _PARTED * doubt and not source.has_own_axes:
        keys = ", ".join(source.names.deck_keys(best.target.irrep, best.target.lz))
        note = f"A state of another symmetry may be as low. To run it, put this under system: {{{keys}}}"
        return replace(source, warnings=(*source.warnings, note)), None
    return source, None


def _has_lost_a_state(now: FoundState, before: FoundState, count: int) -> bool:
    """Whether the search has missed one that it found in other orbitals."""
    pairs = zip(now.state.states[:count], before.state.states, strict=False) if now.state and before.state else ()
    return any(one.estimate > other.energy and not is_level(one, other, now.search.hamiltonian) for one, other in pairs)


def _is_in_first_sector(found: FoundState) -> bool:
    return found.search.hamiltonian.sector(found.first) == (found.target.irrep, found.target.lz)


def would_gain(source: Source) -> bool:
    """Whether full CI gets cheaper by more than the natural orbitals cost."""
    hamiltonian = source.hamiltonian
    return hamiltonian.restricted and sector_size(hamiltonian, source.determinant, False) > _SMALL_SECTOR


def _better_start(deck: Deck, source: Source, threads: int) -> tuple[Source, FoundState]:
    """Among sites a selected CI pins the electrons down, and its natural orbitals never spread out. So try bands."""
    found = find_state(deck, source, threads)
    is_free = source.coefficients is None and not deck.system.determinant
    if not (is_free and found.state):
        return source, found
    is_well_led = abs(found.state.coefficients).max() > _WELL_LED and determinant_of(found.state.leader).is_pure_spin
    if is_well_led and found.state.doubt:  # with no doubt it may be a dead end
        return source, found
    bands = _in_orbitals(source, band_rotation(source.hamiltonian, sum(source.determinant.electrons)))
    rival = find_state(deck, bands, threads)
    is_better = (
        rival.state and rival.state.energy < found.state.energy and not _has_lost_a_state(rival, found, deck.states)
    )
    return (bands, rival) if is_better else (source, found)


def _in_orbitals(source: Source, rotation: Rotation) -> Source:
    return replace(
        source,
        hamiltonian=rotated(source.hamiltonian, rotation.orbitals),
        determinant=source.determinant if source.coefficients is not None else _fullest(source, rotation.fullness),
        coefficients=None if source.coefficients is None else source.coefficients @ rotation.orbitals,
        rotation=rotation.orbitals if source.rotation is None else source.rotation @ rotation.orbitals,
        scf_energy=None,
    )


def _fullest(source: Source, occupations: Floats) -> Determinant:
    """The determinant with as many electrons in each symmetry as the source's, in the fullest orbitals."""
    hamiltonian = source.hamiltonian
    labels, order = hamiltonian.irreps[0] + 8 * hamiltonian.lz[0], np.argsort(-occupations.round(8), kind="stable")
    chosen = (
        [p for label in set(labels) for p in order[labels[order] == label][: (labels[list(filled)] == label).sum()]]
        for filled in source.determinant
    )
    return Determinant(*(tuple(sorted(map(int, orbitals))) for orbitals in chosen))


def rotated(hamiltonian: Hamiltonian, rotation: Floats) -> Hamiltonian:
    """The rotation mixes only orbitals of one Lz, so the packed cells of Lz orbitals transform like real ones."""
    with same_cpus_afterwards():
        from chebyqmc.chem.orbitals import packed_integrals, quiet_and_serial

    with quiet_and_serial():
        eri = packed_integrals(hamiltonian.eri.packed()[0], rotation)
    return replace(hamiltonian, h1e=rotation.T @ hamiltonian.h1e @ rotation, eri=DenseIntegrals((eri,)))
