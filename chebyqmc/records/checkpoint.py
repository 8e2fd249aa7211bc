"""Checkpoints: one HDF5 file with all that a run needs to go on exactly. docs/outputs.md describes the layout.

It holds the orbitals and the integrals themselves, since a second SCF may flip signs or rotate degenerate pairs.
"""

import json
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import asdict, dataclass, field, replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chebyqmc.files import AtomicFile
from chebyqmc.hamiltonian import Hamiltonian
from chebyqmc.parallel import Ranks
from chebyqmc.plan import Outline, Plan, fingerprint
from chebyqmc.records.container import Arrays, Writer, opened, verified_contents
from chebyqmc.sampling import Wavefunction
from chebyqmc.selection import Solved, TrialVector
from chebyqmc.space import ReferenceSpace
from chebyqmc.steering import Control, Progress, Settings
from chebyqmc.system import SelectedLimit, System

_SYSTEM_LABELS = (
    "irrep_names",
    "reference_irrep",
    "symmetry",
    "scf_energy",
    "warnings",
    "occupation",
    "natural_occupations",
    "selected_limit",
    "any_irrep",
)


@dataclass(frozen=True)
class Checkpoint:
    identity: dict[str, Any]  # of the deck: see identity.py
    plan: Plan
    progress: Progress
    table: pd.DataFrame
    shard_bits: dict[str, int]  # of each wavefunction saved: the walkers, and perhaps their last good state
    sums: Arrays = field(default_factory=dict)  # that the estimators are in the middle of


@dataclass(frozen=True)
class LadderCheckpoint:
    identity: dict[str, Any]
    outline: Outline
    seed: int
    table: pd.DataFrame
    rungs: list[Solved]


class Heading(NamedTuple):
    """Enough of a checkpoint to tell whether a deck may resume it."""

    identity: dict[str, Any]
    seed: int
    iteration: int
    orbitals: NDArray | None


def write_checkpoint(
    path: Path,
    describe: Callable[[], Checkpoint],
    wavefunctions: dict[str, Wavefunction],
    ranks: Ranks,
    put: Callable[[AtomicFile], None],
) -> None:
    """Every rank passes its part of the wavefunctions. The leader takes them in turn, so it never holds them all.

    `put` gives the file its name, once it is whole.
    """
    parts: Arrays = {f"{name}/determinants": part.dets for name, part in wavefunctions.items()}
    parts |= {f"{name}/amplitudes": part.amplitudes for name, part in wavefunctions.items()}
    writers: list[Writer] = []

    def begin() -> None:
        checkpoint = describe()
        writers.append(Writer(path, *_flatten(checkpoint), fingerprint(checkpoint.plan), cleanup))

    with ExitStack() as cleanup:
        ranks.from_leader(begin)
        for name, part in parts.items():
            rows = int(ranks.merge(np.array([len(part)]))[0])
            pieces = ranks.in_turn(part)
            for writer in writers:
                writer.add(name, (rows, *part.shape[1:]), part.dtype, pieces)
        ranks.from_leader(lambda: put(writers[0].finish()))


def write_ladder_checkpoint(path: Path, saved: LadderCheckpoint, put: Callable[[AtomicFile], None]) -> None:
    state, arrays = _flatten_shared(saved.identity, saved.outline, saved.table)
    state |= {"settings": {"seed": saved.seed}, "progress": {"iteration": len(saved.table)}, "shard_bits": {}}
    for number, rung in enumerate(saved.rungs):
        arrays |= {f"ladder/{number}/{name}": array for name, array in vars(rung).items()}
    with ExitStack() as cleanup:
        put(Writer(path, state, arrays, fingerprint(saved.outline), cleanup).finish())


def read_heading(path: Path) -> Heading:
    """Quick, since the checksum is left to `read_checkpoint`."""
    with opened(path) as file:
        state = json.loads(file["state"][()])
        orbitals = file["orbitals"][()] if "orbitals" in file else None
        return Heading(state["deck"], state["settings"]["seed"], state["progress"]["iteration"], orbitals)


def solver_of(path: Path) -> str:
    """The one that wrote a checkpoint, as `method.solver` names it."""
    with opened(path) as file:
        return (
            "selection"
            if "ladder" in file
            else next((one for one in ("contraction", "dmrg") if one in file), "walkers")
        )


def read_checkpoint(path: Path) -> Checkpoint:
    with opened(path) as file:
        return _assemble(*verified_contents(file))


def read_ladder_checkpoint(path: Path) -> LadderCheckpoint:
    with opened(path) as file:
        state, arrays = verified_contents(file)
        table = pd.DataFrame(_under("table/", arrays))
        count = sum(name.endswith("/dets") for name in _under("ladder/", arrays))
        rungs = [Solved(**_under(f"ladder/{number}/", arrays)) for number in range(count)]
        return LadderCheckpoint(
            state["deck"], _assemble_outline(state, arrays), state["settings"]["seed"], table, rungs
        )


