"""The state that a deck asks for, and the primary reference that stands for it."""

from collections.abc import Collection
from dataclasses import dataclass, replace

import numpy as np

from chebyqmc.chem.system.sector import first_determinant, reflection_of
from chebyqmc.chem.system.source import Source
from chebyqmc.core.hamiltonian import Determinant, is_stationary
from chebyqmc.core.machine import announce
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import State
from chebyqmc.core.space import determinant_of, pack
from chebyqmc.core.states import (
    CLEAR,
    FAR_FROM_EXACT,
    MOST_GUARDS,
    SEARCHING_PENALTY,
    Care,
    Demands,
    Rival,
    StateSearch,
    Target,
    is_level,
    kind_of,
    may_relax_below,
    multiplicity_of,
    rivals_in_other_sectors,
    spin_of,
)
from chebyqmc.io.deck import Deck

_LEADS = 0.8  # of the largest coefficient: a determinant with as much is as good a reference
_LARGE = 0.6  # the same, for the first of several references
_TOO_LITTLE = 0.2  # the same, for coupled cluster to stand for the state


@dataclass(frozen=True)
class FoundState:
    """`state` is None if the search found none with the reflection asked for. Its companions may include guards."""

    search: StateSearch
    target: Target
    state: State | None
    first: Determinant  # of the sector, before any search
    lower: list[Rival]  # in other sectors, at the same Ms
    level: list[Rival]  # the same, of those that the run might be on, and will not follow
    contested: tuple[Target, ...] = ()  # the sectors of all that are lower or level, followed or not
    near: tuple[Rival, ...] = ()  # in other sectors that the deck leaves open: those that other orbitals may favour


def find_state(deck: Deck, source: Source, ranks: Ranks, among: Collection[Target] | None = None) -> FoundState:
    """`among` holds the only other sectors that may be as low, if a search in other orbitals has shown as much."""
    announce("the search for the lowest state")
    hamiltonian, wanted, multiplicity = source.hamiltonian, source.names.requested(deck), deck.system.own_multiplicity
    first = first_determinant(deck, source, wanted)
    check_multiplicity(deck, source, first)
    search = StateSearch(hamiltonian, first, ranks)
    spin_flip = hamiltonian.restricted and ((first.alpha == first.beta and deck.states == 1) or multiplicity == 1)
    penalty = SEARCHING_PENALTY * hamiltonian.energy_unit * bool(multiplicity)
    target, demands = Target(first.electrons, *hamiltonian.sector(first), spin_flip, penalty), demands_of(deck, source)
    states = search.lowest(target, [first], deck.states, demands, must_part := _must_part(deck, source))
    if len(states) < deck.states:
        states = _in_spite_of_demands(deck, source, search, target, first, len(states))
    if not states:
        return FoundState(search, target, None, first, [], [])
    is_open = may_change_sector(deck, source) or _is_ranked_by_selection(deck, source, states[0])
    is_open &= bool(wanted.irrep is None or (wanted.lz is None and hamiltonian.lz.any()))
    has_guards = deck.method.is_fci and deck.states == 1  # selected CI can follow states of several sectors at once
    is_first_pass = deck.chooses_references and not must_part
    care = Care.IGNORE if not is_open else Care.REPORT if has_guards or is_first_pass else Care.PART
    rivals = rivals_in_other_sectors(search, target, states[0], care, among)
    spin = kind_of(hamiltonian, states[0]).multiplicity
    is_any_spin = is_open and source.has_recovered_labels and not multiplicity

    def is_alike(rival: Rival) -> bool:
        """Whether the deck may mean it just as well. Labels that the user never gave must not hide another spin."""
        has_spin = is_any_spin or kind_of(hamiltonian, rival.state).multiplicity <= spin
        return has_spin and wanted.holds(rival.target.irrep, rival.target.lz)

    alike = [one for one in rivals if is_open and is_alike(one)]
    if deck.states == 1 and (sizes := [len(one.state.dets) for one in alike if one.is_lower]):
        states[0] = search.grown(target, states[0], max(sizes))  # a sector is left only after an equal effort
        rivals = [one._replace(is_lower=one.is_lower and one.state.estimate < states[0].estimate) for one in rivals]
        alike = [one for one in rivals if any(one.state is other.state for other in alike)]
    if (better := _lowest_sector(deck, source, search, alike, states[0])) is not None:
        left, (target, states) = Rival(target, states[0], False), better
        rivals = rivals_in_other_sectors(search, target, states[0], Care.IGNORE if has_guards else care)
        alike = [one for one in (left, *alike) if one.target != target]
    if has_guards:
        guards = [one.state for one in alike if states[0].doubt and is_level(one.state, states[0], hamiltonian)]
        states += guards[:MOST_GUARDS]
    unfollowed = [] if better else alike
    level = [one for one in rivals if care is Care.PART and (not one.is_lower or any(one is own for own in unfollowed))]
    lower = [one for one in rivals if one.is_lower]
    near = tuple(
        one
        for one in (filter(is_alike, rivals) if deck.states == 1 and _leaves_sector_open(deck, source) else ())
        if (one.is_lower and deck.method.is_coupled_cluster)
        or may_relax_below(one.state, states[0], hamiltonian.energy_unit)
    )
    contested = tuple(one.target for one in rivals)
    return FoundState(search, target, search.together(target, states), first, lower, level, contested, near)


