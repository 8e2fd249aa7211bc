"""The states as whole CI vectors, which PySCF's NEVPT2 needs for its three-particle matrix and its intermediates."""

import math
from functools import cached_property

import numpy as np
from pyscf import fci
from pyscf.fci import cistring

from chebyqmc.chem.fcisolver.active_space import active_hamiltonian
from chebyqmc.chem.fcisolver.root import NotServed
from chebyqmc.chem.fcisolver.wanted import Wanted, lowest_wanted
from chebyqmc.core.selection import Effort, lowest_states
from chebyqmc.core.space import Floats, unpack

_MOST_DETERMINANTS = 12_000_000
_RESIDUAL, _SPIN_PENALTY, _SAME_ENERGY = 1e-6, 0.5, 1e-5  # hartree
_INSTEAD = "Use a deck with `method: {name: nevpt2}`"


class WholeVectors:
    """They are made when they are first needed. `energies` and `errors` are those that the solver has found."""

    def __init__(self, wanted: Wanted, h1e: Floats, eri: Floats, energies: list[float], errors: list[float]) -> None:
        self._wanted, self._h1e, self._eri, self._energies, self._errors = wanted, h1e, eri, energies, errors
        self._counts = len(h1e), wanted.electrons
        self._shape = [math.comb(len(h1e), count) for count in wanted.electrons]
        self._last: tuple[int, tuple[Floats, ...]] | None = None

    @cached_property
    def diagonal(self) -> Floats:
        return fci.direct_spin1.make_hdiag(self._h1e, self._eri, *self._counts).ravel()

    @cached_property
    def _folded(self) -> Floats:
        return fci.direct_spin1.absorb_h1e(self._h1e, self._eri, *self._counts, 0.5)

    def multiply(self, vector: Floats) -> Floats:
        image = np.ravel(fci.direct_spin1.contract_2e(self._folded, vector, *self._counts))
        if not self._wanted.fixed_spin:
            return image
        spin = np.subtract(*self._wanted.electrons) / 2
        return image + _SPIN_PENALTY * (
            np.ravel(fci.spin_op.contract_ss(vector, *self._counts)) - spin * (spin + 1) * vector
        )

    def dense(self) -> Floats:
        return np.array([self.multiply(column) for column in np.eye(len(self.diagonal))])

    @cached_property
    def _vectors(self) -> Floats:
        if (size := math.prod(self._shape)) > _MOST_DETERMINANTS:
            raise NotServed(
                f"PySCF's NEVPT2 needs all {size:.2g} determinants of the active space. {_INSTEAD}, which does not."
            )
        hamiltonian = active_hamiltonian(self._h1e, self._eri, self._wanted.labels, None)
        states = lowest_wanted(self._wanted, hamiltonian, None, 1).state.states[: self._wanted.states]
        strings = unpack(states[0].in_full[0], len(self._h1e)) @ (1 << np.arange(len(self._h1e)))
        places = [
            cistring.strs2addr(len(self._h1e), *own)
            for own in zip(self._wanted.electrons, strings.T.copy(), strict=True)
        ]
        guesses = np.zeros((len(states), *self._shape))
        guesses[:, places[0], places[1]] = [state.in_full[1] for state in states]
        energies, vectors = lowest_states(
            self, guesses.reshape(len(states), -1), _RESIDUAL, True, Effort(most_steps=500)
        )
        if (abs(energies - self._energies) > 4 * np.array(self._errors) + _SAME_ENERGY).any():
            raise NotServed(f"The whole CI vectors for PySCF's NEVPT2 are not the states that were found. {_INSTEAD}.")
        return vectors.reshape(-1, *self._shape)

    def three_matrices(self, root: int) -> tuple[Floats, ...]:
        """<p+ q>, <p+ q r+ s> and <p+ q r+ s t+ u>."""
        if not (self._last and self._last[0] == root):
            vector = self._vectors[root]
            self._last = root, fci.rdm.make_dm123("FCI3pdm_kern_sf", vector, vector, *self._counts)
        return self._last[1]

    def intermediate(self, name: str, root: int) -> Floats:
        """A16 or A22."""
        from pyscf.mrpt import nevpt2

        make, matrices = {"A16": nevpt2.make_a16, "A22": nevpt2.make_a22}[name], self.three_matrices(root)
        by_bodies = dict(zip("123", matrices, strict=True))
        return make(self._h1e, self._eri.transpose(0, 2, 1, 3), by_bodies, self._vectors[root], *self._counts)
