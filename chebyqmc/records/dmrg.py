"""The checkpoint and the summary of an fci run that has gone on to DMRG."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from chebyqmc.analysis import Analysis
from chebyqmc.deck import Deck
from chebyqmc.dmrg import Arrangement, Dmrg, MatrixProductState, Tensor
from chebyqmc.files import AtomicFile
from chebyqmc.plan import Outline, fingerprint, with_run_filled
from chebyqmc.records.checkpoint import _assemble_outline, _flatten_shared, _under
from chebyqmc.records.container import Arrays, Writer, opened, verified_contents
from chebyqmc.records.summary import _shared_keys

_SITE_ARRAYS = ("orbitals", "charges", "occupations")
_STATE_LABELS = ("end", "sweeps", "discarded", "energy")


@dataclass(frozen=True)
class DmrgCheckpoint:
    identity: dict[str, Any]
    outline: Outline
    seed: int
    table: pd.DataFrame
    sites: Arrangement
    states: list[MatrixProductState]


def write_dmrg_checkpoint(path: Path, saved: DmrgCheckpoint, put: Callable[[AtomicFile], None]) -> None:
    state, arrays = _flatten_shared(saved.identity, saved.outline, saved.table)
    spins = [{name: getattr(one, name) for name in _STATE_LABELS} for one in saved.states]
    state |= {"settings": {"seed": saved.seed, "total_charge": saved.sites.total_charge}, "shard_bits": {}}
    state |= {"progress": {"iteration": len(saved.table), "spins": spins}}
    arrays |= {f"dmrg/{name}": getattr(saved.sites, name) for name in _SITE_ARRAYS}
    for number, one in enumerate(saved.states):
        arrays |= {f"dmrg/{number}/{name}": array for name, array in _flatten_tensors(one.tensors).items()}
    with ExitStack() as cleanup:
        put(Writer(path, state, arrays, fingerprint(saved.outline), cleanup).finish())


def read_dmrg_checkpoint(path: Path) -> DmrgCheckpoint:
    with opened(path) as file:
        state, arrays = verified_contents(file)
        settings, table = state["settings"], pd.DataFrame(_under("table/", arrays))
        orbitals, charges, occupations = (arrays[f"dmrg/{name}"] for name in _SITE_ARRAYS)
        sites, states = Arrangement(orbitals, charges, occupations, settings["total_charge"]), []
        for number, labels in enumerate(state["progress"]["spins"]):
            tensors = _assemble_tensors(_under(f"dmrg/{number}/", arrays))
            states.append(MatrixProductState(**labels | {"end": tuple(labels["end"]), "tensors": tensors}))
        return DmrgCheckpoint(state["deck"], _assemble_outline(state, arrays), settings["seed"], table, sites, states)


def _flatten_tensors(tensors: list[Tensor]) -> Arrays:
    labels = [
        (site, *left, electrons, *right, *block.shape)
        for site, tensor in enumerate(tensors)
        for (left, electrons, right), block in tensor.items()
    ]
    values = np.concatenate([block.ravel() for tensor in tensors for block in tensor.values()])
    return {"blocks": np.array(labels), "values": values}


def _assemble_tensors(arrays: Arrays) -> list[Tensor]:
    labels = arrays["blocks"]
    tensors: list[Tensor] = [{} for _ in range(labels[-1, 0] + 1)]
    blocks = np.split(arrays["values"], np.cumsum(labels[:-1, -2] * labels[:-1, -1]))
    for (site, *sectors, height, width), block in zip(labels.tolist(), blocks, strict=True):
        left_charge, left_spin, electrons, right_charge, right_spin = sectors
        tensors[site][(left_charge, left_spin), electrons, (right_charge, right_spin)] = block.reshape(height, width)
    return tensors


def summarise_dmrg(
    deck: Deck,
    outline: Outline,
    dmrg: Dmrg,
    multiplicity: int,
    analysis: Analysis,
    stopped_by: str,
    warnings: list[str],
) -> dict[str, Any]:
    """All but the timings and the ranks. The keys that describe walkers or determinants are there, and empty."""
    states = [{"s_squared": (multiplicity**2 - 1) / 4, "determinants": None}]
    return _shared_keys(outline, analysis, stopped_by, ([], []), [*outline.warnings, *warnings], states) | {
        "adjustments": [],
        **dict.fromkeys(("shoulder", "spectral_range", "weights", "final_settings")),
        "population": float(dmrg.states[multiplicity].size),
        "deck": with_run_filled(deck, dmrg.task.seed),
        "seed": dmrg.task.seed,
        "threads": dmrg.threads,
    }
