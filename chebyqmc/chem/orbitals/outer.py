"""A basis too large to hold: `fci` works in the leading natural orbitals of MP2, and the *outer* ones get MP2 alone.

These are the frozen natural orbitals of Taube and Bartlett, Collect. Czech. Chem. Commun. 70, 837 (2005).
"""

from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import ao2mo

from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.integrals import atomic_integrals, xor_labels
from chebyqmc.chem.orbitals.orbitals import Orbitals
from chebyqmc.core.hamiltonian import MAX_ORBITALS, second_order
from chebyqmc.core.machine import USABLE_SHARE, announce, memory_limit, require_memory
from chebyqmc.core.space import Floats
from chebyqmc.core.system import OuterShell

FEWEST_INNER = 100  # orbitals: so many are kept in any memory
_MOST_BYTES = 14e9
# For each fourth power of the orbitals: the copies of the packed integrals, and the tensors of CCSD without symmetry.
_BYTES_OF_INTEGRALS, _BYTES_OF_TENSORS = 3.2, 30.0
_FEW_ELECTRONS = 4  # need no coupled cluster
_LEAST_SHARE = 0.94  # of the orbitals that would fit: the cut is at the widest gap from here on


def inner_orbitals(mean_field: Any, orbitals: Orbitals, core: int) -> tuple[Orbitals, OuterShell | None]:
    """All of them, if they fit. The first `core` ones are not correlated."""
    ao, electrons = atomic_integrals(mean_field), orbitals.electrons
    filled = electrons > np.array([[0], [1]])
    error = 0.0
    if isinstance(ao, CholeskyVectors):
        error = ao.energy_error((orbitals.coefficients * filled[:, None]) @ orbitals.coefficients.T)
    is_empty = electrons + electrons[orbitals.mates] == 0
    room = _fitting_orbitals(orbitals, int(electrons[core:].sum())) + core - int((~is_empty).sum())
    if room >= is_empty.sum() or room < 2:
        return orbitals, OuterShell(0, 0.0, error) if error else None
    announce("the natural orbitals of MP2")
    correlated = np.arange(len(electrons)) >= core
    holes, particles = correlated & filled[0], ~filled[1]
    exchange = _exchange_integrals(ao, orbitals.coefficients[:, holes], orbitals.coefficients[:, particles])
    density = np.zeros((len(electrons),) * 2)
    whole, density[np.ix_(particles, particles)] = second_order(exchange, orbitals.energies[core:], filled[:, core:])
    is_outer, rotation, levels = _parted(orbitals, density, is_empty, room)
    kept, turn = correlated & ~is_outer, rotation[np.ix_(particles, particles & ~is_outer)]
    inner = second_order(
        np.array([np.tensordot(turn.T, own @ turn, 1) for own in exchange]), levels[kept], filled[:, kept]
    )
    rotated = replace(orbitals, coefficients=orbitals.coefficients @ rotation, energies=levels)
    order = rotated.order(is_outer)[: np.count_nonzero(~is_outer)]
    return rotated.select(order), OuterShell(int(is_outer.sum()), whole - inner[0], error)


def _fitting_orbitals(orbitals: Orbitals, electrons: int) -> int:
    labels, lz = xor_labels(orbitals), orbitals.lz
    _, counts = np.unique(8 * (lz[:, None] + lz) + (labels[:, None] ^ labels), return_counts=True)
    allowed = ((counts / counts.sum()) ** 2).sum()  # the share of the integrals that symmetry leaves
    per_integral = _BYTES_OF_INTEGRALS + _BYTES_OF_TENSORS * allowed * (electrons > _FEW_ELECTRONS)
    fitting = (min(_MOST_BYTES, USABLE_SHARE * memory_limit()) / per_integral) ** 0.25
    return min(max(int(fitting), FEWEST_INNER), MAX_ORBITALS)


def _exchange_integrals(ao: Any, holes: Floats, particles: Floats) -> Floats:
    shape = (holes.shape[1], particles.shape[1]) * 2
    require_memory(16.0 * np.prod(shape), "the integrals of MP2")
    if isinstance(ao, CholeskyVectors):
        return ao.exchange_integrals(holes, particles).reshape(shape)
    return ao2mo.general(ao, (holes, particles) * 2, compact=False).reshape(shape)


def _parted(
    orbitals: Orbitals, density: Floats, is_empty: NDArray[np.bool_], room: int
) -> tuple[NDArray[np.bool_], Floats, Floats]:
    """Which places the outer orbitals take, the rotation, and the orbital energies. The inner ones are canonical."""
    own = np.where(is_empty, -1, np.minimum(np.arange(len(is_empty)), orbitals.mates))  # the filled ones do not turn
    occupations, natural = orbitals.eigenvectors(density, own)
    ranked, first = np.sort(occupations[is_empty])[::-1], min(int(_LEAST_SHARE * room), room - 1)
    last = first - 1 + np.argmin(ranked[first : room + 1] / ranked[first - 1 : room])
    is_outer = is_empty & (occupations < ranked[last])
    levels, canonical = orbitals.eigenvectors(natural.T * orbitals.energies @ natural, own - is_outer)
    return is_outer, natural @ canonical, levels
