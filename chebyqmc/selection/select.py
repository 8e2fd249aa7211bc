"""The selected CI of a run, within its space."""

import math
from collections.abc import Callable
from dataclasses import replace

import numpy as np

from chebyqmc.selection.selector import GROWTH, TERMS_PER_DETERMINANT, Candidates, Selection, Selector, sorted_moves
from chebyqmc.selection.trial import State, TrialVector
from chebyqmc.space import Bits, Floats, Problem, determinant_of, sector_size

_LARGEST_SHARE = 0.75  # of the determinants within reach: some stay stochastic, so that an error bar has a meaning
_LEAST_SHARE, _LEAST_SHARE_IN_CC = 0.01, 0.05  # of the largest coefficient, for the reference to take part in a state
_FIRST_SIZE = 64
_TELLING_SIZE = 5000  # a smaller selection says little about its limit


def selector_for(problem: Problem, threads: int = 1, spin_complete: bool = False) -> Selector:
    moves = sorted_moves(problem.elements, problem.hamiltonian.orbitals)
    acceptance = problem.acceptance if problem.coupled_cluster else None
    return Selector(
        problem.elements, moves, problem.spin_flip, acceptance, problem.truncation, spin_complete, True, threads
    )


def select_trial(
    problem: Problem, next_size: Callable[[Selection, Candidates], int], lowest: State | None = None, threads: int = 1
) -> TrialVector:
    """It grows from the sector's `lowest` state if the reference takes part in that, and else from the reference.

    `next_size` says how large to make it in the next round; it is finished once that is no larger.
    """
    selector, kept = selector_for(problem, threads), problem.reference[None]
    least = _LEAST_SHARE_IN_CC if problem.coupled_cluster else _LEAST_SHARE
    takes_part = lowest is not None and lowest.share_of(problem.reference) > least
    most = int(_LARGEST_SHARE * sector_size(problem.hamiltonian, determinant_of(problem.reference), problem.spin_flip))
    selection = selector.diagonalise(kept, np.ones((1, 1)))
    found, rounds = selector.candidates(selection, math.inf), []
    size = min(next_size(selection, found), most)
    if lowest and takes_part and size > 1:
        selection = selector.begin(*stored_vector(problem, lowest), size, kept)
        found = selector.candidates(selection, TERMS_PER_DETERMINANT * min(size, GROWTH * len(selection)))
        size = min(next_size(selection, found), most)
    while size > len(selection) and len(found.dets):
        rounds.append((selection.energies[0], found.second_order))
        selection = selector.grow(selection, min(size, max(GROWTH * len(selection), _FIRST_SIZE)), kept, found)
        found = selector.candidates(selection, TERMS_PER_DETERMINANT * min(size, GROWTH * len(selection)))
        size = min(next_size(selection, found), most)
    limit = _limit([*rounds, (selection.energies[0], found.second_order)]) if len(selection) >= _TELLING_SIZE else None
    if found.complete and len(selection) > (share := int(_LARGEST_SHARE * (len(selection) + len(found.dets)))):
        selection = selector.begin(selection.dets, selection.vectors, share, kept)
    trial = _as_trial(problem, selection, lowest if not (problem.coupled_cluster and takes_part) else None)
    return replace(trial, limit=limit)


def _limit(rounds: list[tuple[float, float]]) -> float | None:
    """Where the variational energy would be with no second-order energy left, by a line through the last rounds."""
    (earlier, owed), (energy, left) = rounds[-3:][0], rounds[-1]
    return float(energy + left * (energy - earlier) / (owed - left)) if owed < 1.2 * left else None


def stored_vector(problem: Problem, state: State) -> tuple[Bits, Floats]:
    """The state's stored determinants in the space, and its normalised vector there."""
    dets, coefficients = state.in_full
    described = problem.elements.describe(dets)
    inside = problem.contains(dets) & (described["representative"] == dets).all(axis=1)
    return dets[inside], (coefficients * np.sqrt(described["multiplicity"]))[None, inside]


def _as_trial(problem: Problem, selection: Selection, lowest: State | None) -> TrialVector:
    order = np.argsort(problem.elements.describe(selection.dets)["hash"], kind="stable")
    dets, coefficients = selection.dets[order], selection.coefficients[order]
    on_reference = coefficients[(dets == problem.reference).all(axis=1)].item()
    scale = math.copysign(abs(coefficients).max(), on_reference)
    if problem.coupled_cluster and abs(on_reference) > 1e-4:
        scale = on_reference
    energy = float(selection.energies[0])
    bound = lowest.energy - problem.reference_energy if lowest else math.inf
    return TrialVector(dets, (coefficients / scale).astype(np.float32), energy, bound if bound < energy else None)
