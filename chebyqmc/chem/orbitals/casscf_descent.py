"""CASSCF by going downhill, on Cholesky vectors. A step costs one build of the fields, and one solution of the space.

With F the Fock matrix, n the occupations and W the generalised Fock matrix, C -> C exp(X) changes the energy by

    sum_pq (g_pq X_pq + h_pq X_pq^2 / 2),    g = W - W^T,    h_pq ~ n_p F_qq + n_q F_pp - W_pp - W_qq

in canonical and natural orbitals: Chaban, Schmidt and Gordon, Theor. Chem. Acc. 97, 88 (1997). L-BFGS learns the rest
of the curvature, and with it how the active states follow the orbitals.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.orbitals import ACTIVE, CORE, Orbitals
from chebyqmc.chem.orbitals.scf.descent import quasi_newton_step, turned
from chebyqmc.core.space import Floats

# From h_pq, (pq|rs), the constant and whether it may select anew: the energy, both density matrices, and whether a new
# selection is due. That makes the energy jump, so no step of the orbitals spans one.
SolveSpace = Callable[[Floats, Floats, float, bool], tuple[float, Floats, Floats, bool]]

_MOST_STEPS, _MEMORY = 400, 60
_LEAST_CURVATURE, _LONGEST_TURN = 0.01, 0.3  # in hartree, and in radians
_PATIENCE, _MOST_TRIES = 10, 4  # steps over which the energy must fall by more than its noise; and lengths of one


class CasscfPoint(NamedTuple):
    orbitals: Orbitals
    energy: float
    gradient: Floats
    rotation: Floats  # to canonical and natural orbitals
    curvature: Floats  # in those
    is_stale: bool

    @property
    def slope(self) -> float:
        """The length of the gradient, over the independent rotations."""
        return float(2**0.5 * np.linalg.norm(self.gradient))

    def over_curvature(self, step: Floats) -> Floats:
        return self.rotation @ (self.rotation.T @ step @ self.rotation / self.curvature) @ self.rotation.T


class CasscfSurface:
    def __init__(self, mean_field: Any, classes: NDArray[np.int64]) -> None:
        self._hcore, self._nuclei, self._classes = mean_field.get_hcore(), mean_field.energy_nuc(), classes
        stored = mean_field._eri
        self._vectors = stored if isinstance(stored, CholeskyVectors) else CholeskyVectors(mean_field.mol)

    def _fields(self, columns: Floats) -> tuple[float, Floats, Floats, Floats]:
        """The constant, the core's Fock matrix, L[J, t, m] and L[J, tu]."""
        core = columns[:, self._classes == CORE]
        field, half, whole = self._vectors.around(core, columns[:, self._classes == ACTIVE])
        constant = self._nuclei + np.vdot(core, (2 * self._hcore + field) @ core)
        return float(constant), self._hcore + field, half, whole.reshape(len(whole), -1)

    def at(self, orbitals: Orbitals, solve: SolveSpace, may_select: bool) -> CasscfPoint:
        columns, is_core, is_active = orbitals.coefficients, self._classes == CORE, self._classes == ACTIVE
        (constant, of_core, half, whole), active = self._fields(columns), columns[:, is_active]
        eri = (whole.T @ whole).reshape((active.shape[1],) * 4)
        energy, one, two, is_stale = solve(active.T @ of_core @ active, eri, constant, may_select)
        fock = columns.T @ (of_core + self._vectors.active_field(active @ one @ active.T, one, half)) @ columns
        paired = (whole @ two.reshape(whole.shape[1], -1)).reshape(-1, len(one))
        general = 2 * fock * is_core
        general[:, is_active] = columns.T @ (of_core @ active @ one + half.reshape(len(paired), -1).T @ paired)
        gradient = orbitals.symmetrised(general - general.T) * (self._classes[:, None] != self._classes)
        density, ordering = np.diag(2.0 * is_core), fock.copy()
        density[np.ix_(is_active, is_active)] = ordering[np.ix_(is_active, is_active)] = one
        rotation = orbitals.eigenvectors(ordering, self._classes)[1]
        filling, levels, own = (
            np.einsum("pi,pi->i", rotation, matrix @ rotation) for matrix in (density, fock, general)
        )
        curvature = filling[:, None] * levels - own[:, None]
        curvature = np.maximum(abs(curvature + curvature.T), _LEAST_CURVATURE)
        return CasscfPoint(orbitals, energy, gradient, rotation, curvature, is_stale)

    def descend(
        self,
        orbitals: Orbitals,
        solve: SolveSpace,
        tolerance: float,
        noise: float,
        after_a_step: Callable[[int, Floats], None],
    ) -> tuple[CasscfPoint, bool]:
        """And whether it has come to rest: at a slope below the `tolerance`, or where only `noise` is left to gain."""
        point, history, gains = self.at(orbitals, solve, True), list[tuple[Floats, Floats]](), list[float]()
        for count in range(1, _MOST_STEPS):
            if point.slope < tolerance or (len(gains) >= _PATIENCE and sum(gains[-_PATIENCE:]) < noise):
                return point, True
            step = orbitals.symmetrised(quasi_newton_step(point.gradient, point.over_curvature, history))
            step *= min(1, _LONGEST_TURN / np.linalg.norm(step, 2))
            for shortened in range(_MOST_TRIES):
                step /= 3 if shortened else 1
                if (moved := self.at(turned(point.orbitals, step), solve, False)).energy < point.energy + noise:
                    break
            change = moved.gradient - point.gradient
            history = [*history[-_MEMORY:], (step, change)] if np.vdot(step, change) > 0 else []
            gains.append(point.energy - moved.energy)
            point = self.at(moved.orbitals, solve, True) if moved.is_stale else moved
            after_a_step(count, point.orbitals.coefficients)
        return point, False
