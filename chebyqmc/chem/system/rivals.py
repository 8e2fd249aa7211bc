"""Warnings about states that lie below the one that a run is on."""

from chebyqmc.chem.system.source import Source
from chebyqmc.chem.system.state import FoundState, share_in
from chebyqmc.core.hamiltonian import Determinant
from chebyqmc.core.selection import State
from chebyqmc.core.space import determinant_of
from chebyqmc.core.states import Rival, Target, kind_of, lower_of_other_spins, multiplicity_of
from chebyqmc.io.deck import Deck

_ANOTHER_LEADS = 0.8  # of the largest coefficient
_NO_PART = 0.01  # the same
_BY_FCI = "use `method: {name: fci}` with no references, and "
_NOT_THE_LOWEST = "The lowest state of a selected CI {}, so this is not its energy. Use fci."
_NAME_THE_IRREP = " If you want this state, name its symmetry under system."


def lower_states(found: FoundState) -> list[Rival]:
    """The lowest of another sector, and that of another spin."""
    if found.state is None:
        return []
    return found.lower[:1] + lower_of_other_spins(found.search, found.target, found.state)[:1]


def state_warnings(
    deck: Deck, source: Source, found: FoundState, reference: Determinant, lower: list[Rival]
) -> list[str]:
    if found.state is None:
        return []
    warnings = [] if deck.states > 1 else _reference_warnings(deck, source, found.state, reference)
    if source.hamiltonian.sector(reference) != source.hamiltonian.sector(found.first):
        now, before = (source.names.of_sector(*source.hamiltonian.sector(one)) for one in (reference, found.first))
        cure = "" if source.has_own_axes else f" For {before}, set system.irrep."
        warnings.append(f"The lowest state is {now}, and the run is on it.{cure}")
    rivals = {_deck_keys(source, one.target, one.state): one for one in lower}
    in_the_way = [key for key in ("spin", "occupation", "determinant", "lz") if getattr(deck.system, key) is not None]
    for keys, (target, state, _) in rivals.items():
        removed = [key for key in in_the_way if f"{key}:" not in keys]
        symmetry = source.names.of_sector(target.irrep, target.lz)
        needs_fci = deck.method.is_coupled_cluster and not determinant_of(state.leader).is_pure_spin
        warnings.append(
            f"A lower state exists: {_spin_name(source, target, state)}, irrep {symmetry}, at about "
            f"{state.estimate:.4f} hartree by a small selected CI. To run it, {_BY_FCI * needs_fci}put this under "
            f"system{' in place of ' + ' and '.join(removed) if removed else ''}: {{{keys}}}"
        )
    return warnings


def state_doubt(deck: Deck, source: Source, found: FoundState, reference: Determinant) -> str | None:
    """Why the run may not be on the state that the deck asks for."""
    if not found.level or deck.chooses_references:  # those have a truncation error, which allows for a close state
        return _cluster_doubt(deck, source, found, reference)
    own, other = (source.names.deck_keys(one.irrep, one.lz) for one in (found.target, found.level[0].target))
    keys = "{symmetry: none}" if source.has_own_axes else f"{{{', '.join(own)}}}, and then with {{{', '.join(other)}}}"
    return f"A state of another symmetry lies too close to tell which is lower. Run with {keys} under system."


def _cluster_doubt(deck: Deck, source: Source, found: FoundState, reference: Determinant) -> str | None:
    """Coupled cluster cannot leave the sector or the state of its reference. A deck that names those means them."""
    system, hamiltonian, state = deck.system, source.hamiltonian, found.state
    if not deck.method.is_coupled_cluster or state is None or source.pinned or system.determinant:
        return None
    spin = kind_of(hamiltonian, state).multiplicity
    is_open = system.irrep is None and system.lz is None and not source.on_a_curve
    if is_open and any(kind_of(hamiltonian, rival.state).multiplicity == spin for rival in found.lower):
        return _NOT_THE_LOWEST.format("has another symmetry than the reference") + _NAME_THE_IRREP
    if deck.references is None and max(share_in(one, source, reference) for one in state.states) < _NO_PART:
        return _NOT_THE_LOWEST.format("has next to none of the reference in it")
    return None


def _reference_warnings(deck: Deck, source: Source, state: State, reference: Determinant) -> list[str]:
    share = share_in(state, source, reference)
    if share > (_ANOTHER_LEADS if deck.method.is_coupled_cluster and not deck.chooses_references else _NO_PART):
        return []
    alpha, beta = ([p + 1 for p in occupied] for occupied in determinant_of(state.leader))
    cure = "use fciqmc or i-fciqmc"
    if not source.has_own_axes and (determinant_of(state.leader).is_pure_spin or not deck.method.is_coupled_cluster):
        cure = f"put this under system: determinant: {{alpha: {alpha}, beta: {beta}}}"
    return [
        f"Another determinant leads the lowest state of this symmetry, at about {state.estimate:.4f} hartree; the "
        f"reference has {share:.2f} of its coefficient. To start from that state, {cure}"
    ]


def _spin_name(source: Source, target: Target, state: State) -> str:
    if source.hamiltonian.restricted:
        return f"multiplicity {multiplicity_of(state.s_squared)}"
    return f"2Ms = {target.electrons[0] - target.electrons[1]}"


def _deck_keys(source: Source, target: Target, state: State) -> str:
    spin = f"spin: {target.electrons[0] - target.electrons[1]}"
    if source.hamiltonian.restricted:
        spin = f"multiplicity: {multiplicity_of(state.s_squared)}"
    return ", ".join(
        [spin, *(["symmetry: none"] if source.has_own_axes else source.names.deck_keys(target.irrep, target.lz))]
    )
