"""A plan in plain values: what `check` prints, and the header of a run."""

from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from threadpoolctl import threadpool_limits

from chebyqmc.contraction import contraction_bytes
from chebyqmc.deck import Deck
from chebyqmc.dmrg import Dmrg, dmrg_history, foresee_sweeps
from chebyqmc.engine import Listener
from chebyqmc.forecast import PROGRAM_BYTES, MemoryEstimate, estimate_memory
from chebyqmc.ladder import Ladder, climb, foresee, ladder_history
from chebyqmc.machine import resident_bytes
from chebyqmc.plan.contraction import Contraction, make_contraction
from chebyqmc.plan.plan import Outline, Plan, make_ladder, make_plan, pose_problem
from chebyqmc.plan.request import goal_of
from chebyqmc.plan.successors import cluster_truncation, dmrg_trial
from chebyqmc.space import Problem, sector_size
from chebyqmc.steering import Goal, Settings
from chebyqmc.system import build_system

FORMAT_VERSION = 1
_TOO_MANY_WALKERS = 1e9
_RUNGS_TRIED, _SWEEPS_TRIED, _MOST_LADDER_BYTES = 4, 5, 64e9
_BEYOND_MEMORY = (
    "The target error is likely to need more than 64 GB. The run will climb as far as the memory allows, and report "
    "the error that it reaches."
)

T = TypeVar("T")


def preview_deck(deck: Deck) -> dict[str, Any]:
    if deck.method.is_ladder:
        return _preview_ladder(deck)
    plan, set_up_bytes = _measured(lambda: _plan_or_contraction(deck))
    if isinstance(plan, Contraction):
        expected = MemoryEstimate(plan.solver.size, PROGRAM_BYTES + contraction_bytes(plan.solver.problem), 0.0)
        return describe_contraction(deck, plan) | _needs(set_up_bytes, expected, expected)
    problem = pose_problem(deck, plan)
    expected, raised = estimate_memory(problem, plan.settings, plan.trial, goal_of(deck))
    warnings = plan.warnings + _crowding_warnings(plan.settings, expected.population)
    return describe_plan(deck, plan, problem) | _needs(set_up_bytes, expected, raised) | {"warnings": warnings}


def _plan_or_contraction(deck: Deck) -> Plan | Contraction:
    system = build_system(deck)
    return make_contraction(deck, system) or make_plan(deck, system=system)


def _preview_ladder(deck: Deck) -> dict[str, Any]:
    """The first rungs are cheap, and show how fast the error falls."""
    (outline, ladder), set_up_bytes = _measured(lambda: make_ladder(deck))
    goal, history = goal_of(deck), ladder_history(ladder, {})
    with threadpool_limits(1, "blas"):
        tried = Goal(min(goal.iterations or _RUNGS_TRIED, _RUNGS_TRIED), goal.target_error)
        successor = partial(dmrg_trial, deck, outline, ladder, history, goal)
        outcome = climb(ladder, history, tried, Listener(), successor=successor)
        dmrg = successor() if outcome == "iterations" else outcome
    size, needed = foresee(ladder, history, goal)
    described = describe_ladder(deck, outline, ladder)
    if isinstance(dmrg, Dmrg):
        described = describe_dmrg(deck, outline, dmrg)
        sweeps = dmrg_history(dmrg, {})
        while dmrg.iteration < _SWEEPS_TRIED:
            sweeps.add(dmrg.advance(dmrg.multiplicities[0]), 0.0)
        size, needed, _ = foresee_sweeps(dmrg, sweeps, goal)
    elif truncation := cluster_truncation(deck, outline, ladder, history, goal):
        needed = contraction_bytes(Problem(outline.system.hamiltonian, outline.space, truncation))
        size = len(ladder.dets)
    warnings = [*outline.warnings, *[_BEYOND_MEMORY] * (needed > _MOST_LADDER_BYTES)]
    total = PROGRAM_BYTES + min(needed, _MOST_LADDER_BYTES)
    expected = MemoryEstimate(size, total, 0.0)
    return described | _needs(set_up_bytes, expected, expected) | {"warnings": warnings}


def _needs(set_up_bytes: float, expected: MemoryEstimate, raised: MemoryEstimate) -> dict[str, int]:
    return {
        "population": round(expected.population),
        "memory_bytes": round(max(expected.total, set_up_bytes)),
        "set_up_memory_bytes": round(set_up_bytes),
        "sampling_memory_bytes": round(expected.total),
        "replicated_memory_bytes": round(expected.replicated),
        "raised_memory_bytes": round(raised.total),
        "raised_replicated_memory_bytes": round(raised.replicated),
    }