def _must_part(deck: Deck, source: Source) -> bool:
    """For a method that aims at the lowest exact energy, and can carry no guards."""
    if deck.chooses_references:  # only the search in the orbitals of the run counts
        return source.natural_occupations is not None or deck.system.orbitals != "hf"
    return deck.states == 1 and (
        bool(deck.method.correction) or not (deck.method.is_fci or deck.method.is_coupled_cluster)
    )


def demands_of(deck: Deck, source: Source) -> Demands:
    return Demands(deck.system.own_multiplicity, source.names.requested(deck).reflection)


def _in_spite_of_demands(
    deck: Deck, source: Source, search: StateSearch, target: Target, first: Determinant, found: int
) -> list[State]:
    """When too few states were found. An empty list leaves the run to follow its reference."""
    if deck.states > 1:
        raise deck.error(
            "method.states", f"only {found} state(s) of this symmetry and spin were found; ask for no more"
        )
    if (reflection := demands_of(deck, source).reflection) is not None:
        if reflection == reflection_of(source, first):
            return []
        raise deck.error(
            "system.irrep",
            f"Lz orbitals do not separate Sigma+ from Sigma-, and no {deck.system.irrep} state was found; "
            "set `symmetry: abelian`",
        )
    if search.is_small(target, first):
        raise deck.error(
            "system.multiplicity", "this sector has no state of that spin; choose another, or another irrep"
        )
    return search.lowest(target, [first])  # with very many open shells, no small selection has a pure spin


def _lowest_sector(
    deck: Deck, source: Source, search: StateSearch, rivals: list[Rival], own: State
) -> tuple[Target, list[State]] | None:
    """Another one, with its states, if that is lower. Where the two are level, the SCF's is kept."""
    best, lowest, demands = None, own, demands_of(deck, source)
    if is_spin_kept := deck.states == 1 and not (demands.multiplicity or source.has_recovered_labels):
        demands = replace(demands, highest_multiplicity=multiplicity_of(own.s_squared))
    for target in dict.fromkeys(rival.target for rival in rivals):
        rival = next(one for one in rivals if one.target == target)
        start = determinant_of(rival.state.leader)
        is_exact = search.is_small(target, start) and not lowest.doubt
        if is_exact or (rival.is_lower and best is None):
            states = search.lowest(target, [start], deck.states, demands)
            if deck.states == 1 and states and rival.state.energy < states[0].estimate:  # it was taken further
                states = [rival.state, *states[1:]] if demands.are_met(search.hamiltonian, rival.state) else states
            margin = search.same_energy if is_exact or not states else -CLEAR * (states[0].doubt + lowest.doubt)
            if len(states) >= deck.states and states[0].estimate < lowest.estimate - margin:
                best, lowest = (target, states), states[0]
    if best and is_spin_kept:  # within its sector, a run takes the lowest of any spin that the deck allows
        states = search.lowest(best[0], [determinant_of(lowest.leader)], demands=demands_of(deck, source))
        if states and not demands.are_met(search.hamiltonian, states[0]) and states[0].estimate < lowest.estimate:
            return best[0], states
    return best


