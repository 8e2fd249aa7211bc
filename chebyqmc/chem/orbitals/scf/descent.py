"""Hartree-Fock by going downhill: the orbitals rotate, and each keeps its electrons.

DIIS refills the orbitals at every cycle, so it may hop between configurations for ever, or settle on a saddle point.
A descent does neither. With n the occupations of one spin and F its Fock matrix, C -> C exp(X) changes the energy by

    sum_pq (g_pq X_pq + h_pq X_pq^2 / 2),    g_pq = sum over spins of (n_q - n_p) F_pq
                                             h_pq ~ sum over spins of (n_p - n_q) (F_qq - F_pp)

X keeps irreps apart. Paired orbitals stand for Lz orbitals, and X turns +m and -m alike, so that they keep one shape
even when the pair is partly filled, as in OH. An ordinary SCF lets x and y differ, and then no orbital has an Lz.
"""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import expm

from chebyqmc.chem.orbitals.orbitals import Orbitals
from chebyqmc.chem.orbitals.scf.fields import Supermatrices, would_pay

GRADIENT_TOLERANCE = 1e-7
MAX_STEPS = 400
_RESTART = 40  # steps, after which the orbitals are made canonical again, so that h stays a good guide
_LEAST_CURVATURE = 0.2  # hartree: h leaves out the two-electron terms, so a smaller value means nothing
_LONGEST_TURN = 0.5  # radians
_ROUNDING = 1e-10  # hartree: a rise this small is noise
_OPTIMISM = 4  # a descent is given up when this many times the fall that it expects would not be enough
_PROBE = 1e-4  # radians: the step over which the gradient is differenced
_UNSTABLE = -1e-4  # hartree: the curvature of a turn that symmetry makes free is zero to within this
_HESSIAN_PRODUCTS = 20
_LONG_SEARCH = 30  # evaluations, which cost about as much as the supermatrices


class ScfPoint(NamedTuple):
    """A restricted determinant on the energy surface."""

    orbitals: Orbitals
    energy: float
    focks: NDArray[np.float64]  # (spin, p, q), in the orbitals
    converged: bool = False

    @property
    def gradient(self) -> NDArray[np.float64]:
        return -self.orbitals.symmetrised((self._differences() * self.focks).sum(axis=0))

    @property
    def curvature(self) -> NDArray[np.float64]:
        """h, which is negative where a fuller orbital lies above an emptier one."""
        levels = np.einsum("spp->sp", self.focks)
        gaps = (self._differences() * (levels[:, None] - levels[:, :, None])).sum(axis=0)
        return self.orbitals.symmetrised(gaps)

    def _differences(self) -> NDArray[np.float64]:
        filled = self.orbitals.filled()
        return filled[:, :, None] - filled[:, None]


