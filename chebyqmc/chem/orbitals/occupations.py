"""The natural occupations by which `auto` chooses: MP2 picks the candidates, and a rough CI among them weighs each."""

import numpy as np
from numpy.typing import NDArray

from chebyqmc.chem.fcisolver import FCISolver
from chebyqmc.chem.orbitals.active_states import AMPLE_MEMORY
from chebyqmc.chem.orbitals.integrals import active_integrals, exchange_integrals
from chebyqmc.chem.orbitals.orbitals import CLOSED, EMPTY, HELD, OPEN, Orbitals, Solution
from chebyqmc.core.machine import announce
from chebyqmc.core.space import Floats

_CANDIDATES = 8  # among the filled orbitals, and among the empty ones
_SMALLEST_GAP, _ROUGH = 0.1, 3e-3  # hartree: for one excited electron in MP2, and the error of the CI
_APART = 1e-6  # in the occupations of MP2. Closer ones are degenerate


def natural_candidates(start: Solution, kinds: NDArray[np.int64], threads: int) -> tuple[Orbitals, Floats]:
    """The orbitals, and the holes in each filled one or the electrons in each empty one. Others have less than 0."""
    announce("the choice of the active orbitals")
    orbitals, second_order = start.orbitals[0].diagonalising(_second_order_departures(start, kinds), kinds)
    is_candidate = kinds == OPEN
    for own in (kinds == kind for kind in (CLOSED, EMPTY)):
        least = np.sort(second_order[own])[-_CANDIDATES:].min(initial=np.inf)
        is_candidate |= own & (second_order > least - _APART)
    chosen, mol = np.flatnonzero(is_candidate), start.mean_field.mol
    core = orbitals.coefficients[:, ~is_candidate & (orbitals.electrons > 0)]
    _, h1e, eri = active_integrals(start.mean_field, core, orbitals.coefficients[:, chosen])
    labels, electrons = orbitals.labels[chosen] % 10, orbitals.electrons[chosen]
    solver = FCISolver(seed=0, target_error=_ROUGH, threads=threads, multiplicity=mol.spin + 1)
    solver.set(orbsym=labels, wfnsym=int(np.bitwise_xor.reduce(labels[electrons == 1])), max_memory=AMPLE_MEMORY)
    state = solver.kernel(h1e, eri, len(chosen), int(electrons.sum()))[1]
    departures = np.zeros((len(kinds),) * 2)
    departures[np.ix_(chosen, chosen)] = (solver.make_rdm1(state) - np.diag(electrons)) * np.where(electrons, -1, 1)
    orbitals, weights = orbitals.diagonalising(departures, np.where(is_candidate, kinds, HELD))
    return orbitals, np.where(is_candidate, weights, second_order - 1 - second_order.max())


def _second_order_departures(start: Solution, kinds: NDArray[np.int64]) -> Floats:
    """The density of holes among the filled orbitals, and of electrons among the empty. Open shells count as both."""
    (orbitals,), departures = start.orbitals, np.zeros((len(kinds),) * 2)
    holes, particles = (np.flatnonzero((kinds == kind) | (kinds == OPEN)) for kind in (CLOSED, EMPTY))
    integrals = exchange_integrals(start.mean_field, *(orbitals.coefficients[:, own] for own in (holes, particles)))
    gaps = np.maximum(orbitals.energies[particles] - orbitals.energies[holes, None], _SMALLEST_GAP)
    for of_hole, own_gaps in zip(integrals, gaps, strict=True):
        amplitudes = of_hole / (own_gaps[:, None, None] + gaps)  # [a, j, b]
        summed = 2 * (2 * amplitudes - amplitudes.transpose(2, 1, 0))
        departures[np.ix_(holes, holes)] += np.tensordot(amplitudes, summed, ((0, 2), (0, 2)))
        departures[np.ix_(particles, particles)] += np.tensordot(amplitudes, summed, ((0, 1), (0, 1)))
    return departures
