"""What `fci` turns to where selected CI will not reach the target: coupled cluster, DMRG or walkers."""

from concurrent.futures import Executor
from dataclasses import replace

import numpy as np

from chebyqmc.analysis import REMAINDERS, Analysis, analyse, lacks_open_shells
from chebyqmc.contraction import Solver, is_affordable
from chebyqmc.deck import Deck
from chebyqmc.dmrg import MOST_ORBITALS, Dmrg, Task, arrangements, best_trial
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
_WORTH_A_TRIAL = 60  # determinants for each cube of the orbitals: they take about five times as long as a trial of DMRG
_ROOM_OF_WALKERS = 30.0  # the determinants that they are worth, over those of a selected CI in the same memory


def cluster_truncation(deck: Deck, outline: Outline, ladder: Ladder, history: History, goal: Goal) -> int | None:
    """The highest rank that fits, if coupled cluster is the better way from here on."""
    is_named, rungs = deck.method.solver == "contraction", len(history.frame())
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
    error = _cluster_error(rank := fitting[-1], history)
    is_better = _MARGIN * error < (goal.target_error or 0) or error < error_at(history, _FARTHEST)
    return rank if is_named or is_better else None


def _cluster_error(rank: int, history: History) -> float:
    analysis = analyse(history.frame(), history.metadata)
    return REMAINDERS[rank][1] * _ADDED[rank] * abs(analysis.energy - analysis.reference_energy)


def dmrg_trial(deck: Deck, outline: Outline, ladder: Ladder, history: History, goal: Goal) -> Dmrg | None:
    """With its first sweeps done, if those already reach a lower energy than the selected CI."""
    system, is_named = outline.system, deck.method.solver == "dmrg"
    hamiltonian, reference = system.hamiltonian, system.reference
    if ladder.last is None or not (
        is_named or (_is_open(deck, goal) and _is_worth_a_trial(deck, outline, ladder, history, goal))
    ):
        return None
    if not (hamiltonian.restricted and 2 <= hamiltonian.orbitals <= MOST_ORBITALS and ladder.problem.electrons > 1):
        if is_named:
            text = f"dmrg needs the same orbitals for both spins, {MOST_ORBITALS} of them at most, and two electrons"
            raise deck.error("method.solver", f"{text}; remove the key")
        return None
    occupations = np.array(system.natural_occupations or hamiltonian.occupations(reference).sum(axis=0), float)
    choices = arrangements(hamiltonian, reference, occupations, keep_symmetry=not system.any_irrep)
    dmrg = best_trial(dmrg_task(deck, outline, ladder.seed), choices, ladder.threads)
    is_trusted = analyse(history.frame(), history.metadata).reliable  # and with it the second-order energy
    to_beat = ladder.last["variational_energy"] + is_trusted * ladder.last["second_order"]
    return dmrg if is_named or dmrg.row(dmrg.multiplicities[0])["variational_energy"] < to_beat else None


def _is_worth_a_trial(deck: Deck, outline: Outline, ladder: Ladder, history: History, goal: Goal) -> bool:
    """After the telling rungs, if the target looks far off; and once more when the rungs have truly grown costly."""
    costly, frame = _WORTH_A_TRIAL * outline.system.hamiltonian.orbitals**3, history.frame()
    if len(frame) != _TELLING_RUNGS:
        return len(frame) > _TELLING_RUNGS and len(ladder.dets) < costly <= ladder.next_size
    if lacks_open_shells(frame.iloc[-1]):
        return True
    if foresee(ladder, history, goal)[0] < costly:
        return False
    rank = cluster_truncation(deck, outline, ladder, history, goal)
    return not (rank and _MARGIN * _cluster_error(rank, history) < (goal.target_error or 0))


def dmrg_task(deck: Deck, outline: Outline, seed: int) -> Task:
    """Without a multiplicity any spin from Ms up will do, or under spin flip any even one."""
    system = outline.system
    (alpha, beta), step = system.reference.electrons, 4 if outline.space.spin_flip else 2
    unpaired = min(alpha + beta, 2 * system.hamiltonian.orbitals - alpha - beta)
    possible = range(abs(alpha - beta) + 1, unpaired + 2, step)
    return Task(system.hamiltonian, system.reference, possible[:1] if deck.system.multiplicity else possible, seed)


def walkers_go_on(deck: Deck, ladder: Ladder, history: History, goal: Goal, out_of_memory: bool) -> bool:
    """They need a selected CI that can be trusted to have found the state."""
    is_named = deck.method.solver == "walkers"
    if not (is_named or (out_of_memory and _is_free(deck, goal))):
        return False
    analysis = analyse(history.frame(), history.metadata)
    is_within_reach = is_named or foresee(ladder, history, goal)[0] < _ROOM_OF_WALKERS * len(ladder.dets)
    return analysis.reliable and analysis.estimator == "extrapolated" and is_within_reach


def _is_open(deck: Deck, goal: Goal) -> bool:
    return not (goal.iterations or deck.method.solver or deck.density or deck.states > 1)


def _is_free(deck: Deck, goal: Goal) -> bool:
    return bool(goal.target_error) and _is_open(deck, goal)


def _largest_amplitude(ladder: Ladder) -> float:
    state = lowest_state(ladder)
    coefficients, is_reference = abs(state.coefficients), (state.dets == ladder.problem.reference).all(axis=1)
    return float(coefficients[~is_reference].max(initial=0) / (coefficients[is_reference].sum() or np.nan))


def handed_over(outline: Outline, ladder: Ladder, analysis: Analysis) -> System:
    """The system with the state that the ladder has found, and its result."""
    limit = SelectedLimit(analysis.energy, analysis.error or 0.0, analysis.reliable, len(ladder.dets))
    return replace(outline.system, state=lowest_state(ladder), selected_limit=limit)


def cluster_rungs(system: System, truncation: int, threads: Executor | None) -> Contraction | None:
    """With CCSD roughly solved; None if that does not converge."""
    system = semicanonical(replace(system, state=None))
    outline = Outline(system, ReferenceSpace.single(system.hamiltonian, system.reference))
    solver = Solver(Problem(system.hamiltonian, outline.space, truncation))
    return Contraction(outline, solver, 0.0) if solver.settle_doubles(threads) else None
