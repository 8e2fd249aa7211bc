"""States of another irrep, Lz or spin that lie below the one that a run is on, or level with it."""

from collections.abc import Collection, Sequence
from enum import IntEnum
from functools import partial
from typing import NamedTuple

from chebyqmc.core.selection import State
from chebyqmc.core.space import Bits, determinant_of
from chebyqmc.core.states import contest
from chebyqmc.core.states.contest import CLEAR, RECOUPLING, Contender, all_sizes, are_partners, is_level
from chebyqmc.core.states.kinds import Demands, Target, has_spin, kind_of, spin_of, with_spin_raised
from chebyqmc.core.states.search import StateSearch

_LEAST_CLEAR = 2e-4  # in the unit: a state that is lower by less is not worth a warning
_WORTH_A_WIDER_SEARCH = 0.03  # in the unit
_LEADS_PARTNER = 0.5  # of the largest coefficient
_RELAXATION = 0.05  # of the doubts: what a state may gain on another in orbitals of its own
FAR_FROM_EXACT = (
    0.2  # in the unit, for two states: with smaller doubts, a selection makes up for the orbitals by itself
)


class Care(IntEnum):
    """What becomes of a state of the same spin that is level."""

    IGNORE = 0
    REPORT = 1
    PART = 2  # both are taken further, and it is reported only if they have still not parted


class Rival(NamedTuple):
    target: Target
    state: State
    is_lower: bool  # or else only level, or near


def may_relax_below(other: State, own: State, unit: float) -> bool:
    """Whether `other` may be the higher only because the orbitals were made for `own`."""
    doubt = own.doubt + other.doubt
    return doubt > FAR_FROM_EXACT * unit and other.estimate - own.estimate < _RELAXATION * doubt


def rivals_in_other_sectors(
    search: StateSearch, own: Target, state: State, care: Care, among: Collection[Target] | None = None
) -> list[Rival]:
    """With the same electrons, lowest first. Beside a state that is exact, small sectors are diagonalised too."""
    others = [own._replace(irrep=irrep, lz=lz) for irrep, lz in search.sectors(own.electrons)]
    others = [one for one in others if (one.irrep, abs(one.lz)) != (own.irrep, abs(own.lz))]
    others = [one for one in others if among is None or one in among]
    small = [one for one in others if care and not state.doubt and _is_small(search, one)]
    rivals = _compare(search, own, state, [one for one in others if one not in small], care)
    demands = Demands(highest_multiplicity=kind_of(search.hamiltonian, state).multiplicity)
    for target in (one for one in small if search.is_near(one, state, is_strict=True)):
        exact = search.lowest(target, demands=demands)
        rivals += [Rival(target, one, True) for one in exact if one.energy < state.energy - search.same_energy]
    return sorted(rivals, key=lambda rival: rival.state.estimate)


def _is_small(search: StateSearch, target: Target) -> bool:
    return (member := search.member_of(target)) is not None and search.is_small(target, member)


def lower_of_other_spins(search: StateSearch, own: Target, state: State) -> list[Rival]:
    """Lowest first. One more unit of Ms holds every higher spin, and the least Ms every lower one."""
    hamiltonian, others = search.hamiltonian, []
    for steps in {1, -int(spin_of(own.electrons))} - {0}:
        if electrons := with_spin_raised(own.electrons, steps, hamiltonian.orbitals):
            spin_flip = hamiltonian.restricted and electrons[0] == electrons[1]
            others += [Target(electrons, *sector, spin_flip) for sector in search.sectors(electrons)]
    return [rival for rival in _compare(search, own, state, others, Care.IGNORE) if rival.is_lower]


