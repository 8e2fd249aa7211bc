"""The core and virtual orbitals around a state of a CASSCF, made canonical for it, and their integrals."""

import math
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from chebyqmc.chem.molecule import irrep_names
from chebyqmc.chem.nevpt2 import calibration
from chebyqmc.chem.nevpt2.active_vector import LESS, MORE
from chebyqmc.chem.nevpt2.outer_classes import Outside, Sum, core_to_virtual
from chebyqmc.chem.orbitals import Solution
from chebyqmc.chem.orbitals.cholesky import THRESHOLD, CholeskyVectors
from chebyqmc.chem.orbitals.integrals import active_integrals, closed_shell_field, exchange_integrals
from chebyqmc.chem.orbitals.orbitals import CLOSED, EMPTY, HELD
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian, lowest_determinant
from chebyqmc.core.machine import announce
from chebyqmc.core.space import Floats, Integers
from chebyqmc.core.system import System
from chebyqmc.io.deck import DEFAULT_TARGET_ERROR, Deck
from chebyqmc.io.deck.irreps import ABELIAN_SUBGROUP

_OF_GRADIENT = 0.5  # the correction is of first order in what the orbitals lack, as in the residual of the vector
_SAME_STATES = 1e-5  # hartree, beside the errors of the solvers
_OF_TARGET, _FINEST = 0.15, 1e-9  # the error from Cholesky vectors, and their smallest threshold
_IDLE = 2e-4  # electrons, or holes
_UNDETERMINED = (
    "{} active orbital(s) are as good as full or empty, so the CASSCF hardly fixes them. NEVPT2 then depends on its "
    "start by more than the error bar. Leave them out of the active space, or average over more states."
)
MISSED = "The states of NEVPT2 are not those that the CASSCF ended on. Try another system.symmetry, or more states."


class Singles(NamedTuple):
    """The perturbers with one index x outside the active space. Each needs H times a vector."""

    changes: Integers  # [x]: of the active electrons
    orbital_gaps: Floats
    fock: Floats  # [x, a]
    integrals: Floats  # [x, a, p, q]


class Surroundings(NamedTuple):
    outside: Outside
    without_active: Sum  # the class ijrs
    error: float  # from what the orbitals and the integrals lack


class ActiveProblem:
    """`system` is the active space."""

    def __init__(self, deck: Deck, solution: Solution) -> None:
        assert solution.active is not None and solution.casscf is not None
        self._deck, self._mean_field, self._active, (given,) = (
            deck,
            solution.mean_field,
            solution.active,
            solution.orbitals,
        )
        self.casscf, self._orbitals = solution.casscf, replace(given, labels=given.labels % 10, partners=None)
        active, columns = solution.active, given.coefficients
        self._refine_integrals((columns * given.filled()[:, None]) @ columns.T)
        constant, h1e, eri = active_integrals(self._mean_field, columns[:, : active.start], columns[:, active])
        hamiltonian = replace(
            Hamiltonian.from_arrays(h1e, eri, constant), irreps=np.array([self._orbitals.labels[active]] * 2)
        )
        reference = Determinant(*(tuple(np.flatnonzero(given.electrons[active] > least).tolist()) for least in (0, 1)))
        if hamiltonian.sector(reference)[0] != self.casscf.irrep:
            reference = lowest_determinant(hamiltonian, reference.electrons, self.casscf.irrep) or reference
        names = irrep_names(ABELIAN_SUBGROUP.get(solution.group, solution.group), with_lz=False)
        idle = sum(min(one, 2 - one) < _IDLE for one in self.casscf.occupations)  # these mix with their like at no cost
        self.system = System(
            hamiltonian,
            reference,
            names.of_orbitals(hamiltonian),
            names.of_sector(self.casscf.irrep, 0),
            names.symmetry,
            coefficients=columns[:, active],
            warnings=solution.warnings + (_UNDETERMINED.format(idle),) * bool(idle),
            natural_occupations=self.casscf.occupations,
            active_space=solution.active_space,
        )
        self._of_core = 2 * columns[:, : active.start] @ columns[:, : active.start].T
        self._core_fock = self._mean_field.get_hcore() + closed_shell_field(self._mean_field, self._of_core)

    def _refine_integrals(self, densities: Floats) -> None:
        """Vectors that suffice for the orbitals may not for the total energy of heavy atoms."""
        self._moved, allowed = 0.0, _OF_TARGET * (self._deck.run.target_error or DEFAULT_TARGET_ERROR)
        mol, vectors = self._mean_field.mol, self._mean_field._eri
        if isinstance(vectors, CholeskyVectors) and (error := abs(vectors.energy_error(densities))) > allowed:
            self._moved = error
            vectors.refine(mol, max(THRESHOLD * allowed / error / 2, _FINEST))

    def has_same_states(self, energies: Floats | list[float], error: float = 0.0) -> bool:
        """As the CASSCF, by their total energies."""
        excess = np.mean(energies[: self.casscf.states]) - self.casscf.energy
        return bool(excess < _SAME_STATES + self._moved + 4 * np.hypot(self.casscf.error, error))

    def surroundings(self, one: Floats, rotation: Floats | None = None) -> Surroundings:
        """The state's density matrix and the result are in the active orbitals that `rotation` makes."""
        announce("the integrals of NEVPT2")
        mean_field, active, columns, system = (
            self._mean_field,
            self._active,
            self._orbitals.coefficients,
            self._deck.system,
        )
        own = columns[:, active] if rotation is None else columns[:, active] @ rotation
        of_active, kinds = own @ one @ own.T, np.full(columns.shape[1], HELD)
        kinds[system.core_size : active.start] = CLOSED
        kinds[active.stop : len(kinds) - system.frozen_virtual] = EMPTY
        fock = columns.T @ (self._core_fock + closed_shell_field(mean_field, of_active)) @ columns
        canonical, energies = self._orbitals.diagonalising(fock, kinds)
        core, virtual = (canonical.coefficients[:, kinds == kind] for kind in (CLOSED, EMPTY))
        holes, particles, count, size = np.hstack([core, own]), np.hstack([own, virtual]), core.shape[1], len(active)
        integrals, levels = (
            exchange_integrals(mean_field, holes, particles),
            (energies[kinds == CLOSED], energies[kinds == EMPTY]),
        )
        outside = Outside(
            integrals[:, :, count:].copy(),
            integrals[:count, :, :count, :size].copy(),
            holes.T @ self._core_fock @ particles,
            *levels,
        )
        of_orbitals = _OF_GRADIENT * self.casscf.gradient, calibration.OF_SOLVER * self.casscf.error
        error = math.hypot(*of_orbitals, _integral_error(mean_field, self._of_core + of_active))
        without_active = core_to_virtual(integrals[:count, size:, :count, size:], *levels)
        return Surroundings(outside, without_active, error)


def singles_of(outside: Outside) -> Singles:
    count, size = len(outside.core_energies), outside.with_hole.shape[2]
    within, fock = outside.with_hole[..., :size], outside.fock
    return Singles(
        np.repeat([MORE, LESS], [count, len(outside.virtual_energies)]),
        np.concatenate([-outside.core_energies, outside.virtual_energies]),
        np.concatenate([fock[:count, :size], fock[count:, size:].T]),
        np.concatenate([within[:count, :size], within[count:, size:].swapaxes(0, 1)]),
    )


def _integral_error(mean_field: Any, density: Floats) -> float:
    is_rough = isinstance(mean_field._eri, CholeskyVectors)
    return abs(mean_field._eri.energy_error(np.array([density / 2] * 2))) if is_rough else 0.0