class Surface:
    """The Hartree-Fock energy of one molecule, as a function of its orbitals."""

    def __init__(self, mean_field: Any) -> None:
        self.mean_field = mean_field  # PySCF's object, for its integrals alone
        self.hcore, self.overlap = mean_field.get_hcore(), mean_field.get_ovlp()
        self._nuclear_repulsion = mean_field.energy_nuc()
        self._evaluations = 0
        self._supermatrices: Supermatrices | None = None

    def at(self, orbitals: Orbitals) -> ScfPoint:
        filled = orbitals.filled()
        is_complex = orbitals.imbalance() > 0  # whole pairs have the same density in real orbitals
        coefficients = orbitals.coefficients @ orbitals.lz_rotation() if is_complex else orbitals.coefficients
        distinct = filled[:1] if np.array_equal(*filled) else filled
        densities = (coefficients * distinct[:, None]) @ coefficients.conj().T
        coulomb, exchange = self._fields(densities)
        operators = np.array([self.hcore, *(self.hcore + coulomb[0] + coulomb[-1] - exchange[[0, -1]])])
        in_orbitals = (coefficients.conj().T @ operators @ coefficients).real
        h1e, focks = in_orbitals[0], in_orbitals[1:]
        return ScfPoint(
            orbitals, float(self._nuclear_repulsion + np.einsum("sp,spp->", filled, h1e + focks) / 2), focks
        )

    def _fields(self, densities: NDArray) -> tuple[NDArray, NDArray]:
        """J and K. The real part of a density is symmetric and the imaginary one is not, so their sum gives both."""
        if not np.iscomplexobj(densities):
            return self._real_fields(densities, is_symmetric=True)
        coulomb, both = self._real_fields(densities.real + densities.imag, is_symmetric=False)
        return coulomb, (both + both.mT + 1j * (both - both.mT)) / 2

    def _real_fields(self, densities: NDArray, is_symmetric: bool) -> tuple[NDArray, NDArray]:
        mean_field, self._evaluations = self.mean_field, self._evaluations + 1
        if self._evaluations == _LONG_SEARCH and would_pay(mean_field.mol, mean_field._eri):
            self._supermatrices = Supermatrices(mean_field.mol, mean_field._eri)
        if self._supermatrices:
            return self._supermatrices.fields(densities)
        return mean_field.get_jk(mean_field.mol, densities, hermi=int(is_symmetric))

    def descend(self, orbitals: Orbitals, tolerance: float = GRADIENT_TOLERANCE, goal: float = np.inf) -> ScfPoint:
        """The minimum below these orbitals, by L-BFGS. It stops short once it is plain that `goal` is out of reach."""
        point = self.at(orbitals)
        history: list[tuple[NDArray, NDArray]] = []
        for count in range(MAX_STEPS):
            if count % _RESTART == 0:
                point, history = _canonical(point), []
            gradient = point.gradient
            if np.linalg.norm(gradient) < tolerance:
                return _canonical(point)._replace(converged=True)
            curvature = np.maximum(abs(point.curvature), _LEAST_CURVATURE)
            step = quasi_newton_step(gradient, partial(_divided, curvature), history)
            if point.energy + _OPTIMISM * np.vdot(gradient, step) / 2 > goal:
                break
            step *= min(1, _LONGEST_TURN / abs(step).max())
            while (moved := self.at(turned(point.orbitals, step))).energy > point.energy + _ROUNDING:
                step /= 3
                if abs(step).max() < _ROUNDING:
                    return _canonical(point)
            change = moved.gradient - gradient
            history += [(step, change)] * bool(np.vdot(step, change) > 0)
            point = moved
        return _canonical(point)

    def ways_down(self, point: ScfPoint) -> list[Orbitals]:
        """The stability analysis: orbitals on either side of a saddle point, and none at a minimum.

        Davidson's method seeks the Hessian's lowest eigenvalue, with products from differences of the gradient.
        """
        orbitals, gradient, curvature = point.orbitals, point.gradient, point.curvature
        shells, curvature = _shells(orbitals), curvature - curvature.min() + _LEAST_CURVATURE
        noise = np.random.RandomState(0).normal(size=gradient.shape)  # a frozen stream, with no symmetry of its own
        trial = noise * (shells[:, None] != shells) / curvature**2
        basis: list[NDArray] = []
        products: list[NDArray] = []
        for _ in range(_HESSIAN_PRODUCTS):
            trial = orbitals.symmetrised(trial - trial.T)  # or the search would magnify any rounding that is no turn
            length = np.linalg.norm(trial)
            for known in basis:
                trial = trial - np.vdot(known, trial) * known
            if np.linalg.norm(trial) <= _PROBE * length:
                break
            basis.append(trial / np.linalg.norm(trial))
            products.append((self.at(turned(orbitals, _PROBE * basis[-1])).gradient - gradient) / _PROBE)
            hessian = np.tensordot(basis, products, axes=([1, 2], [1, 2]))
            values, vectors = np.linalg.eigh((hessian + hessian.T) / 2)
            softest = np.tensordot(vectors[:, 0], basis, 1)
            residual = np.tensordot(vectors[:, 0], products, 1) - values[0] * softest
            if np.linalg.norm(residual) < 0.05 * abs(values[0]):  # near enough to be sure of the sign
                break
            trial = residual / curvature
        if not basis or values[0] > _UNSTABLE:
            return []
        return [turned(orbitals, sense * _LONGEST_TURN * softest) for sense in (1, -1)]


def _divided(curvature: NDArray, step: NDArray) -> NDArray:
    return step / curvature


def turned(orbitals: Orbitals, turn: NDArray[np.float64]) -> Orbitals:
    return replace(orbitals, coefficients=orbitals.coefficients @ expm((turn - turn.T) / 2))


def _shells(orbitals: Orbitals) -> NDArray[np.int64]:
    """A number shared by the orbitals that are filled alike, and whose partners are. They mix at no cost."""
    fewer, more = np.sort([orbitals.electrons, orbitals.electrons[orbitals.mates]], axis=0)
    return 3 * more + fewer


def _canonical(point: ScfPoint) -> ScfPoint:
    """The same determinant, with the mean of the two Fock matrices diagonal within each shell, as in PySCF's ROHF."""
    orbitals = point.orbitals
    energies, rotation = orbitals.eigenvectors(point.focks.mean(axis=0), _shells(orbitals))
    orbitals = replace(orbitals, coefficients=orbitals.coefficients @ rotation, energies=energies)
    return point._replace(orbitals=orbitals, focks=rotation.T @ point.focks @ rotation)


def quasi_newton_step(
    gradient: NDArray, over_curvature: Callable[[NDArray], NDArray], history: list[tuple[NDArray, NDArray]]
) -> NDArray:
    """The two loops of L-BFGS. `history` holds the earlier steps, and the change in the gradient over each."""
    step, weights = -gradient, []
    for earlier, change in reversed(history):
        weights.append(np.vdot(earlier, step) / np.vdot(earlier, change))
        step = step - weights[-1] * change
    step = over_curvature(step)
    for (earlier, change), weight in zip(history, reversed(weights), strict=True):
        step = step + (weight - np.vdot(change, step) / np.vdot(earlier, change)) * earlier
    return step
