"""Checkpoints: one HDF5 file with all that a run needs to go on exactly. docs/outputs.md describes the layout.

It holds the orbitals and the integrals themselves, since a second SCF may flip signs or rotate degenerate pairs.
"""

import errno
import hashlib
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chebyqmc import __version__
from chebyqmc.errors import CalculationError, InputError
from chebyqmc.files import AtomicFile
from chebyqmc.hamiltonian import Hamiltonian
from chebyqmc.parallel import Ranks
from chebyqmc.plan import Plan, fingerprint
from chebyqmc.sampling import Wavefunction
from chebyqmc.selection import TrialVector
from chebyqmc.space import ReferenceSpace
from chebyqmc.steering import Control, Progress, Settings
from chebyqmc.system import System

FORMAT = "chebyqmc checkpoint"
# Format 1 lacks initiator_is_free and the trend, whose defaults make a run go on as it did.
# Format 2 lacks the occupations, the spin penalty, the bound and the measured settings; their defaults do the same.
FORMAT_VERSION = 3
_BLOCK_ROWS = 1 << 20
_SYSTEM_LABELS = (
    "irrep_names",
    "reference_irrep",
    "symmetry",
    "scf_energy",
    "warnings",
    "occupation",
    "natural_occupations",
)

Arrays = dict[str, NDArray]


@dataclass(frozen=True)
class Checkpoint:
    identity: dict[str, Any]  # of the deck: see identity.py
    plan: Plan
    progress: Progress
    table: pd.DataFrame
    shard_bits: dict[str, int]  # of each wavefunction saved: the walkers, and perhaps their last good state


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
    writers: list[_Writer] = []
    with ExitStack() as cleanup:
        ranks.from_leader(lambda: writers.append(_Writer(path, describe(), cleanup)))
        for name, part in parts.items():
            rows = int(ranks.merge(np.array([len(part)]))[0])
            pieces = ranks.in_turn(part)
            for writer in writers:
                writer.add(name, (rows, *part.shape[1:]), part.dtype, pieces)
        ranks.from_leader(lambda: put(writers[0].finish()))


class _Writer:
    def __init__(self, path: Path, checkpoint: Checkpoint, cleanup: ExitStack) -> None:
        state, arrays = _flatten(checkpoint)
        self._stream = cleanup.enter_context(AtomicFile(path))
        self._file = file = cleanup.enter_context(h5py.File(self._stream, "w"))
        file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION, program=np.bytes_(__version__))
        file.attrs["fingerprint"] = np.bytes_(fingerprint(checkpoint.plan))
        text = json.dumps(state)
        file["state"] = np.bytes_(text)
        self._digest = hashlib.sha256(text.encode())
        for name, array in arrays.items():
            file.create_dataset(name, data=array, compression="lzf" if name.startswith("hamiltonian/eri") else None)
            _add_to_digest(self._digest, array.shape, array.dtype, [array])

    def add(self, name: str, shape: tuple[int, ...], dtype: np.dtype, pieces: Iterable[NDArray]) -> None:
        dataset = self._file.create_dataset(name, shape, dtype)

        def written() -> Iterator[NDArray]:
            first = 0
            for piece in pieces:
                dataset[first : first + len(piece)] = piece
                first += len(piece)
                yield piece

        _add_to_digest(self._digest, shape, dtype, written())

    def finish(self) -> AtomicFile:
        self._file.attrs["sha256"] = np.bytes_(self._digest.hexdigest())
        self._file.close()
        self._stream.finish()
        return self._stream


def read_heading(path: Path) -> Heading:
    """Quick, since the checksum is left to `read_checkpoint`."""
    with _opened(path) as file:
        state = json.loads(file["state"][()])
        orbitals = file["orbitals"][()] if "orbitals" in file else None
        return Heading(state["deck"], state["settings"]["seed"], state["progress"]["iteration"], orbitals)


