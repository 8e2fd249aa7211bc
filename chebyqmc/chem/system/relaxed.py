"""States of different symmetries that lie close, compared when each has natural orbitals of its own."""

from dataclasses import replace
from typing import NamedTuple

from chebyqmc.chem.system.rotation import in_orbitals
from chebyqmc.chem.system.source import Source
from chebyqmc.chem.system.state import FoundState
from chebyqmc.core.machine import announce
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import State
from chebyqmc.core.space import determinant_of
from chebyqmc.core.states import (
    Rival,
    StateSearch,
    Target,
    natural_rotation,
)

_MOST_RELAXED = 3  # rivals
# Of the doubts, once each state has its own orbitals: the gap that tells two apart, and that of degenerate partners.
_PARTED, _DEGENERATE = 0.01, 0.001


class Relaxed(NamedTuple):
    """A state in its own natural orbitals. The determinant of `source` leads it."""

    source: Source
    target: Target
    state: State


def with_relaxed_rivals(source: Source, found: FoundState, ranks: Ranks) -> tuple[Source, FoundState]:
    """For a run that keeps the SCF's orbitals, and so its sector."""
    if found.lower:
        return source, found
    source, lower = compared_when_relaxed(source, found, ranks)
    return source, with_lower(found, lower)


def with_lower(found: FoundState, lower: Relaxed | None) -> FoundState:
    return replace(found, lower=[Rival(lower.target, lower.state, True), *found.lower]) if lower else found


def compared_when_relaxed(source: Source, found: FoundState, ranks: Ranks) -> tuple[Source, Relaxed | None]:
    """A selection favours the state that the orbitals were made for, so each near state gets its own.

    Returns the source, with a warning if two have not parted, and the lowest rival if it is lower than the run's state.
    """

    def relaxed(target: Target, state: State) -> Relaxed:
        leader = determinant_of(state.leader)
        natural = in_orbitals(source, natural_rotation(found.search, target, replace(state, companions=())))
        search = StateSearch(natural.hamiltonian, leader, ranks)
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
    if _DEGENERATE * doubt < abs(lead) <= _PARTED * doubt and not source.has_own_axes:
        keys = ", ".join(source.names.deck_keys(best.target.irrep, best.target.lz))
        note = f"A state of another symmetry may be as low. To run it, put this under system: {{{keys}}}"
        return replace(source, warnings=(*source.warnings, note)), None
    return source, None