def _compare(search: StateSearch, own: Target, state: State, others: Sequence[Target], care: Care) -> list[Rival]:
    """Each is compared at equal effort."""
    hamiltonian, spin, sizes = search.hamiltonian, kind_of(search.hamiltonian, state).multiplicity, contest.SIZES
    racing = [
        (target, contender)
        for target in others
        if search.is_near(target, state, is_strict=bool(care))
        for contender in _entrants(search, target, state, care)
    ]
    ours = search.contender(own, state.dets, state.vector[None], sizes[0]) if racing else None
    lower: list[Rival] = []
    level: list[Rival] = []
    for size in all_sizes():
        if not (ours and racing) or (size > sizes[-1] and not (level and care is Care.PART)):
            break
        ours.advance(size)
        (mine,), lower, level, going_on = ours.states, [], [], []
        mine = state if state.energy < mine.estimate else mine  # no estimate stands against a variational energy
        for target, contender in racing:
            if size > sizes[0] or not contender.states:
                contender.advance(size)
            other = min(contender.states, key=lambda one: one.estimate)
            contender.keep([one for one in contender.states if one is other or is_level(one, mine, hamiltonian, size)])
            lead, doubt = mine.estimate - other.estimate, mine.doubt + other.doubt
            is_close = bool(care) and _may_have_spin(search, other, spin) and is_level(other, mine, hamiltonian, size)
            if lead > CLEAR * doubt + (search.same_energy if is_close else _LEAST_CLEAR * hamiltonian.energy_unit):
                lower.append(Rival(target, other, True))
            elif is_close and not (care is Care.PART and (are_partners(mine, other) or doubt < search.same_energy)):
                level.append(Rival(target, other, False))
            elif not care and target.electrons == own.electrons and _may_have_spin(search, other, spin):
                is_close = may_relax_below(other, mine, hamiltonian.energy_unit)
                level += [Rival(target, other, False)] * is_close
            going_on += [(target, contender)] * (is_close or lead >= -CLEAR * doubt * (sizes[0] / size))
        racing = going_on
    return sorted(lower + level, key=lambda rival: rival.state.estimate)


def _entrants(search: StateSearch, target: Target, state: State, care: Care) -> list[Contender]:
    """A few for each sector. If one of those comes close, the sector is searched as widely as the run's own."""
    contenders = search.contenders(target, (), 1, lambda _: True, spare=bool(care))
    for contender in contenders:
        contender.advance(contest.SIZES[0])
    ceiling = state.estimate + _WORTH_A_WIDER_SEARCH * search.hamiltonian.energy_unit
    is_close = any(one.estimate < ceiling for contender in contenders for one in contender.states)
    if not (care and is_close):
        return contenders
    contenders = search.contenders(target, (), 1, lambda _: True)
    for contender in contenders:
        contender.advance(contest.SIZES[0])
    return contenders + _recoupled(search, target, [one for own in contenders for one in own.states], state)


def _recoupled(search: StateSearch, target: Target, found: Sequence[State], own: State) -> list[Contender]:
    """A high spin converges first. If it comes level, its open shells may be lower still when coupled to our spin."""
    spin, contenders = kind_of(search.hamiltonian, own).multiplicity, []
    reach = RECOUPLING * search.hamiltonian.energy_unit
    alike = [one for one in found if kind_of(search.hamiltonian, one).multiplicity <= spin]

    def is_partner(leader: Bits, state: State) -> bool:
        return kind_of(search.hamiltonian, state).multiplicity <= spin and state.share_of(leader) > _LEADS_PARTNER

    for high in (one for one in found if not any(one is other for other in alike)):
        is_wanted = partial(is_partner, high.leader)
        if abs(high.estimate - own.estimate) < reach + high.doubt and not any(map(is_wanted, alike)):
            contenders += search.contenders(target, [determinant_of(high.leader)], 1, is_wanted, spare=0)
    return contenders


def _may_have_spin(search: StateSearch, state: State, multiplicity: int) -> bool:
    """Or a lower one. A selection too small for its open shells mixes in higher spins, and may yet lose them."""
    own = kind_of(search.hamiltonian, state).multiplicity
    return own <= multiplicity or not has_spin(state.s_squared, (own - 1) / 2)
