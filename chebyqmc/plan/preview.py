"""A plan in plain values: what `check` prints, and the header of a run."""

from typing import Any

from threadpoolctl import threadpool_limits

from chebyqmc.deck import Deck
from chebyqmc.forecast import PROGRAM_BYTES, estimate_memory
from chebyqmc.machine import resident_bytes
from chebyqmc.plan.plan import Plan, make_plan, pose_problem
from chebyqmc.plan.request import goal_of
from chebyqmc.space import Problem
from chebyqmc.steering import Settings

FORMAT_VERSION = 1
_TOO_MANY_WALKERS = 1e9


def preview_deck(deck: Deck) -> dict[str, Any]:
    plan, set_up_bytes = _measured_plan(deck)
    problem = pose_problem(deck, plan)
    expected, raised = estimate_memory(problem, plan.settings, plan.trial, goal_of(deck))
    return describe_plan(deck, plan, problem) | {
        "population": round(expected.population),
        "memory_bytes": round(max(expected.total, set_up_bytes)),
        "set_up_memory_bytes": round(set_up_bytes),
        "sampling_memory_bytes": round(expected.total),
        "replicated_memory_bytes": round(expected.replicated),
        "raised_memory_bytes": round(raised.total),
        "raised_replicated_memory_bytes": round(raised.replicated),
        "warnings": plan.warnings + _crowding_warnings(plan.settings, expected.population),
    }


def _measured_plan(deck: Deck) -> tuple[Plan, float]:
    """With its peak memory. PySCF's share depends on too much to be predicted, and a run repeats this very work."""
    before, earlier_peak = resident_bytes()
    with threadpool_limits(1, "blas"):
        plan = make_plan(deck)
    peak = resident_bytes()[1]
    return plan, min(before, PROGRAM_BYTES) + (peak - before if peak > earlier_peak else 0)


def _crowding_warnings(settings: Settings, population: float) -> list[str]:
    if settings.target or population < _TOO_MANY_WALKERS:
        return []
    cure = "Use a smaller basis or a lower truncation"
    if settings.has_plateau:
        cure = "Use i-fciqmc"
    elif settings.initiator is not None:
        cure = "Set population.target, or raise method.initiator"
    return [f"The sign problem is likely to drive the population past {_TOO_MANY_WALKERS:.0e} walkers. {cure}."]


def describe_plan(deck: Deck, plan: Plan, problem: Problem) -> dict[str, Any]:
    system, settings = plan.system, plan.settings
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
        "initiator": settings.initiator,
        "references": len(plan.space.occupations),
        "search": problem.search,
        "spin_flip": bool(plan.space.spin_flip),
        "excitations": "heat-bath" if settings.heat_bath else "renormalised",
        "quasi_newton": settings.quasi_newton,
        "semi_stochastic": settings.semi_stochastic,
        "trial_vector": settings.trial_vector,
        "selected_size": len(plan.trial),
        "core_size": min(settings.core_size, len(plan.trial)),
        "trial_size": min(settings.trial_size or settings.core_size, len(plan.trial)),
        "variational_energy": plan.reference_energy + plan.trial.energy,
        "s_squared": plan.s_squared,
        "spin_penalty": plan.space.spin_penalty,
        "natural_occupations": plan.natural_occupations,
        "gaps": ("fock" if settings.gap_origin is None else "diagonal") if settings.quasi_newton else None,
        "gap_floor": settings.gap_floor if settings.quasi_newton else None,
        "spectral_gap": settings.spectral_gap,
        "order": settings.order,
        "spectral_range": settings.spectral_range,
        "weights": settings.weights,
        "warnings": plan.warnings,
    }
