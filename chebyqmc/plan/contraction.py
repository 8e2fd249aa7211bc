"""Whether a coupled cluster deck is solved by contraction, and the solver that it then starts with."""

from concurrent.futures import Executor
from dataclasses import replace
from typing import NamedTuple

from chebyqmc.contraction import Solver, contraction_bytes, is_affordable
from chebyqmc.deck import Deck, walker_settings
from chebyqmc.errors import CalculationError
from chebyqmc.machine import node_memory
from chebyqmc.plan.plan import Outline, pose_problem
from chebyqmc.references import build_reference_space
from chebyqmc.system import System

# DIIS finds the root nearest to its start, and walkers the lowest. A root that is unlike the lowest state of a
# selected CI, or whose reference has little part in that, may be another state's.
_LEAST_LIKENESS, _LEAST_SHARE = 0.9, 0.6


class Contraction(NamedTuple):
    outline: Outline
    solver: Solver
    s_squared: float | None  # of the selected CI's state


def may_contract(deck: Deck) -> bool:
    """A number of iterations with no target error asks for a sample of that length."""
    if deck.method.name != "ccmc" or deck.method.solver:
        return deck.method.solver == "contraction"
    return not (walker_settings(deck) or (deck.run.iterations and not deck.run.target_error))


def make_contraction(deck: Deck, system: System, threads: Executor | None = None) -> Contraction | None:
    """With CCSD roughly solved. None leaves the deck to walkers."""
    if not may_contract(deck):
        return None
    is_named, state = deck.method.solver == "contraction", system.state
    outline = Outline(replace(system, state=None), build_reference_space(deck, system))
    problem = pose_problem(deck, outline)
    is_led = state is None or state.share_of(problem.reference) > _LEAST_SHARE
    if not (is_named or (is_led and is_affordable(problem))):
        return None
    if (needed := contraction_bytes(problem)) > node_memory():
        raise CalculationError(
            f"contraction needs about {needed / 1e9:.3g} GB, and this node has {node_memory() / 1e9:.3g}. "
            "Set method.solver: walkers, or use more memory."
        )
    solver, s_squared = Solver(problem), state.s_squared if state and system.hamiltonian.restricted else None
    if solver.settle_doubles(threads) and is_led and (state is None or solver.likeness(state) > _LEAST_LIKENESS):
        return Contraction(outline, solver, s_squared)
    if not is_named:
        return None
    doubt = "CCSD did not settle on the lowest state of a selected CI, so this may be the root of another state."
    warned = replace(outline.system, warnings=(*system.warnings, f"{doubt} Compare with method.solver: walkers."))
    return Contraction(replace(outline, system=warned), solver, s_squared)
