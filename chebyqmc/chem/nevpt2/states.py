"""The states of a CASSCF, each with its own canonical orbitals, and all of NEVPT2 but its two dearest classes."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chebyqmc.chem.molecule import in_abelian_subgroup, irrep_names
from chebyqmc.chem.nevpt2.active_vector import LESS, MORE, ActiveVector, bytes_needed
from chebyqmc.chem.nevpt2.outer_classes import Outside, Sum, outer_classes
from chebyqmc.chem.orbitals import Orbitals, Solution
from chebyqmc.chem.orbitals.active_states import ActiveStates
from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.integrals import active_integrals, closed_shell_field, exchange_integrals
from chebyqmc.chem.orbitals.orbitals import CLOSED, EMPTY, HELD
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.machine import announce, memory_limit
from chebyqmc.core.space import Floats, Integers
from chebyqmc.core.system import System
from chebyqmc.io.deck import Deck
from chebyqmc.io.deck.irreps import ABELIAN_SUBGROUP

_KEY = "system.orbitals.casscf"
_OF_GRADIENT = 0.5  # the correction is of first order in what the orbitals lack, as in the residual of the vector
_SAME_STATES = 1e-5  # hartree, beside the error of the CASSCF's own solver
_IDLE = 2e-4  # electrons, or holes
_UNDETERMINED = (
    "{} active orbital(s) are as good as full or empty, so the CASSCF hardly fixes them. NEVPT2 then depends on its "
    "start by more than the error bar. Leave them out of the active space, or average over more states."
)
_MISSED = "The states of NEVPT2 are not those that the CASSCF ended on. Try another system.symmetry, or more states."


class Reference(NamedTuple):
    """One state. Its perturbers with one index outside the active space each need H times a vector."""

    vector: Floats
    energy: float  # the total one
    error: float  # of the corrected energy
    sums: dict[str, Sum]  # by class
    changes: Integers  # [perturber]: of the active electrons
    orbital_gaps: Floats
    fock: Floats  # [perturber, a]
    integrals: Floats  # [perturber, a, p, q]


def check_vector_fits(deck: Deck, electrons: int, size: int, twice_spin: int) -> None:
    determinants = math.comb(size, (electrons + twice_spin) // 2) * math.comb(size, (electrons - twice_spin) // 2)
    if (needed := bytes_needed(size, determinants)) > memory_limit():
        raise deck.error(
            _KEY,
            f"NEVPT2 needs the whole CI vector of CAS({electrons},{size}), which would take {needed / 1e9:.3g} GB, and "
            f"this run has {memory_limit() / 1e9:.3g}; use fewer active orbitals, or mr-ccmc",
        )


def references_of(deck: Deck, solution: Solution) -> tuple[System, list[Reference]]:
    """The system is the active space."""
    assert solution.active is not None and solution.casscf is not None
    mean_field, active, (given,) = solution.mean_field, solution.active, solution.orbitals
    orbitals, mol = replace(given, labels=given.labels % 10, partners=None), in_abelian_subgroup(mean_field.mol)
    filling, columns = orbitals.electrons[active], orbitals.coefficients
    reference = Determinant(*(tuple(np.flatnonzero(filling > least).tolist()) for least in (0, 1)))
    constant, h1e, eri = active_integrals(mean_field, columns[:, : active.start], columns[:, active])
    announce("the states of the active space")
    states = ActiveStates(orbitals.labels[active], reference.electrons, solution.casscf.irrep)
    if deck.states > states.count():
        raise deck.error(
            "method.states", f"the active space has {states.count()} of this spin and irrep; ask for fewer"
        )
    count = max(deck.states, averaged := solution.casscf.states)
    energies, vectors = states.solver(mol).kernel(h1e, eri, len(active), reference.electrons, nroots=count)
    vectors = [np.asarray(one) for one in ([vectors] if count == 1 else vectors[: deck.states])]
    excess = constant + np.atleast_1d(energies)[:averaged].mean() - solution.casscf.energy
    is_found = excess < _SAME_STATES + 4 * solution.casscf.error and all(map(states.has_target_spin, vectors))
    hamiltonian = replace(Hamiltonian.from_arrays(h1e, eri, constant), irreps=np.array([states.labels] * 2))
    names = irrep_names(ABELIAN_SUBGROUP.get(solution.group, solution.group), with_lz=False)
    system = System(
        hamiltonian,
        reference,
        names.of_orbitals(hamiltonian),
        names.of_sector(states.irrep, 0),
        names.symmetry,
        coefficients=columns[:, active],
        warnings=solution.warnings + _idle_orbitals(solution.casscf.occupations),
        doubt=None if is_found else _MISSED,
        active_space=solution.active_space,
    )
    each = (ActiveVector(h1e, eri, reference.electrons, vector) for vector in vectors)
    return system, [_reference(deck, solution, orbitals, state, constant) for state in each]


def _idle_orbitals(occupations: tuple[float, ...]) -> tuple[str, ...]:
    """A warning. The CASSCF's energy does not change when such an orbital mixes with its like, but NEVPT2's does."""
    count = sum(min(one, 2 - one) < _IDLE for one in occupations)
    return (_UNDETERMINED.format(count),) * bool(count)


def _reference(deck: Deck, solution: Solution, orbitals: Orbitals, state: ActiveVector, constant: float) -> Reference:
    assert solution.active is not None and solution.casscf is not None
    announce("the outer classes of NEVPT2")
    mean_field, active, columns = solution.mean_field, solution.active, orbitals.coefficients
    one = (state.excited @ state.vector.ravel()).reshape(state.size, -1)
    of_core, of_active = (
        2 * columns[:, : active.start] @ columns[:, : active.start].T,
        columns[:, active] @ one @ columns[:, active].T,
    )
    core_fock = mean_field.get_hcore() + closed_shell_field(mean_field, of_core)
    kinds = np.full(columns.shape[1], HELD)
    kinds[deck.system.core_size : active.start] = CLOSED
    kinds[active.stop : len(kinds) - deck.system.frozen_virtual] = EMPTY
    canonical, energies = orbitals.diagonalising(
        columns.T @ (core_fock + closed_shell_field(mean_field, of_active)) @ columns, kinds
    )
    core, virtual = (canonical.coefficients[:, kinds == kind] for kind in (CLOSED, EMPTY))
    holes, particles, count = (
        np.hstack([core, columns[:, active]]),
        np.hstack([columns[:, active], virtual]),
        core.shape[1],
    )
    integrals, fock = exchange_integrals(mean_field, holes, particles), holes.T @ core_fock @ particles
    outside = Outside(integrals, fock, energies[kinds == CLOSED], energies[kinds == EMPTY])
    within, size = integrals[:, :, count:, : state.size], state.size
    return Reference(
        state.vector,
        constant + state.energy,
        math.hypot(
            state.residual, _OF_GRADIENT * solution.casscf.gradient, _integral_error(mean_field, of_core + of_active)
        ),
        outer_classes(state, outside) | {"i": Sum(), "r": Sum()},
        changes=np.repeat([MORE, LESS], [count, virtual.shape[1]]),
        orbital_gaps=np.concatenate([-outside.core_energies, outside.virtual_energies]),
        fock=np.concatenate([fock[:count, :size], fock[count:, size:].T]),
        integrals=np.concatenate([within[:count, :size], within[count:, size:].swapaxes(0, 1)]),
    )


def _integral_error(mean_field: Any, density: Floats) -> float:
    is_rough = isinstance(mean_field._eri, CholeskyVectors)
    return abs(mean_field._eri.energy_error(np.array([density / 2] * 2))) if is_rough else 0.0
