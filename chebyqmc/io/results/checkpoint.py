"""Checkpoints: one HDF5 file with all that a run needs to go on exactly. docs/outputs.md describes the layout.

It holds the orbitals and the integrals themselves, since a second SCF may flip signs or rotate degenerate pairs. The
part that made the last row stands at the top of the file, and each other in a group of its own.
"""

import json
from collections.abc import Callable, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chebyqmc.core.hamiltonian import DenseIntegrals, Hamiltonian
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.core.system import System
from chebyqmc.io.files import AtomicFile
from chebyqmc.io.results.container import Writer, opened, verified_contents
from chebyqmc.io.results.labels import fingerprint
from chebyqmc.io.results.migration import divided_arrays, migrated_name, migrated_state
from chebyqmc.solvers.base import Arrays, Pieces, Saved, Stored
from chebyqmc.solvers.history import PART, History
from chebyqmc.solvers.task import Task
from chebyqmc.solvers.workflow import Part

_SYSTEM_LABELS = (
    *("irrep_names", "reference_irrep", "symmetry", "scf_energy", "warnings"),
    *("occupation", "natural_occupations", "any_irrep", "reflection", "doubt"),
)


class Heading(NamedTuple):
    """Enough of a checkpoint to tell whether a deck may resume it."""

    identity: dict[str, Any]
    seed: int
    iteration: int
    orbitals: NDArray | None
    solver: str


class StoredPart(NamedTuple):
    """A part that has handed over has only its rows."""

    history: History
    solver: str | None = None
    task: Task | None = None  # without its options
    stored: Stored | None = None


def write_checkpoint(
    path: Path, identity: dict[str, Any], parts: Sequence[Part], current: int, put: Callable[[AtomicFile], None]
) -> None:
    """`put` gives the file its name, once it is whole."""
    states: list[dict[str, Any]] = []
    arrays: Arrays = {}
    divided: dict[str, Pieces] = {}
    for number, part in enumerate(parts):
        saved, group = _flatten(part), _group_of(number, current)
        states.append(saved.values)
        arrays |= {group + name: array for name, array in saved.arrays.items()}
        divided |= {group + name: pieces for name, pieces in saved.divided.items()}
    state = states.pop(current) | {"deck": identity, "part": current, "other_parts": states, "divided": list(divided)}
    solver = parts[current].solver
    assert solver is not None
    with ExitStack() as cleanup:
        writer = Writer(path, state, arrays, fingerprint(solver.task), cleanup)
        for name, pieces in divided.items():
            writer.add(name, pieces.shape, pieces.dtype, pieces.gather())
        put(writer.finish())


def read_heading(path: Path) -> Heading:
    """Quick, since the checksum is left to `read_checkpoint`."""
    with opened(path) as file:
        state = migrated_state(json.loads(file["state"][()]))
        orbitals = file["orbitals"][()] if "orbitals" in file else None
        return Heading(state["deck"], state["seed"], state["iteration"], orbitals, state["solver"])


def read_checkpoint(path: Path) -> tuple[list[StoredPart], int]:
    """The parts, and the number of the one that made the last row."""
    with opened(path) as file:
        state, named = verified_contents(file)
        state, arrays = migrated_state(state), {migrated_name(name): array for name, array in named.items()}
        current, states = state["part"], list(state["other_parts"])
        states.insert(current, state)
        divided, parts = {name: _Rows(path, name, len(file[name])) for name in divided_arrays(state)}, []
        for number, own in enumerate(states):
            group = _group_of(number, current)
            parts.append(_assemble(Stored(own, _within(group, arrays), _within(group, divided))))
        return parts, current


def _group_of(number: int, current: int) -> str:
    return "" if number == current else f"{PART}{number + 1}/"


def _within(group: str, named: dict[str, Any]) -> dict[str, Any]:
    return {name.removeprefix(group): one for name, one in named.items() if name.startswith(group)}


@dataclass(frozen=True)
class _Rows:
    path: Path
    name: str
    length: int

    def __len__(self) -> int:
        return self.length

    def read(self, spans: Sequence[slice]) -> NDArray:
        with opened(self.path) as file:
            return np.concatenate([file[self.name][span] for span in spans])


def _flatten(part: Part) -> Saved:
    arrays = {f"table/{name}": column.to_numpy() for name, column in part.history.frame().items()}
    if part.solver is None:
        return Saved({"comments": part.history.comments}, arrays)
    task, saved = part.solver.task, part.solver.save()
    system, space, hamiltonian = task.system, task.space, task.hamiltonian
    arrays |= {f"hamiltonian/{name}": getattr(hamiltonian, name) for name in ("h1e", "irreps", "lz")}
    arrays |= {f"hamiltonian/eri{number}": block for number, block in enumerate(hamiltonian.eri.packed())}
    arrays |= {"references": space.occupations.astype(np.uint8)}
    orbitals = {"orbitals": system.coefficients, "rotation": system.rotation, "core_orbitals": system.core_orbitals}
    arrays |= {name: array for name, array in orbitals.items() if array is not None}
    state = {
        "solver": part.solver.name,
        "seed": task.seed,
        "iteration": len(part.history),
        "labels": dict(task.labels),
        "core_energy": float(hamiltonian.core_energy),
        "system": {name: getattr(system, name) for name in _SYSTEM_LABELS},
        "space": {
            "complete": bool(space.complete),
            "spin_flip": bool(space.spin_flip),
            "warnings": space.warnings,
            "spin_penalty": space.spin_penalty,
        },
    }
    return Saved(saved.values | state, arrays | saved.arrays, saved.divided)


def _assemble(stored: Stored) -> StoredPart:
    state, arrays, table = stored.values, stored.arrays, pd.DataFrame(stored.under("table/"))
    history = History(list(table.columns), state.get("comments"), table)
    if "solver" not in state:
        return StoredPart(history)
    integrals, eri = stored.under("hamiltonian/"), DenseIntegrals(tuple(stored.under("hamiltonian/eri").values()))
    hamiltonian = Hamiltonian(state["core_energy"], integrals["h1e"], eri, integrals["irreps"], integrals["lz"])
    space = ReferenceSpace(arrays["references"].astype(bool), **state["space"])
    labels = state["system"] | {name: arrays.get(name) for name in ("rotation", "core_orbitals")}
    labels |= {"spin_flip": space.spin_flip, "spin_penalty": space.spin_penalty}
    system = System(hamiltonian, space.primary, coefficients=arrays.get("orbitals"), **labels)
    return StoredPart(history, state["solver"], Task(system, space, state["seed"], labels=state["labels"]), stored)
