"""One rung after another. Their sizes do not depend on the target, so a run that goes on repeats a longer one."""

import math
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.special import binom

from chebyqmc._kernels.sorted_moves import SortedMoves
from chebyqmc.selection import (
    SecondOrder,
    Selection,
    Selector,
    Solved,
    State,
    s_squared,
    stored_vector,
    with_mirror_images,
)
from chebyqmc.space import Bits, Floats, Problem, determinant_of, keys, places_in, sector_size, unpack, whole_sector
from chebyqmc.states import has_spin, spin_mixing, spin_of

FIRST_SIZE, GROWTH = 300, 3
_SMALL_SECTOR = 5000  # determinants: it is diagonalised at once
_NEARLY_WHOLE = 3  # a sector within this factor of the next size is taken whole, and then needs no second order
_MOST_STRINGS = 3e6
_LEADING = 30_000  # determinants: enough for the orbitals' occupations
_RESIDUAL_SCALE, _LOOSEST_RESIDUAL = 0.01, 1e-3  # the first over the root of the second-order energy
_WHOLE_RESIDUAL, _TIGHTER, _TIGHTEST_RESIDUAL = 3e-5, 20, 1e-8  # hartree
_TERMS_PER_DETERMINANT, _FEWEST_TERMS = 150, 6e5
_NOISE_SHARE, _MOST_SAMPLES = 0.003, 4  # of the second-order energy

COLUMNS = (
    *("iteration", "states", "matrix_entries", "variational_energy", "second_order", "second_order_error"),
    *("first_order_weight", "residual", "s_squared", "spin_mixing", "open_shell_states", "seconds"),
)

Row = dict[str, Any]


