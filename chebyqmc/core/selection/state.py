"""A wavefunction as a list of determinants: what a search finds, and what one solver hands to another."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.special import binom

from chebyqmc.core.selection.expectations import s_squared, with_mirror_images
from chebyqmc.core.space import Bits, Floats, Problem, multiplicities, unpack

LEADING = 30_000  # determinants: enough to describe a state
# An estimate that still falls by much of its second-order energy in each round has several such falls to come.
_USUAL_FALL, _FALLS_TO_COME = 0.3, 4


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
    last_fall: float = 0.0  # of its estimate, when its selection last grew

    @classmethod
    def of_vector(
        cls, dets: Bits, vector: Floats, spin_flip: bool, energy: float, second_order: float = 0.0, outside: float = 0.0
    ) -> "State":
        """From one in the normalised basis of the stored determinants."""
        return cls(dets, vector / np.sqrt(multiplicities(dets, spin_flip)), spin_flip, energy, second_order, outside)

    @property
    def vector(self) -> Floats:
        return self.coefficients * np.sqrt(multiplicities(self.dets, self.spin_flip))

    @property
    def states(self) -> tuple["State", ...]:
        return self, *self.companions

    @property
    def estimate(self) -> float:
        return self.energy + self.second_order / (1 + self.outside)

    @property
    def doubt(self) -> float:
        """The scale of the estimate's error, which is a small part of this while perturbation theory holds."""
        missing = abs(self.second_order)
        unforeseen = max(self.last_fall - _USUAL_FALL * missing, 0) * (missing > _USUAL_FALL * self.last_fall)
        return missing * (1 + (4 * self.outside) ** 2) + _FALLS_TO_COME * unforeseen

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

    @cached_property
    def open_shell_states(self) -> float:
        """The determinants of N electrons in N orbitals, with N = sum_p n_p (2 - n_p) electrons unpaired."""
        leading = np.argsort(-abs(self.coefficients), kind="stable")[:LEADING]
        dets = self.dets[leading]
        weights, filled = (
            self.coefficients[leading] ** 2 * multiplicities(dets, self.spin_flip),
            unpack(dets, 32 * dets.shape[1]),
        )
        occupations, twice_ms = weights @ filled.sum(axis=1) / weights.sum(), abs(np.diff(filled[0].sum(axis=1))[0])
        unpaired = max(occupations @ (2 - occupations), twice_ms)
        return round(float(binom(unpaired, (unpaired + twice_ms) / 2)) ** 2, 0)

    def share_of(self, det: Bits) -> float:
        """The size of a determinant's coefficient, over that of the largest."""
        dets, coefficients = self.in_full
        return float(abs(coefficients[(dets == det).all(axis=1)]).sum() / abs(coefficients).max())


def stored_vector(problem: Problem, state: State) -> tuple[Bits, Floats]:
    """The state's stored determinants in the space and the reference, and its and its companions' vectors there."""
    dets, coefficients = state.in_full[0], np.array([one.in_full[1] for one in state.states])
    described = problem.elements.describe(dets)
    inside = problem.contains(dets) & (described["representative"] == dets).all(axis=1)
    dets, vectors = dets[inside], (coefficients * np.sqrt(described["multiplicity"]))[:, inside]
    if (dets == problem.reference).all(axis=1).any():
        return dets, vectors
    return np.vstack([dets, problem.reference]), np.pad(vectors, ((0, 0), (0, 1)))
