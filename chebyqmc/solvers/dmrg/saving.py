"""The sites and the matrix product states as the arrays of a checkpoint."""

from collections.abc import Sequence

import numpy as np

from chebyqmc.solvers.base import Arrays, Saved, Stored
from chebyqmc.solvers.dmrg.basis import Tensor
from chebyqmc.solvers.dmrg.orbitals import Arrangement
from chebyqmc.solvers.dmrg.sweeper import MatrixProductState

_SITE_ARRAYS = ("orbitals", "charges", "occupations")
_STATE_LABELS = ("end", "sweeps", "discarded", "energy", "higher_energies")


def save_states(sites: Arrangement, states: Sequence[MatrixProductState]) -> Saved:
    arrays = {f"dmrg/{name}": getattr(sites, name) for name in _SITE_ARRAYS}
    for number, one in enumerate(states):
        arrays |= {
            f"dmrg/{number}/{name}": array
            for name, array in _flatten_tensors([*one.tensors, *one.higher_centres]).items()
        }
    spins = [{name: getattr(one, name) for name in _STATE_LABELS} for one in states]
    return Saved({"settings": {"total_charge": sites.total_charge}, "progress": {"spins": spins}}, arrays)


def restore_states(stored: Stored) -> tuple[Arrangement, list[MatrixProductState]]:
    orbitals, charges, occupations = (stored.arrays[f"dmrg/{name}"] for name in _SITE_ARRAYS)
    states = []
    for number, labels in enumerate(stored.values["progress"]["spins"]):
        tensors, count = _assemble_tensors(stored.under(f"dmrg/{number}/")), len(charges)
        own = {"end": tuple(labels["end"]), "tensors": tensors[:count], "higher_centres": tuple(tensors[count:])}
        states.append(MatrixProductState(**labels | own))
    return Arrangement(orbitals, charges, occupations, stored.values["settings"]["total_charge"]), states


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