class Ladder:
    """`dets` and `vector` are the last rung's normalised state, or the first guess. `last` is that rung's row."""

    def __init__(
        self, problem: Problem, dets: Bits, vector: Floats, seed: int, threads: int = 1, last: Row | None = None
    ) -> None:
        self.problem, self.dets, self.vector, self.last = problem, dets, vector, last
        self.seed, self.threads, self._kept = seed, threads, problem.reference[None]
        hamiltonian, self._member = problem.hamiltonian, determinant_of(problem.reference)
        moves = SortedMoves(problem.elements, hamiltonian.orbitals**2)
        self._selector = Selector(problem.elements, moves, problem.spin_flip, follow=True, threads=threads)
        self.sector = sector_size(hamiltonian, self._member, problem.spin_flip)
        self._can_list = max(math.comb(hamiltonian.orbitals, count) for count in self._member.electrons) < _MOST_STRINGS

    @property
    def next_size(self) -> int:
        size = FIRST_SIZE * GROWTH ** (int(self.last["iteration"]) if self.last else 0)
        is_whole = self._can_list and self.sector <= max(_NEARLY_WHOLE * size, _SMALL_SECTOR)
        return round(self.sector) if is_whole else size

    @property
    def s_squared(self) -> float | None:
        return self.last["s_squared"] if self.last and self.problem.hamiltonian.restricted else None

    @property
    def relative_coefficients(self) -> Floats:
        """Over the reference's, unless that has no part in the state."""
        coefficients = self._coefficients()
        on_reference = coefficients[(self.dets == self._kept).all(axis=1)].sum()
        return coefficients / (on_reference if abs(on_reference) > 1e-12 else abs(coefficients).max())

    def climb(self) -> Row:
        number, size = int(self.last["iteration"]) + 1 if self.last else 1, self.next_size
        is_whole = self._can_list and size == round(self.sector)
        selection = self._diagonalise_whole() if is_whole else self._select(size)
        second_order = SecondOrder(0.0, 0.0, 0.0) if is_whole else self._second_order(selection, number)
        self.dets, self.vector, energy = selection.dets, selection.vectors[0], float(selection.energies[0])
        self.last = {
            "iteration": number,
            "states": len(selection),
            "matrix_entries": selection.matrix.entries,
            "variational_energy": self.problem.reference_energy + energy,
            "second_order": second_order.energy,
            "second_order_error": second_order.error,
            "first_order_weight": second_order.weight,
            "residual": float(np.linalg.norm(selection.matrix.multiply(self.vector) - energy * self.vector)),
            "s_squared": (spin_squared := self._s_squared()),
            "spin_mixing": spin_mixing(spin_squared, self.problem.electrons, self.problem.spin_flip),
            "open_shell_states": self._open_shell_states(),
        }
        return self.last

    def _select(self, size: int) -> Selection:
        """Whole configurations keep the spin pure. A higher spin than Ms suggests is left free to give way, since a
        small selection favours it."""
        spin_squared = self.last["s_squared"] if self.last else self._s_squared()
        selector = replace(self._selector, spin_complete=has_spin(spin_squared, spin_of(self._member.electrons)))
        if self.last is None:
            first = selector.begin(self.dets, self.vector[None], size // GROWTH, self._kept)
            return selector.grow(selector.grow_to(first, size, self._kept), size, self._kept)
        residual = _RESIDUAL_SCALE * abs(self.last["second_order"]) ** 0.5
        selector = replace(selector, residual=min(max(residual, _TIGHTEST_RESIDUAL), _LOOSEST_RESIDUAL))
        energies = np.array([self.last["variational_energy"] - self.problem.reference_energy])
        return selector.grow(Solved(self.dets, self.vector[None], energies), size, self._kept)

    def _coefficients(self) -> Floats:
        return self.vector / np.sqrt(self.problem.elements.describe(self.dets)["multiplicity"])

    def _s_squared(self) -> float:
        if not self.problem.hamiltonian.restricted:
            return math.nan
        return s_squared(*with_mirror_images(self.dets, self._coefficients(), self.problem.spin_flip))

    def _open_shell_states(self) -> float:
        """The determinants of N electrons in N orbitals, with N = sum_p n_p (2 - n_p) electrons unpaired."""
        leading = np.argsort(-abs(self.vector), kind="stable")[:_LEADING]
        weights = self.vector[leading] ** 2
        filled = weights @ unpack(self.dets[leading], self.problem.hamiltonian.orbitals).sum(axis=1) / weights.sum()
        spin = spin_of(self._member.electrons)
        unpaired = max(filled @ (2 - filled), 2 * spin)
        return round(float(binom(unpaired, unpaired / 2 + spin)) ** 2, 0)

    def _diagonalise_whole(self) -> Selection:
        """Each further rung only tightens the eigenvector."""
        dets = whole_sector(self.problem.hamiltonian, self._member)
        dets = dets[(self.problem.elements.describe(dets)["representative"] == dets).all(axis=1)]
        dets = dets[np.argsort(keys(dets))]
        residual = _WHOLE_RESIDUAL if len(dets) > _SMALL_SECTOR else _TIGHTEST_RESIDUAL
        if self.last and self.last["states"] == len(dets):
            residual = max(self.last["residual"] / _TIGHTER, _TIGHTEST_RESIDUAL)
        places = places_in(self.dets, dets)
        return replace(self._selector, residual=residual).diagonalise(dets, (self.vector[places] * (places >= 0))[None])

    def _second_order(self, selection: Selection, number: int) -> SecondOrder:
        """The mean of as many samples as bring its noise well below the error of the extrapolation."""
        terms = max(_TERMS_PER_DETERMINANT * len(selection), _FEWEST_TERMS)
        samples = [self._selector.second_order(selection, terms, self.seed, _MOST_SAMPLES * number)]
        wanted = (samples[0].error / max(_NOISE_SHARE * abs(samples[0].energy), 1e-7)) ** 2
        for sample in range(1, min(math.ceil(wanted), _MOST_SAMPLES)):
            samples.append(self._selector.second_order(selection, terms, self.seed, _MOST_SAMPLES * number + sample))
        energy, _, weight = np.mean(samples, axis=0).tolist()
        return SecondOrder(energy, math.hypot(*(one.error for one in samples)) / len(samples), weight)


def first_guess(problem: Problem, lowest: State | None) -> tuple[Bits, Floats]:
    """The sector's `lowest` state, if that is known to have the symmetry wanted, and else the reference."""
    if lowest is None:
        return problem.reference[None], np.ones(1)
    dets, vectors = stored_vector(problem, lowest)
    return dets, vectors[0]
