"""A solver that is planned, in plain values: what `check` prints, and the header of a run."""

from typing import Any

from chebyqmc.core.space import sector_size
from chebyqmc.io.deck import Deck
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.task import Task

FORMAT_VERSION = 1


def describe(deck: Deck, solver: Solver) -> dict[str, Any]:
    task = solver.task
    system, space, hamiltonian = task.system, task.space, task.hamiltonian
    shared = {
        "format_version": FORMAT_VERSION,
        "orbitals": hamiltonian.orbitals,
        "electrons": sum(system.reference.electrons),
        "symmetry": system.symmetry,
        "orbital_irreps": list(system.irrep_names),
        "orbital_energies": hamiltonian.fock_diagonal(system.reference).mean(axis=0).tolist(),
        "determinant": reference_as_in_a_deck(task),
        "irrep": system.reference_irrep,
        "reference_energy": task.reference_energy,
        "scf_energy": system.scf_energy,
        "occupation": system.occupation,
        "method": deck.method.name,
        "truncation": deck.method.truncation,
        "states": deck.states,
        "density": deck.density,
        "references": len(space.occupations),
        "spin_flip": bool(space.spin_flip),
        "spin_penalty": space.spin_penalty,
        "natural_occupations": natural_occupations(task),
        "active_space": active_counts(task),
        "warnings": solver.warnings,
        "population_of": solver.population_name,
    }
    if deck.method.is_fci:
        shared["sector_size"] = sector_size(hamiltonian, system.reference, space.spin_flip)
    return shared | solver.describe()


def reference_as_in_a_deck(task: Task) -> dict[str, list[int]]:
    return {spin: [int(p) + 1 for p in filled] for spin, filled in task.system.reference._asdict().items()}


def natural_occupations(task: Task) -> list[float] | None:
    return None if task.system.natural_occupations is None else list(task.system.natural_occupations)


def active_counts(task: Task) -> dict[str, int] | None:
    """As a deck takes them beside labels."""
    counts = {key: task.labels.get(f"active_{key}") for key in ("electrons", "size")}
    return {key: int(count or 0) for key, count in counts.items()} if counts["size"] else None
