"""The system that a deck describes: its Hamiltonian in the correlated orbitals, and the primary reference."""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from chebyqmc.chem.system.natural import in_natural_orbitals, would_gain
from chebyqmc.chem.system.relaxed import with_relaxed_rivals
from chebyqmc.chem.system.rivals import lower_states, state_doubt, state_warnings
from chebyqmc.chem.system.rotation import rotated
from chebyqmc.chem.system.sector import first_determinant, unasked_lz_warnings
from chebyqmc.chem.system.source import Source, without_frozen
from chebyqmc.chem.system.state import (
    FoundState,
    check_multiplicity,
    choose_reference,
    demands_of,
    find_state,
    may_change_sector,
)
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian, degenerate_sets
from chebyqmc.core.machine import announce, same_cpus_afterwards
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.states import error_from_close_states, has_spin, penalty_needed, semicanonical_rotation, spin_of
from chebyqmc.core.system import System
from chebyqmc.io.deck import Deck
from chebyqmc.io.results.milestones import Milestones
from chebyqmc.solvers.dmrg.orbitals import open_shell_count
from chebyqmc.solvers.dmrg.spins import MOST_ORBITALS

_ENERGY_MISMATCH = 1e-6  # hartree
_FEW_ORBITALS, _MANY_OPEN_SHELLS = 40, 8


def build_system(
    deck: Deck, scf: Any = None, ranks: Ranks | None = None, milestones: Milestones | None = None
) -> System:
    """The deck's system, or that of the PySCF object `scf`, which is left as it was.

    Threaded sums do not repeat to the last bit, so only our own kernels use more than one thread.
    """
    reached, team = milestones or Milestones(), ranks or Ranks()

    def build() -> System:
        return _with_state(deck, _source(deck, scf, team.threads, reached), team)

    return reached.reach("system", build, replaces=["integrals"])


def scf_system(deck: Deck, threads: int, milestones: Milestones) -> System:
    """On the SCF's own determinant, with no search for the state."""
    source = _source(deck, None, threads, milestones)
    return _system_of(source, source.determinant)


def _source(deck: Deck, scf: Any, threads: int, milestones: Milestones) -> Source:
    def load() -> Source:
        with threadpool_limits(1), same_cpus_afterwards():
            return without_frozen(_load(deck, scf, threads, milestones))

    return milestones.reach("integrals", load, replaces=["scf", "casscf"])


def _system_of(source: Source, reference: Determinant) -> System:
    hamiltonian = source.hamiltonian
    return System(
        hamiltonian=hamiltonian,
        reference=reference,
        irrep_names=source.names.of_orbitals(hamiltonian),
        reference_irrep=source.names.of_sector(*hamiltonian.sector(reference)),
        symmetry=source.names.symmetry,
        scf_energy=source.scf_energy,
        first_scf_energy=source.first_scf_energy,
        coefficients=None if source.coefficients is None else _by_spin(source.coefficients, hamiltonian),
        degenerate_sets=degenerate_sets(source.shells),
        active_orbitals=source.active_orbitals,
        warnings=source.warnings,
        occupation=source.occupation,
        natural_occupations=source.natural_occupations,
        rotation=source.rotation,
        core_orbitals=source.core_orbitals,
        outer=source.outer,
        active_space=source.active_space,
    )


def _with_state(deck: Deck, source: Source, ranks: Ranks) -> System:
    if deck.density and not source.hamiltonian.restricted:
        raise deck.error("properties.density", "needs the same orbitals for both spins; remove it, or use ROHF")
    with threadpool_limits(1, "blas"):
        if _suits_only_dmrg(deck, source):
            return _without_search(deck, source)
        if deck.system.orbitals == "natural" or _needs_natural_orbitals(deck, source):
            source, found = in_natural_orbitals(deck, source, ranks)
        else:
            found = find_state(deck, source, ranks)
            if deck.method.is_coupled_cluster:
                source, found = with_relaxed_rivals(source, found, ranks)
        reference, lower = choose_reference(deck, source, found), lower_states(found)
        warnings = unasked_lz_warnings(deck, source, reference) + state_warnings(deck, source, found, reference, lower)
        penalty = _spin_penalty(deck, source, found, reference)
    hamiltonian, level = source.hamiltonian, [one.state for one in found.level]
    return replace(
        _system_of(source, reference),
        warnings=(*source.warnings, *_scf_mismatch(deck, source, reference), *warnings),
        state=found.state,
        spin_flip=found.target.spin_flip,
        spin_penalty=penalty,
        reflection=demands_of(deck, source).reflection,
        doubt=state_doubt(deck, source, found, reference),
        any_irrep=may_change_sector(deck, source) and deck.system.irrep is None and not lower,
        close_state_error=error_from_close_states(found.state, level, hamiltonian) if found.state else 0.0,
    )


