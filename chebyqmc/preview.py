"""A plan in plain values: what `check` prints, and the header of a run."""

from typing import Any

from threadpoolctl import threadpool_limits

from chebyqmc.deck import Deck
from chebyqmc.plan import Plan, make_plan, pose_problem
from chebyqmc.propagation.memory import estimate
from chebyqmc.propagation.problem import Problem

FORMAT_VERSION = 1


def preview(deck: Deck) -> dict[str, Any]:
    with threadpool_limits(1, "blas"):
        plan = make_plan(deck)
    problem = pose_problem(deck, plan.system, plan.space)
    memory = estimate(problem, plan.settings, plan.trial)
    return describe_plan(deck, plan, problem) | {
        "population": round(memory.population),
        "memory_bytes": round(memory.total),
        "replicated_memory_bytes": round(memory.replicated),
    }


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
        "core_size": len(plan.trial),
        "order": settings.order,
        "spectral_range": settings.spectral_range,
        "weights": settings.weights,
        "warnings": plan.warnings,
    }
