"""What tells states apart beside their energy: their sector, their spin and their reflection."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chebyqmc.core.hamiltonian import Hamiltonian
from chebyqmc.core.selection import State
from chebyqmc.core.space import determinant_of, pack, places_in, unpack

_WRONG_SPIN = 0.4  # in S^2
SEARCHING_PENALTY = 0.05  # in the unit: the J of penalty.py, until the higher spins have been measured


class Target(NamedTuple):
    electrons: tuple[int, int]
    irrep: int
    lz: int
    spin_flip: bool  # only states of even spin
    spin_penalty: float = 0.0


@dataclass(frozen=True)
class Demands:
    """What is asked of a state beside its sector. Each must be a symmetry of H."""

    multiplicity: int | None = None
    reflection: int | None = None  # +1 for Sigma+ and -1 for Sigma-, in Lz orbitals
    further: Callable[[State], bool] | None = None
    highest_multiplicity: int | None = None

    def are_met(self, hamiltonian: Hamiltonian, state: State) -> bool:
        if self.highest_multiplicity and multiplicity_of(state.s_squared) > self.highest_multiplicity:
            return False
        if self.multiplicity and not has_spin(state.s_squared, (self.multiplicity - 1) / 2):
            return False
        if self.reflection and self.reflection != reflection_of_state(hamiltonian, state):
            return False
        return self.further is None or self.further(state)


class Kind(NamedTuple):
    irrep: int
    lz: int
    multiplicity: int  # 0 in unrestricted orbitals


def kind_of(hamiltonian: Hamiltonian, state: State) -> Kind:
    multiplicity = multiplicity_of(state.s_squared) if hamiltonian.restricted else 0
    return Kind(*hamiltonian.sector(determinant_of(state.leader)), multiplicity)


def spin_of(electrons: tuple[int, int]) -> float:
    return abs(electrons[0] - electrons[1]) / 2


def has_spin(s_squared: float, spin: float) -> bool:
    return abs(s_squared - spin * (spin + 1)) < _WRONG_SPIN


def multiplicity_of(s_squared: float) -> int:
    return round(math.sqrt(1 + 4 * s_squared))


def spin_mixing(s_squared: float, electrons: int, spin_flip: bool) -> float:
    """How far S^2 lies from every S(S + 1) that so many electrons can have. Under spin flip S is even."""
    spins = (twice / 2 for twice in range(electrons % 2, electrons + 1, 4 if spin_flip else 2))
    return round(min(abs(s_squared - spin * (spin + 1)) for spin in spins), 3)


def with_spin_raised(electrons: tuple[int, int], steps: int, orbitals: int) -> tuple[int, int] | None:
    """The electrons with |Ms| larger by `steps`, or None if they cannot have it."""
    fewer, more = min(electrons) - steps, max(electrons) + steps
    return (more, fewer) if 0 <= fewer <= more <= orbitals else None


def reflection_of_state(hamiltonian: Hamiltonian, state: State) -> int:
    """Its sign under m -> -m, or 0 if it has none. The k-th orbital with +m changes places with the k-th with -m."""
    dets, coefficients = state.in_full
    filled, signs = unpack(dets, hamiltonian.orbitals), np.ones(len(dets))
    for spin, (irreps, lz) in enumerate(zip(hamiltonian.irreps, hamiltonian.lz, strict=True)):
        partners = np.empty(len(lz), dtype=int)
        partners[np.lexsort([lz, irreps])] = np.lexsort([-lz, irreps])
        overtakes = np.triu(partners[:, None] > partners).astype(float)
        signs *= (-1) ** (filled[:, spin] @ overtakes * filled[:, spin]).sum(axis=1)
        filled[:, spin] = filled[:, spin, partners]
    places = places_in(dets, pack(filled))
    return round(
        float((signs * coefficients * coefficients[places])[places >= 0].sum() / (coefficients @ coefficients))
    )
