"""The selected vector of a run, and a state found before the run that it may grow from."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.connections import Connections
from chebyqmc.selection.expectations import s_squared, with_mirror_images
from chebyqmc.space import Bits, Floats, Problem

FEWEST_PER_STATE = 10  # determinants, so that several trial vectors stay independent


@dataclass(frozen=True)
class TrialVector:
    """Stored determinants in the order of their hashes, with the coefficient of each and of its mirror image.

    In coupled cluster the reference's is 1. In FCIQMC the largest is 1 in size, and the reference's is positive.
    """

    dets: Bits
    coefficients: NDArray[np.float32]
    energy: float  # variational, counted from the reference's
    bound: float | None = None  # a variational energy of another state of the sector, if one lies lower
    limit: float | None = None  # a rough estimate of the energy that a complete selection would have
    companions: tuple["TrialVector", ...] = ()  # the states above it, on the same determinants

    def __len__(self) -> int:
        return len(self.dets)

    @property
    def states(self) -> tuple["TrialVector", ...]:
        return self, *self.companions

    def leading(self, size: int | None, reference: Bits) -> "TrialVector":
        """The part with the largest coefficients, and the reference. It keeps the energy of the whole."""
        largest = np.max([abs(state.coefficients) for state in self.states], axis=0)
        sizes = np.where((self.dets == reference).all(axis=1), np.inf, largest)
        if size and self.companions:
            size = max(size, FEWEST_PER_STATE * len(self.states))
        return self._part(np.sort(np.argsort(-sizes, kind="stable")[:size]))

    def _part(self, kept: NDArray[np.intp]) -> "TrialVector":
        companions = tuple(state._part(kept) for state in self.companions)
        return replace(self, dets=self.dets[kept], coefficients=self.coefficients[kept], companions=companions)

    def connections(self, problem: Problem) -> Connections:
        return Connections(problem.elements, self.dets, self.coefficients, self.energy)

    def s_squared(self, spin_flip: bool) -> float:
        return s_squared(*with_mirror_images(self.dets, self.coefficients.astype(float), spin_flip))


def reference_alone(problem: Problem) -> TrialVector:
    return TrialVector(problem.reference[None], np.ones(1, np.float32), 0.0)


@dataclass(frozen=True)
class State:
    """A state of a selected CI, free of any reference. Under spin flip, one determinant of each pair is listed."""

    dets: Bits
    coefficients: Floats
    spin_flip: bool
    energy: float  # total and variational
    second_order: float
    outside: float  # the weight of the first-order wavefunction
    companions: tuple["State", ...] = ()  # the states above it, on the same determinants

    @property
    def states(self) -> tuple["State", ...]:
        return self, *self.companions

    @property
    def estimate(self) -> float:
        return self.energy + self.second_order / (1 + self.outside)

    @property
    def doubt(self) -> float:
        """The scale of the estimate's error, which is a small part of this while perturbation theory holds."""
        return abs(self.second_order) * (1 + (4 * self.outside) ** 2)

    @property
    def leader(self) -> Bits:
        """The determinant with the largest coefficient. Of equal ones, that with the lowest orbitals."""
        sizes = abs(self.coefficients)
        equals = self.dets[sizes > 0.99 * sizes.max()]
        return equals[np.lexsort(equals.T)[0]]

    @cached_property
    def in_full(self) -> tuple[Bits, Floats]:
        return with_mirror_images(self.dets, self.coefficients, self.spin_flip)

    @cached_property
    def s_squared(self) -> float:
        return s_squared(*self.in_full)

    def share_of(self, det: Bits) -> float:
        """The size of a determinant's coefficient, over that of the largest."""
        dets, coefficients = self.in_full
        return float(abs(coefficients[(dets == det).all(axis=1)]).sum() / abs(coefficients).max())
