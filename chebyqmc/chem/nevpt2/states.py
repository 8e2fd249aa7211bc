"""The states of a small active space as whole CI vectors, with all of NEVPT2 but its two dearest classes."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from pyscf import gto

from chebyqmc.chem.nevpt2.active_vector import ActiveVector, bytes_needed
from chebyqmc.chem.nevpt2.outer_classes import Sum, outer_classes
from chebyqmc.chem.nevpt2.surroundings import MISSED, ActiveProblem, singles_of
from chebyqmc.chem.orbitals.active_states import ActiveStates
from chebyqmc.chem.orbitals.casscf import MAX_FOR_NEVPT2
from chebyqmc.core.machine import USABLE_SHARE, announce, memory_limit
from chebyqmc.core.space import Floats, Integers
from chebyqmc.core.system import System
from chebyqmc.io.deck import Deck


class Reference(NamedTuple):
    """One state, and the `Singles` that are left."""

    vector: Floats
    energy: float  # the total one
    error: float  # of the corrected energy
    sums: dict[str, Sum]  # by class
    changes: Integers
    orbital_gaps: Floats
    fock: Floats
    integrals: Floats


def takes_whole_vectors(system: System) -> bool:
    size = system.hamiltonian.orbitals
    determinants = math.prod(math.comb(size, count) for count in system.reference.electrons)
    return determinants <= MAX_FOR_NEVPT2 and bytes_needed(size, determinants) < USABLE_SHARE * memory_limit()


def states_of(deck: Deck, problem: ActiveProblem) -> ActiveStates:
    system = problem.system
    states = ActiveStates(system.hamiltonian.irreps[0], system.reference.electrons, problem.casscf.irrep)
    if deck.states > states.count():
        raise deck.error(
            "method.states", f"the active space has {states.count()} of this spin and irrep; ask for fewer"
        )
    return states


def references_of(deck: Deck, problem: ActiveProblem, mol: gto.Mole) -> tuple[System, list[Reference]]:
    """`mol` must be in an abelian group."""
    announce("the states of the active space")
    hamiltonian, states, count = (
        problem.system.hamiltonian,
        states_of(deck, problem),
        max(deck.states, problem.casscf.states),
    )
    h1e, eri = hamiltonian.in_orbitals(np.eye(hamiltonian.orbitals))
    energies, vectors = states.solver(mol).kernel(h1e, eri, len(h1e), states.electrons, nroots=count)
    vectors = [np.asarray(one) for one in ([vectors] if count == 1 else vectors[: deck.states])]
    is_found = problem.has_same_states(hamiltonian.core_energy + np.atleast_1d(energies))
    system = replace(problem.system, doubt=None if is_found and all(map(states.has_target_spin, vectors)) else MISSED)
    return system, [_reference(problem, ActiveVector(h1e, eri, states.electrons, vector)) for vector in vectors]


def _reference(problem: ActiveProblem, state: ActiveVector) -> Reference:
    announce("the outer classes of NEVPT2")
    around = problem.surroundings((means := state.means()).one)
    sums = {"ijrs": around.without_active} | outer_classes(means, around.outside) | {"i": Sum(), "r": Sum()}
    energy, error = problem.system.hamiltonian.core_energy + state.energy, math.hypot(state.residual, around.error)
    return Reference(state.vector, energy, error, sums, *singles_of(around.outside))