def read_wavefunction(path: Path, name: str, shard_bits: int, ranks: Ranks) -> Wavefunction:
    """This rank's share of the rows."""
    with opened(path) as file:
        share = ranks.share(len(file[name]["amplitudes"]))
        dets, amplitudes = (file[name][part][share.start : share.stop] for part in ("determinants", "amplitudes"))
    return Wavefunction(dets, amplitudes, shard_bits)


def _flatten_shared(identity: dict[str, Any], outline: Outline, table: pd.DataFrame) -> tuple[dict[str, Any], Arrays]:
    system, space, hamiltonian = outline.system, outline.space, outline.system.hamiltonian
    arrays: Arrays = {f"hamiltonian/{name}": getattr(hamiltonian, name) for name in ("h1e", "irreps", "lz")}
    arrays |= {f"hamiltonian/eri{number}": block for number, block in enumerate(hamiltonian.eri)}
    arrays |= {"references": space.occupations.astype(np.uint8)}
    arrays |= {f"table/{name}": column.to_numpy() for name, column in table.items()}
    orbitals = {"orbitals": system.coefficients, "rotation": system.rotation, "core_orbitals": system.core_orbitals}
    arrays |= {name: array for name, array in orbitals.items() if array is not None}
    state = {
        "deck": identity,
        "core_energy": float(hamiltonian.core_energy),
        "system": {name: getattr(system, name) for name in _SYSTEM_LABELS},
        "space": {
            "complete": bool(space.complete),
            "spin_flip": bool(space.spin_flip),
            "warnings": space.warnings,
            "spin_penalty": space.spin_penalty,
        },
    }
    return state, arrays


def _flatten(checkpoint: Checkpoint) -> tuple[dict[str, Any], Arrays]:
    plan = checkpoint.plan
    state, arrays = _flatten_shared(checkpoint.identity, plan, checkpoint.table)
    arrays |= {"trial/determinants": plan.trial.dets, "trial/coefficients": plan.trial.coefficients}
    arrays |= {f"companions/{number}": one.coefficients for number, one in enumerate(plan.trial.companions, 2)}
    arrays |= {f"sums/{name}": array for name, array in checkpoint.sums.items()}
    state |= {
        "trial_energy": plan.trial.energy,
        "companion_energies": [one.energy for one in plan.trial.companions],
        "trial_guides": {"bound": plan.trial.bound, "limit": plan.trial.limit},
        "settings": asdict(plan.settings),
        "progress": asdict(checkpoint.progress),
        "shard_bits": checkpoint.shard_bits,
    }
    return state, arrays


def _under(prefix: str, arrays: Arrays) -> Arrays:
    return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}


def _assemble_outline(state: dict[str, Any], arrays: Arrays) -> Outline:
    integrals, eri = _under("hamiltonian/", arrays), tuple(_under("hamiltonian/eri", arrays).values())
    hamiltonian = Hamiltonian(state["core_energy"], integrals["h1e"], eri, integrals["irreps"], integrals["lz"])
    space = ReferenceSpace(arrays["references"].astype(bool), **state["space"])
    labels = state["system"] | {name: arrays.get(name) for name in ("rotation", "core_orbitals")}
    labels["selected_limit"] = (limit := labels.get("selected_limit")) and SelectedLimit(*limit)
    labels |= {"spin_flip": space.spin_flip, "spin_penalty": space.spin_penalty}
    return Outline(System(hamiltonian, space.primary, coefficients=arrays.get("orbitals"), **labels), space)


def _assemble(state: dict[str, Any], arrays: Arrays) -> Checkpoint:
    outline, guides = _assemble_outline(state, arrays), state.get("trial_guides", {})
    trial = TrialVector(arrays["trial/determinants"], arrays["trial/coefficients"], state["trial_energy"], **guides)
    companions = zip(_under("companions/", arrays).values(), state.get("companion_energies", ()), strict=True)
    trial = replace(trial, companions=tuple(TrialVector(trial.dets, *one) for one in companions))
    plan = Plan(outline.system, outline.space, Settings(**state["settings"]), trial)
    saved = state["progress"]
    first, *others = (Control(**control) for control in (saved["control"], *saved.get("other_controls", ())))
    progress, table = (
        Progress(**saved | {"control": first, "other_controls": others}),
        pd.DataFrame(_under("table/", arrays)),
    )
    return Checkpoint(state["deck"], plan, progress, table, state["shard_bits"], _under("sums/", arrays))
