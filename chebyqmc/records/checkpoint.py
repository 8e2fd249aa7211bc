"""Checkpoints: one HDF5 file with all that a run needs to go on exactly. docs/outputs.md describes the layout.

It holds the orbitals and the integrals themselves, since a second SCF may flip signs or rotate degenerate pairs.
"""

import hashlib
import io
import json
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chebyqmc import __version__
from chebyqmc.errors import InputError
from chebyqmc.plan import Plan, fingerprint
from chebyqmc.propagation.loop import Progress
from chebyqmc.propagation.settings import Settings
from chebyqmc.propagation.shift import Control
from chebyqmc.propagation.store import Wavefunction
from chebyqmc.propagation.trial import TrialVector
from chebyqmc.records.files import write_atomically
from chebyqmc.space import ReferenceSpace
from chebyqmc.system import System
from chebyqmc.system.hamiltonian import Determinant, Hamiltonian

FORMAT = "chebyqmc checkpoint"
FORMAT_VERSION = 1
_SYSTEM_LABELS = ("irrep_names", "reference_irrep", "symmetry", "scf_energy", "warnings")

Arrays = dict[str, NDArray]


@dataclass(frozen=True)
class Checkpoint:
    identity: dict[str, Any]  # the deck by dotted key, with a digest in place of each file's name
    plan: Plan
    progress: Progress
    table: pd.DataFrame
    walkers: Wavefunction
    fallback: Wavefunction | None


def write_checkpoint(path: Path, checkpoint: Checkpoint) -> None:
    """The image is made in memory: the HDF5 library does not survive a write that fails."""
    state, arrays = _flatten(checkpoint)
    text = json.dumps(state)
    image = io.BytesIO()
    with h5py.File(image, "w") as file:
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION, program=np.bytes_(__version__))
        file.attrs.update(fingerprint=np.bytes_(fingerprint(checkpoint.plan)), sha256=np.bytes_(_digest(text, arrays)))
        file["state"] = np.bytes_(text)
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="lzf" if name.startswith("hamiltonian/eri") else None)
    write_atomically(path, image.getbuffer())


def read_checkpoint(path: Path) -> Checkpoint:
    try:
        with h5py.File(path, "r", locking=False) as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} is in checkpoint format {version}, and this chebyqmc reads up to {FORMAT_VERSION}. "
                    "Upgrade chebyqmc."
                )
            text = file["state"][()].decode()
            state = json.loads(text)
            arrays = {name: file[name][()] for name in state["arrays"]}
            if file.attrs["sha256"].decode() != _digest(text, arrays):
                raise ValueError("the checksum differs")
    except PermissionError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, MemoryError):
        raise InputError(
            f"{path} is damaged, or is no chebyqmc checkpoint. Restore a copy, or start again with --overwrite; "
            "`chebyqmc analyse` still reads the CSV."
        ) from None
    return _assemble(state, arrays)


def _digest(text: str, arrays: Arrays) -> str:
    digest = hashlib.sha256(text.encode())
    for array in arrays.values():
        digest.update(f"{array.dtype.str}{array.shape}".encode())
        digest.update(np.ascontiguousarray(array).data)
    return digest.hexdigest()


def _flatten(checkpoint: Checkpoint) -> tuple[dict[str, Any], Arrays]:
    plan = checkpoint.plan
    system, hamiltonian = plan.system, plan.system.hamiltonian
    arrays: Arrays = {f"hamiltonian/{name}": getattr(hamiltonian, name) for name in ("h1e", "irreps", "lz")}
    arrays |= {f"hamiltonian/eri{number}": block for number, block in enumerate(hamiltonian.eri)}
    arrays |= {"references": plan.space.occupations.astype(np.uint8)}
    arrays |= {"trial/determinants": plan.trial.dets, "trial/coefficients": plan.trial.coefficients}
    arrays |= {f"table/{name}": column.to_numpy() for name, column in checkpoint.table.items()}
    if system.coefficients is not None:
        arrays["orbitals"] = system.coefficients
    shard_bits = {}
    for name, wavefunction in (("walkers", checkpoint.walkers), ("fallback", checkpoint.fallback)):
        if wavefunction is not None:
            arrays |= {f"{name}/determinants": wavefunction.dets, f"{name}/amplitudes": wavefunction.amplitudes}
            shard_bits[name] = wavefunction.shard_bits
    state = {
        "arrays": list(arrays),
        "deck": checkpoint.identity,
        "core_energy": float(hamiltonian.core_energy),
        "system": {name: getattr(system, name) for name in _SYSTEM_LABELS},
        "space": {
            "complete": bool(plan.space.complete),
            "spin_flip": bool(plan.space.spin_flip),
            "warnings": plan.space.warnings,
        },
        "trial_energy": plan.trial.energy,
        "settings": asdict(plan.settings),
        "progress": asdict(checkpoint.progress),
        "shard_bits": shard_bits,
    }
    return state, arrays


def _assemble(state: dict[str, Any], arrays: Arrays) -> Checkpoint:
    def under(prefix: str) -> Arrays:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    integrals, references = under("hamiltonian/"), arrays["references"].astype(bool)
    eri = tuple(under("hamiltonian/eri").values())
    hamiltonian = Hamiltonian(state["core_energy"], integrals["h1e"], eri, integrals["irreps"], integrals["lz"])
    primary = Determinant(*(tuple(np.flatnonzero(spin).tolist()) for spin in references[0]))
    plan = Plan(
        System(hamiltonian, primary, coefficients=arrays.get("orbitals"), **state["system"]),
        ReferenceSpace(references, **state["space"]),
        Settings(**state["settings"]),
        TrialVector(arrays["trial/determinants"], arrays["trial/coefficients"], state["trial_energy"]),
    )
    progress = Progress(**state["progress"] | {"control": Control(**state["progress"]["control"])})
    found = {
        name: Wavefunction(arrays[f"{name}/determinants"], arrays[f"{name}/amplitudes"], bits)
        for name, bits in state["shard_bits"].items()
    }
    return Checkpoint(
        state["deck"], plan, progress, pd.DataFrame(under("table/")), found["walkers"], found.get("fallback")
    )