def _measured(set_up: Callable[[], T]) -> tuple[T, float]:
    """With its peak memory. PySCF's share depends on too much to be predicted, and a run repeats this very work."""
    before, earlier_peak = resident_bytes()
    with threadpool_limits(1, "blas"):
        made = set_up()
    peak = resident_bytes()[1]
    return made, min(before, PROGRAM_BYTES) + (peak - before if peak > earlier_peak else 0)


def _crowding_warnings(settings: Settings, population: float) -> list[str]:
    if settings.target or population < _TOO_MANY_WALKERS:
        return []
    cure = "Use a smaller basis or a lower truncation"
    if settings.has_plateau:
        cure = "Use i-fciqmc"
    elif settings.initiator is not None:
        cure = "Set population.target, or raise method.initiator"
    return [f"The sign problem is likely to drive the population past {_TOO_MANY_WALKERS:.0e} walkers. {cure}."]


def _describe_outline(deck: Deck, plan: Outline, problem: Problem) -> dict[str, Any]:
    system = plan.system
    return {
        "format_version": FORMAT_VERSION,
        "orbitals": system.hamiltonian.orbitals,
        "electrons": problem.electrons,
        "symmetry": system.symmetry,
        "orbital_irreps": list(system.irrep_names),
        "orbital_energies": problem.orbital_energies.mean(axis=0).tolist(),
        "determinant": plan.determinant,
        "irrep": system.reference_irrep,
        "reference_energy": plan.reference_energy,
        "scf_energy": system.scf_energy,
        "occupation": system.occupation,
        "method": deck.method.name,
        "truncation": deck.method.truncation,
        "states": deck.states,
        "density": deck.density,
        "references": len(plan.space.occupations),
        "spin_flip": bool(plan.space.spin_flip),
        "spin_penalty": plan.space.spin_penalty,
        "natural_occupations": plan.natural_occupations,
        "warnings": plan.warnings,
    }


def describe_ladder(deck: Deck, outline: Outline, ladder: Ladder) -> dict[str, Any]:
    return _describe_outline(deck, outline, ladder.problem) | {"sector_size": ladder.sector}


def describe_dmrg(deck: Deck, outline: Outline, dmrg: Dmrg) -> dict[str, Any]:
    system = outline.system
    return _describe_outline(deck, outline, pose_problem(deck, outline)) | {
        "sector_size": sector_size(system.hamiltonian, system.reference, outline.space.spin_flip),
        "solver": "dmrg",
        "multiplicities": dmrg.multiplicities,
    }


def describe_contraction(deck: Deck, contraction: Contraction) -> dict[str, Any]:
    """The keys that describe walkers are there, and empty."""
    outline, solver, s_squared = contraction
    return _describe_outline(deck, outline, solver.problem) | {
        "solver": "contraction",
        "truncation": deck.method.truncation or solver.truncation,
        "amplitudes": solver.size,
        "s_squared": s_squared,
        **dict.fromkeys(("initiator", "search", "excitations", "core_size", "order", "spectral_range", "weights")),
        **dict.fromkeys(("quasi_newton", "semi_stochastic", "trial_vector")),
    }


def describe_plan(deck: Deck, plan: Plan, problem: Problem) -> dict[str, Any]:
    settings = plan.settings
    return _describe_outline(deck, plan, problem) | {
        "initiator": settings.initiator,
        "search": problem.search,
        "excitations": "heat-bath" if settings.heat_bath else "renormalised",
        "quasi_newton": settings.quasi_newton,
        "semi_stochastic": settings.semi_stochastic,
        "trial_vector": settings.trial_vector,
        "selected_size": len(plan.trial),
        "core_size": min(settings.core_size, len(plan.trial)),
        "trial_size": min(settings.trial_size or settings.core_size, len(plan.trial)),
        "variational_energy": plan.reference_energy + plan.trial.energy,
        "s_squared": plan.s_squared,
        "gaps": ("fock" if settings.gap_origin is None else "diagonal") if settings.quasi_newton else None,
        "gap_floor": settings.gap_floor if settings.quasi_newton else None,
        "spectral_gap": settings.spectral_gap,
        "order": settings.order,
        "spectral_range": settings.spectral_range,
        "weights": settings.weights,
    }