def choose_reference(deck: Deck, source: Source, found: FoundState) -> Determinant:
    """The state's leading determinant, unless the deck or the meaning of coupled cluster fixes another."""
    state, first = found.state, found.first
    if state is None:
        return first
    if deck.chooses_references and not deck.system.determinant:
        return _leading_reference(state, source, first)
    is_named = deck.system.determinant or (deck.system.occupation and first == source.determinant)
    reference = determinant_of(state.leader)
    if is_named or share_in(state, source, first) > _LEADS:
        reference = first
    if not deck.method.is_coupled_cluster:
        return reference
    if not reference.is_pure_spin or _is_hartree_fock(deck, source, first):
        reference = first
    if deck.system.multiplicity and not (reference.is_pure_spin and _can_stand_for(state, source, reference)):
        raise deck.error(
            "system.multiplicity",
            "this state is led by determinants with unpaired electrons of both spins, and coupled cluster builds on "
            "one determinant of definite spin; use fciqmc or i-fciqmc",
        )
    return reference


def _leading_reference(state: State, source: Source, first: Determinant) -> Determinant:
    """For references that hold the other spin couplings. One of pure spin is still the cheaper, if it is large."""
    dets, coefficients = state.in_full
    large = np.argsort(-abs(coefficients).round(8), kind="stable")[
        : (abs(coefficients) > _LARGE * abs(coefficients).max()).sum()
    ]
    candidates = [first] * (share_in(state, source, first) > _LEADS) + [determinant_of(det) for det in dets[large]]
    return next((one for one in candidates if one.is_pure_spin), candidates[0])


def share_in(state: State, source: Source, determinant: Determinant) -> float:
    return state.share_of(pack(source.hamiltonian.occupations(determinant)))


def _can_stand_for(state: State, source: Source, reference: Determinant) -> bool:
    return determinant_of(state.leader).is_pure_spin or share_in(state, source, reference) > _TOO_LITTLE


def _is_hartree_fock(deck: Deck, source: Source, first: Determinant) -> bool:
    """CCSD on these orbitals means CCSD on this determinant. So it does at every point of a curve."""
    if source.natural_occupations or first != source.determinant:
        return source.on_a_curve
    if deck.system.fcidump and source.coefficients is None:
        return is_stationary(source.hamiltonian, first)
    return source.on_a_curve or source.pinned or source.active_orbitals is None


def may_change_sector(deck: Deck, source: Source) -> bool:
    """FCI depends on no SCF, so it takes the lowest sector of those that the deck leaves open."""
    return _leaves_sector_open(deck, source) and not deck.method.is_coupled_cluster


def _is_ranked_by_selection(deck: Deck, source: Source, state: State) -> bool:
    """Chosen references follow the lowest sector too. Far from exact, rivals are ranked in their own orbitals."""
    is_near_exact = 2 * state.doubt < FAR_FROM_EXACT * source.hamiltonian.energy_unit
    return deck.chooses_references and _leaves_sector_open(deck, source) and is_near_exact


def _leaves_sector_open(deck: Deck, source: Source) -> bool:
    return source.hamiltonian.restricted and not (deck.system.determinant or source.pinned or source.on_a_curve)


def check_multiplicity(deck: Deck, source: Source, first: Determinant) -> None:
    multiplicity = deck.system.own_multiplicity
    if multiplicity and not source.hamiltonian.restricted:
        raise deck.error(
            "system.multiplicity", "needs the same orbitals for both spins; remove it, or use ROHF orbitals"
        )
    if multiplicity and multiplicity != 2 * spin_of(first.electrons) + 1:
        raise deck.error("system.multiplicity", f"needs a PySCF object with spin = {multiplicity - 1}; change one")
