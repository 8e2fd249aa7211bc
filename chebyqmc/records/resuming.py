"""Whether a deck describes the calculation in a checkpoint."""

import hashlib
from pathlib import Path
from typing import Any

import numpy as np
from pydantic import BaseModel

from chebyqmc.deck import Deck
from chebyqmc.errors import InputError
from chebyqmc.records.checkpoint import Checkpoint
from chebyqmc.system import System, build_system

_FREE = ("run.iterations", "run.target_error", "run.wall_time", "run.checkpoint_every", "references.search")
_RESTART_AVERAGING = ("population.target", "population.reference", "shift.damping", "shift.forcing")
_SAME_ENERGY = 1e-6  # hartree: two SCF runs of one system agree to this


def deck_identity(deck: Deck) -> dict[str, Any]:
    """Every key that is set. A file stands as its digest, so that a calculation can be moved but not changed."""
    identity = {}
    dumped = deck.model_dump(mode="json")
    for section, key, value in _entries(deck):
        if value is not None:
            identity[f"{section}.{key}"] = _digest(value) if isinstance(value, Path) else dumped[section][key]
    return identity


def input_files(deck: Deck) -> list[Path]:
    return [path for path in (deck.path, *(value for _, _, value in _entries(deck))) if isinstance(path, Path)]


def check_resumable(deck: Deck, scf: Any, checkpoint: Checkpoint, path: Path) -> bool:
    """Refuses another calculation. Returns whether the population or the shift settings have changed."""
    now, then = deck_identity(deck), checkpoint.identity | {"run.seed": checkpoint.plan.settings.seed}
    now.setdefault("run.seed", then["run.seed"])
    changed = [key for key in now | then if now.get(key) != then.get(key) and key not in _FREE]
    for key in changed:
        if key not in _RESTART_AVERAGING:
            raise deck.error(
                key,
                f"this is {now.get(key, 'not set')}, but in {path} it is {then.get(key, 'not set')}. "
                "Restore it to resume, or start again with --overwrite or in another folder (-o)",
            )
    if scf is not None and not _same_system(build_system(deck, scf), checkpoint.plan.system):
        raise InputError(f"`scf` is not the system in {path}. Pass the same one to resume, or start again.")
    return bool(changed)


def _entries(deck: Deck) -> list[tuple[str, str, Any]]:
    return [(name, key, value) for name, section in deck if isinstance(section, BaseModel) for key, value in section]


def _digest(path: Path) -> str:
    try:
        with path.open("rb") as stream:
            return f"a file with SHA-256 {hashlib.file_digest(stream, 'sha256').hexdigest()[:16]}"
    except OSError as error:
        raise InputError(f"cannot read {path}: {error.strerror}") from None


def _same_system(one: System, other: System) -> bool:
    """By what neither the orbitals' signs nor a rotation of a degenerate pair can change."""
    first, second = [
        np.append(
            np.sort(system.hamiltonian.fock_diagonal(system.reference)), system.hamiltonian.energy(system.reference)
        )
        for system in (one, other)
    ]
    return first.shape == second.shape and np.allclose(first, second, rtol=0, atol=_SAME_ENERGY)