def _suits_only_dmrg(deck: Deck, source: Source) -> bool:
    """In a large active space with many open shells, a selected CI would take long to learn nothing of the state."""
    method, hamiltonian, electrons = deck.method, source.hamiltonian, sum(source.determinant.electrons)
    is_open = method.solver is None and not deck.run.iterations and electrons >= hamiltonian.orbitals
    if not (
        method.is_fci
        and deck.states == 1
        and deck.system.orbitals != "natural"
        and (is_open or method.solver == "dmrg")
    ):
        return False
    if not (hamiltonian.restricted and _FEW_ORBITALS < hamiltonian.orbitals <= MOST_ORBITALS) or hamiltonian.lz.any():
        return False
    announce("the count of the open shells")
    return not is_open or open_shell_count(hamiltonian, electrons) >= _MANY_OPEN_SHELLS


def _without_search(deck: Deck, source: Source) -> System:
    first = first_determinant(deck, source, source.names.requested(deck))
    check_multiplicity(deck, source, first)
    is_even = first.alpha == first.beta or deck.system.own_multiplicity == 1
    any_irrep = may_change_sector(deck, source) and deck.system.irrep is None
    return replace(_system_of(source, first), spin_flip=is_even, any_irrep=any_irrep, suits_only_dmrg=True)


def _spin_penalty(deck: Deck, source: Source, found: FoundState, reference: Determinant) -> float:
    if not (state := found.state):
        return 0.0
    if deck.system.multiplicity and not deck.method.is_coupled_cluster:
        return penalty_needed(found.search, found.target, state.states[deck.states - 1])
    # Half of an open-shell singlet is half of a triplet too.
    is_half = deck.chooses_references and source.hamiltonian.restricted and not reference.is_pure_spin
    if is_half and has_spin(state.s_squared, spin_of(reference.electrons)):
        return penalty_needed(found.search, found.target._replace(spin_flip=False), state)
    return 0.0


def _needs_natural_orbitals(deck: Deck, source: Source) -> bool:
    if deck.chooses_references:
        return deck.system.orbitals == "hf" and source.hamiltonian.restricted
    return deck.method.is_fci and would_gain(source)


def semicanonical(system: System, groups: NDArray[np.int64] | None = None) -> System:
    """With the same reference, in the orbitals that suit coupled cluster. Those of different `groups` do not mix."""
    rotation = semicanonical_rotation(system.hamiltonian, system.reference, groups).orbitals
    return replace(
        system,
        hamiltonian=rotated(system.hamiltonian, rotation),
        coefficients=None if system.coefficients is None else system.coefficients @ rotation,
        rotation=rotation if system.rotation is None else system.rotation @ rotation,
        natural_occupations=None,
    )


def _load(deck: Deck, scf: Any, threads: int, milestones: Milestones) -> Source:
    """Imports only what this kind of system needs: PySCF takes longer to load than a small FCIDUMP to read."""
    if scf is None and deck.system.fcidump is not None:
        from chebyqmc.chem.system.from_fcidump import load_fcidump

        announce("reading the FCIDUMP")
        return load_fcidump(deck)
    from chebyqmc.chem.system.from_pyscf import load_pyscf

    return load_pyscf(deck, scf, threads, milestones)


def _by_spin(coefficients: NDArray, hamiltonian: Hamiltonian) -> NDArray:
    return np.ascontiguousarray(coefficients[0] if hamiltonian.restricted else coefficients)


def _scf_mismatch(deck: Deck, source: Source, reference: Determinant) -> list[str]:
    energy = source.hamiltonian.energy(reference)
    if source.scf_energy is None or abs(energy - source.scf_energy) < _ENERGY_MISMATCH:
        return []
    if reference != source.determinant and not deck.method.is_coupled_cluster:  # FCI does not depend on the orbitals
        return []
    cause = (
        "The SCF used other integrals or another energy, as with density fitting."
        if reference == source.determinant
        else "The orbitals were optimised for another determinant; system.occupation sets the SCF's."
    )
    return [f"The reference energy, {energy:.8f}, differs from the SCF energy, {source.scf_energy:.8f}. {cause}"]