def read_checkpoint(path: Path) -> Checkpoint:
    """All but the wavefunctions, which are only checked."""
    with _opened(path) as file:
        text = file["state"][()]
        state, digest = json.loads(text), hashlib.sha256(text)
        walkers = [f"{name}/{part}" for part in ("determinants", "amplitudes") for name in state["shard_bits"]]
        for dataset in (file[name] for name in state["arrays"] + walkers):
            blocks = (dataset[first : first + _BLOCK_ROWS] for first in range(0, len(dataset), _BLOCK_ROWS))
            _add_to_digest(digest, dataset.shape, dataset.dtype, blocks)
        if file.attrs["sha256"].decode() != digest.hexdigest():
            raise ValueError("the checksum differs")
        return _assemble(state, {name: file[name][()] for name in state["arrays"]})


def read_wavefunction(path: Path, name: str, shard_bits: int, ranks: Ranks) -> Wavefunction:
    """This rank's share of the rows."""
    with _opened(path) as file:
        share = ranks.share(len(file[name]["amplitudes"]))
        dets, amplitudes = (file[name][part][share.start : share.stop] for part in ("determinants", "amplitudes"))
    return Wavefunction(dets, amplitudes, shard_bits)


@contextmanager
def _opened(path: Path) -> Iterator[h5py.File]:
    """HDF5 is given a stream. By name it would lock the file, and clash with a notebook that holds it open."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            version = int(file.attrs["format_version"])
            if version > FORMAT_VERSION:
                raise InputError(
                    f"{path} is in checkpoint format {version}, and this chebyqmc reads up to {FORMAT_VERSION}. "
                    "Upgrade chebyqmc."
                )
            yield file
    except MemoryError:
        raise CalculationError(f"memory ran out while reading {path}. Resume with more memory.") from None
    except (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError) as error:
        if isinstance(error, OSError) and error.errno not in (None, errno.EINVAL):  # a damaged address is invalid
            raise InputError(f"cannot read {path}: {error.strerror}. Every rank must be able to.") from None
        raise InputError(
            f"{path} is damaged, or is no chebyqmc checkpoint. Restore a copy, or start again with --overwrite; "
            "`chebyqmc analyse` still reads the CSV."
        ) from None


def _add_to_digest(digest: Any, shape: tuple[int, ...], dtype: np.dtype, pieces: Iterable[NDArray]) -> None:
    digest.update(f"{dtype.str}{shape}".encode())
    for piece in pieces:
        digest.update(np.ascontiguousarray(piece).data)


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
    state = {
        "arrays": list(arrays),
        "deck": checkpoint.identity,
        "core_energy": float(hamiltonian.core_energy),
        "system": {name: getattr(system, name) for name in _SYSTEM_LABELS},
        "space": {
            "complete": bool(plan.space.complete),
            "spin_flip": bool(plan.space.spin_flip),
            "warnings": plan.space.warnings,
            "spin_penalty": plan.space.spin_penalty,
        },
        "trial_energy": plan.trial.energy,
        "trial_guides": {"bound": plan.trial.bound, "limit": plan.trial.limit},
        "settings": asdict(plan.settings),
        "progress": asdict(checkpoint.progress),
        "shard_bits": checkpoint.shard_bits,
    }
    return state, arrays


def _assemble(state: dict[str, Any], arrays: Arrays) -> Checkpoint:
    def under(prefix: str) -> Arrays:
        return {name.removeprefix(prefix): array for name, array in arrays.items() if name.startswith(prefix)}

    integrals, references = under("hamiltonian/"), arrays["references"].astype(bool)
    eri = tuple(under("hamiltonian/eri").values())
    hamiltonian = Hamiltonian(state["core_energy"], integrals["h1e"], eri, integrals["irreps"], integrals["lz"])
    space = ReferenceSpace(references, **state["space"])
    plan = Plan(
        System(hamiltonian, space.primary, coefficients=arrays.get("orbitals"), **state["system"]),
        space,
        Settings(**state["settings"]),
        TrialVector(
            arrays["trial/determinants"],
            arrays["trial/coefficients"],
            state["trial_energy"],
            **state.get("trial_guides", {}),
        ),
    )
    progress = Progress(**state["progress"] | {"control": Control(**state["progress"]["control"])})
    return Checkpoint(state["deck"], plan, progress, pd.DataFrame(under("table/")), state["shard_bits"])
