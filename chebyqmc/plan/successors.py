"""What `fci` turns to where selected CI will not reach the target: coupled cluster, or walkers."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from chebyqmc.analysis import REMAINDERS, Analysis, analyse
from chebyqmc.contraction import Solver, is_affordable
from chebyqmc.deck import Deck
from chebyqmc.engine import History
from chebyqmc.ladder import Ladder, error_at, foresee, lowest_state
from chebyqmc.plan.contraction import Contraction
from chebyqmc.plan.plan import Outline
from chebyqmc.space import Problem, ReferenceSpace
from chebyqmc.steering import Goal
from chebyqmc.system import SelectedLimit, System, semicanonical

# Sizes are fixed counts of determinants, so that one deck takes one way on any machine.
_TELLING_RUNGS, _FAR, _FARTHEST = 4, 2e6, 2e7
_LARGEST_AMPLITUDE = 0.15  # the remainders of coupled cluster are calibrated up to this
_ADDED = {3: 0.04, 4: 0.005}  # by each rank, as a usual share of the correlation energy
_MARGIN = 2.0  # on an error that is foreseen
_ROOM_OF_WALKERS = 30.0  # the determinants that they are worth, over those of a selected CI in the same memory


def cluster_truncation(deck: Deck, outline: Outline, ladder: Ladder, history: History, goal: Goal) -> int | None:
    """The highest rank that fits, if coupled cluster is the better way from here on."""
    is_named, rungs = deck.method.solver == "contraction", len(frame := history.frame())
    if rungs != _TELLING_RUNGS or not (is_named or _is_free(deck, goal)):
        return None
    if not is_named and foresee(ladder, history, goal)[0] < _FAR:
        return None
    system, reference = outline.system, outline.system.reference
    alone = ReferenceSpace.single(system.hamiltonian, reference)
    fitting = [rank for rank in REMAINDERS if is_affordable(Problem(system.hamiltonian, alone, rank))]
    if not (fitting and alone.spin_flip and _largest_amplitude(ladder) < _LARGEST_AMPLITUDE):
        if is_named:
            text = "contraction needs a closed shell that far outweighs all other determinants, and room for CCSDT"
            raise deck.error("method.solver", f"{text}; remove the key")
        return None
    rank, correlation = fitting[-1], abs(analyse(frame, history.metadata).energy - outline.reference_energy)
    error = REMAINDERS[rank][1] * _ADDED[rank] * correlation
    is_better = _MARGIN * error < (goal.target_error or 0) or error < error_at(history, _FARTHEST)
    return rank if is_named or is_better else None


def walkers_go_on(deck: Deck, ladder: Ladder, history: History, goal: Goal, out_of_memory: bool) -> bool:
    """They need a selected CI that can be trusted to have found the state."""
    is_named = deck.method.solver == "walkers"
    if not (is_named or (out_of_memory and _is_free(deck, goal))):
        return False
    analysis = analyse(history.frame(), history.metadata)
    is_within_reach = is_named or foresee(ladder, history, goal)[0] < _ROOM_OF_WALKERS * len(ladder.dets)
    return analysis.reliable and analysis.estimator == "extrapolated" and is_within_reach


def _is_free(deck: Deck, goal: Goal) -> bool:
    return bool(goal.target_error and not (goal.iterations or deck.method.solver or deck.density or deck.states > 1))


def _largest_amplitude(ladder: Ladder) -> float:
    state = lowest_state(ladder)
    coefficients, is_reference = abs(state.coefficients), (state.dets == ladder.problem.reference).all(axis=1)
    return float(coefficients[~is_reference].max(initial=0) / (coefficients[is_reference].sum() or np.nan))


def handed_over(outline: Outline, ladder: Ladder, analysis: Analysis) -> System:
    """The system with the state that the ladder has found, its result, and the spin that it kept to."""
    limit = SelectedLimit(analysis.energy, analysis.error or 0.0, analysis.reliable, len(ladder.dets))
    system = replace(outline.system, state=lowest_state(ladder), selected_limit=limit)
    return replace(system, spin_flip=outline.space.spin_flip, spin_penalty=outline.space.spin_penalty)


def cluster_rungs(system: System, truncation: int, threads: Executor | None) -> Contraction | None:
    """With CCSD roughly solved; None if that does not converge."""
    system = semicanonical(replace(system, state=None))
    outline = Outline(system, ReferenceSpace.single(system.hamiltonian, system.reference))
    solver = Solver(Problem(system.hamiltonian, outline.space, truncation))
    return Contraction(outline, solver, 0.0) if solver.settle_doubles(threads) else None
