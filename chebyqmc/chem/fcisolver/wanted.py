"""Which states PySCF asks for, and the search for them."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chebyqmc.core.hamiltonian import Hamiltonian, lowest_determinant
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import Selector, State, density_matrices
from chebyqmc.core.space import Floats, representatives
from chebyqmc.core.states import SEARCHING_PENALTY, Demands, StateSearch, Target, has_spin, spin_of
from chebyqmc.errors import InputError


class Wanted(NamedTuple):
    electrons: tuple[int, int]
    labels: tuple[int, ...]  # the orbitals' irreps, which multiply by XOR
    irrep: int
    states: int
    fixed_spin: bool  # only states with S = |Ms|
    lz: int | None  # its size, for a linear molecule
    lz_pairs: tuple[tuple[int, int, int], ...]  # (x, y, m) for each pair of orbitals
    target_error: float
    seed: int


class Found(NamedTuple):
    search: StateSearch
    target: Target
    state: State  # the lowest, with the others and any guards as its companions
    demands: Demands


def lowest_wanted(wanted: Wanted, hamiltonian: Hamiltonian, rotation: Floats | None, threads: int) -> Found:
    """The `rotation` gave the Hamiltonian's orbitals."""
    first = lowest_determinant(hamiltonian, wanted.electrons, wanted.irrep)
    if first is None:
        raise InputError("no determinant of the active space has this wfnsym. Choose another, or other orbitals.")
    search, spin = StateSearch(hamiltonian, first, Ranks(threads)), spin_of(wanted.electrons)
    penalty = SEARCHING_PENALTY * hamiltonian.energy_unit * wanted.fixed_spin
    target = Target(wanted.electrons, wanted.irrep, 0, wanted.fixed_spin and not spin, penalty)

    def has_lz(state: State) -> bool:
        selector = search.selector(target._replace(spin_flip=state.spin_flip))
        return round(_lz_squared(wanted, selector, state, rotation) ** 0.5) == wanted.lz

    demands = Demands(round(2 * spin + 1) if wanted.fixed_spin else None, None, None if wanted.lz is None else has_lz)
    states = search.lowest(target, [first], wanted.states, demands)
    if len(states) < wanted.states:
        raise InputError(
            f"only {len(states)} state(s) of this symmetry and spin were found in the active space, and "
            f"{wanted.states} are asked for. Ask for fewer, or enlarge it."
        )
    if len(states) == 1 and not spin and not target.spin_flip and has_spin(states[0].s_squared, 0):
        target, (state,) = target._replace(spin_flip=True), states  # which halves the work
        stored = (representatives(state.dets, True) == state.dets).all(axis=1)
        states = [replace(state, dets=state.dets[stored], coefficients=state.coefficients[stored], spin_flip=True)]
    return Found(search, target, search.together(target, states), demands)


def _lz_squared(wanted: Wanted, selector: Selector, state: State, rotation: Floats | None) -> float:
    """Lz = i sum_pq A_pq p+ q, so <Lz^2> = -tr(A A one) - sum A_pq A_rs two_pqrs."""
    turning = np.zeros((len(wanted.labels),) * 2)
    for x, y, m in wanted.lz_pairs:
        turning[x, y], turning[y, x] = -m, m
    turning = turning if rotation is None else rotation.T @ turning @ rotation
    vector = state.vector[None]
    one, two, _ = density_matrices(selector.elements, len(turning), state.dets, vector, vector, [(0, 0)], 2)
    assert two is not None
    return abs(np.trace(turning @ turning @ one[0].sum(axis=0)) + np.tensordot(turning, np.tensordot(two[0], turning)))
