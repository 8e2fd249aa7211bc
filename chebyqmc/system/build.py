"""The system that a deck describes: its Hamiltonian in the correlated orbitals, and the primary reference."""

from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from threadpoolctl import threadpool_limits

from chebyqmc.deck import Deck
from chebyqmc.errors import CalculationError
from chebyqmc.hamiltonian import Determinant, Hamiltonian, degenerate_sets
from chebyqmc.machine import same_cpus_afterwards
from chebyqmc.selection import State
from chebyqmc.states import penalty_needed, semicanonical_rotation
from chebyqmc.system.natural import in_natural_orbitals, rotated, would_gain
from chebyqmc.system.rivals import state_warnings
from chebyqmc.system.sector import unasked_lz_warnings
from chebyqmc.system.source import Source, without_frozen
from chebyqmc.system.state import choose_reference, find_state, may_change_sector

_ENERGY_MISMATCH = 1e-6  # hartree


class SelectedLimit(NamedTuple):
    """What the selected CIs of `fci` had reached, when another solver went on from them."""

    energy: float
    error: float
    reliable: bool
    determinants: int


@dataclass(frozen=True)
class System:
    """All orbital numbers count the correlated orbitals from 0."""

    hamiltonian: Hamiltonian
    reference: Determinant
    irrep_names: tuple[str, ...]  # of each orbital; "alpha's/beta's" where unrestricted orbitals differ
    reference_irrep: str
    symmetry: str
    scf_energy: float | None = None  # None unless these are Hartree-Fock orbitals made by PySCF
    coefficients: NDArray | None = None  # (AO, p), or (spin, AO, p) if unrestricted; complex for Lz orbitals
    degenerate_sets: tuple[tuple[int, ...], ...] = ()
    active_orbitals: tuple[int, ...] | None = None  # of the CASSCF that made the orbitals
    warnings: tuple[str, ...] = ()
    occupation: dict[str, int | list[int]] | None = None  # the SCF's; None without an SCF or without symmetry
    natural_occupations: tuple[float, ...] | None = None  # of the orbitals, if they are natural ones
    state: State | None = None  # the lowest of the sector, by a small selected CI
    spin_flip: bool = False  # these two keep FCIQMC to the spin of that state
    spin_penalty: float = 0.0
    rotation: NDArray | None = None  # Lz or natural orbitals, as columns in the real ones of the SCF or of the file
    core_orbitals: NDArray[np.float64] | None = None  # (AO, k): the frozen ones, real
    selected_limit: SelectedLimit | None = None
    any_irrep: bool = False  # the deck asks for the lowest state, whatever its irrep


def build_system(deck: Deck, scf: Any = None, threads: int = 1) -> System:
    """The deck's system, or that of the PySCF object `scf`, which is left as it was.

    Threaded sums do not repeat to the last bit, so only our own kernels use more than one thread.
    """
    try:
        with threadpool_limits(1), same_cpus_afterwards():
            source = without_frozen(_load(deck, scf, threads))
        if deck.density and not source.hamiltonian.restricted:
            raise deck.error("properties.density", "needs the same orbitals for both spins; remove it, or use ROHF")
        with threadpool_limits(1, "blas"):
            if deck.system.orbitals == "natural" or (deck.method.is_ladder and would_gain(source)):
                source, found = in_natural_orbitals(deck, source, threads)
            else:
                found = find_state(deck, source, threads)
            reference = choose_reference(deck, source, found)
            warnings = unasked_lz_warnings(deck, source, reference) + state_warnings(deck, source, found, reference)
            penalty = 0.0
            if deck.system.multiplicity and found.state and not deck.method.is_coupled_cluster:
                penalty = penalty_needed(found.search, found.target, found.state.states[-1])
    except MemoryError:
        raise CalculationError("the integrals do not fit in memory; use a smaller basis, or more memory") from None
    hamiltonian = source.hamiltonian
    return System(
        hamiltonian=hamiltonian,
        reference=reference,
        irrep_names=source.names.of_orbitals(hamiltonian),
        reference_irrep=source.names.of_sector(*hamiltonian.sector(reference)),
        symmetry=source.names.symmetry,
        scf_energy=source.scf_energy,
        coefficients=None if source.coefficients is None else _by_spin(source.coefficients, hamiltonian),
        degenerate_sets=degenerate_sets(source.shells),
        active_orbitals=source.active_orbitals,
        warnings=(*source.warnings, *_scf_mismatch(deck, source, reference), *warnings),
        occupation=source.occupation,
        natural_occupations=source.natural_occupations,
        state=found.state,
        spin_flip=found.target.spin_flip,
        spin_penalty=penalty,
        rotation=source.rotation,
        core_orbitals=source.core_orbitals,
        any_irrep=may_change_sector(deck, source) and deck.system.irrep is None,
    )


def semicanonical(system: System) -> System:
    """With the same closed-shell reference, in the orbitals in which coupled cluster converges fastest."""
    rotation = semicanonical_rotation(system.hamiltonian, system.reference).orbitals
    return replace(
        system,
        hamiltonian=rotated(system.hamiltonian, rotation),
        coefficients=None if system.coefficients is None else system.coefficients @ rotation,
        rotation=rotation if system.rotation is None else system.rotation @ rotation,
        natural_occupations=None,
    )


def _load(deck: Deck, scf: Any, threads: int) -> Source:
    """Imports only what this kind of system needs: PySCF takes longer to load than a small FCIDUMP to read."""
    if scf is None and deck.system.fcidump is not None:
        from chebyqmc.system.from_fcidump import load_fcidump

        return load_fcidump(deck)
    from chebyqmc.system.from_pyscf import load_pyscf

    return load_pyscf(deck, scf, threads)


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
