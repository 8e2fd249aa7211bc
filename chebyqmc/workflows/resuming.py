"""Whether a deck describes the calculation in a checkpoint, and the solvers that go on from it."""

from collections.abc import Collection
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebyqmc.chem.system import build_system
from chebyqmc.core.analysis import same_hamiltonian
from chebyqmc.core.machine import announce, same_cpus_afterwards
from chebyqmc.core.system import System
from chebyqmc.errors import InputError
from chebyqmc.io.deck import Deck, basis_files
from chebyqmc.io.results.checkpoint import Heading, read_checkpoint, read_heading
from chebyqmc.io.results.labels import hamiltonian_invariants
from chebyqmc.solvers.registry import SOLVERS, solver_named
from chebyqmc.solvers.workflow import Part
from chebyqmc.workflows.identity import CONTENTS, GEOMETRY, Identity, changed_keys, check_readable
from chebyqmc.workflows.job import DeckWorkflow

FREE_KEYS = (
    *("run.iterations", "run.target_error", "run.wall_time", "run.memory", "run.checkpoint_every"),
    "references.search",
)
_RESTART_AVERAGING = ("population.target", "population.reference", "shift.damping", "shift.forcing")
_SAME_ENERGY = 1e-6  # hartree: two SCF runs of one system agree to this
_ORTHONORMAL = 1e-6
_CURE = "Restore it to resume, or start again with --overwrite or in another folder (-o)"


def restore_parts(workflow: DeckWorkflow, identity: Identity, path: Path) -> tuple[list[Part], int]:
    """With the number of the one that made the last row."""
    announce("reading the checkpoint")
    job, deck, heading = workflow.job, workflow.deck, read_heading(path)
    if (heading.identity.get("method.name") == "fci") != deck.method.is_fci:
        raise deck.error("method.name", f"this is {deck.method.name}, but {path} is of another method. {_CURE}")
    if heading.solver not in SOLVERS:
        raise InputError(f"{path} was written by the solver {heading.solver!r}, which this chebyqmc lacks. Upgrade it.")
    workflow.check_resumable(heading.solver, path)
    saved, current = read_checkpoint(path)
    has_new_options, parts = check_resumable(deck, identity, heading, path), []
    for history, name, task, stored in saved:
        if name and task and stored:
            if job.scf is not None and not task.piece:
                check_same_system(deck, job.scf, task.system, path)
            solver = solver_named(name)(replace(job.completed(task), has_new_options=has_new_options))
            solver.history = history
            solver.restore(stored)
            solver.open_history()
            parts.append(Part(solver.history, solver))
        else:
            parts.append(Part(history, None))
    return parts, current


def is_same_set_up(deck: Deck, now: Identity, then: Identity) -> bool:
    return all(key.startswith(("run.", "population.", "shift.", "projector.")) for key in changed_keys(deck, now, then))


def check_resumable(deck: Deck, now: Identity, saved: Heading, path: Path) -> bool:
    """Refuses another calculation. Returns whether the population or the shift settings have changed."""
    then = saved.identity | {"run.seed": saved.seed}
    changed = check_same_calculation(deck, {"run.seed": saved.seed} | now, then, path)
    if CONTENTS not in then and basis_files(deck) and not _orthonormal_in_basis(deck, saved.orbitals):
        raise deck.error("system.basis", f"its file has changed since {path} was written. {_CURE}")
    if changed and deck.run.iterations is not None and deck.run.iterations <= saved.iteration:
        raise deck.error(
            "run.iterations",
            f"{path} has done {saved.iteration} iterations already, which leaves none for the new {changed[0]}. "
            "Raise run.iterations too",
        )
    return bool(changed)


def check_same_calculation(
    deck: Deck, now: Identity, then: Identity, path: Path, ignored: Collection[str] = (), is_strict: bool = False
) -> list[str]:
    """Refuses any change that a run cannot go on after. Returns the changed keys that restart the averaging."""
    check_readable(now)
    changed = [key for key in changed_keys(deck, now, then) if key not in (*FREE_KEYS, *ignored)]
    for key in changed:
        if key == GEOMETRY and key in now[CONTENTS]:
            named = "system.xyz" if deck.system.xyz else key
            named = "system.unit" if now["system.unit"] != then.get("system.unit") else named
            raise deck.error(named, f"the geometry is not the one in {path}. {_CURE}")
        if key.startswith("species."):
            raise deck.error(("species", key.removeprefix("species.")), f"is not as it is in {path}. {_CURE}")
        if is_strict or key not in _RESTART_AVERAGING:
            new, old = now.get(key, "not set"), then.get(key, "not set")
            if new == old:
                raise deck.error(key, f"the contents of {new} have changed since {path} was written. {_CURE}")
            raise deck.error(key, f"this is {new}, but in {path} it is {old}. {_CURE}")
    return changed


def check_same_system(deck: Deck, scf: Any, saved: System, path: Path) -> None:
    """For a PySCF object, of which the deck says nothing."""
    systems = build_system(deck, scf), saved
    hamiltonians, reference = [system.hamiltonian for system in systems], saved.reference  # which another release chose
    if not (
        len({(system.hamiltonian.orbitals, system.reference.electrons) for system in systems}) == 1
        and np.ptp([np.sort(one.fock_diagonal(reference)) for one in hamiltonians], axis=0).max() <= _SAME_ENERGY
        and np.ptp([one.energy(reference) for one in hamiltonians]) <= _SAME_ENERGY
        and same_hamiltonian([hamiltonian_invariants(one, reference) for one in hamiltonians])
    ):
        raise InputError(f"`scf` is not the system in {path}. Pass the same one to resume, or start again.")


def _orthonormal_in_basis(deck: Deck, orbitals: NDArray | None) -> bool:
    """The first release kept only the name of a basis file, but its orbitals give C+ S C = 1 in no other basis."""
    if orbitals is None:
        return True
    with same_cpus_afterwards():  # this loads PySCF
        from chebyqmc.chem.molecule import build_molecule
    overlap = build_molecule(deck).intor("int1e_ovlp")
    if len(overlap) != orbitals.shape[-2]:
        return False
    products = orbitals.conj().swapaxes(-1, -2) @ overlap @ orbitals
    return np.allclose(products, np.eye(orbitals.shape[-1]), rtol=0, atol=_ORTHONORMAL)
