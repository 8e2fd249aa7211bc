"""The tables by which the kernel goes through open lines, and through the terms of H."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc.core.hamiltonian import minus
from chebyqmc.core.machine import require_memory
from chebyqmc.core.space import Floats, Integers
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.tensors import Layouts, Numbers, starts_of_runs


class Lines(NamedTuple):
    """As in excitation_tensors.pxd."""

    lengths: tuple[int, int]
    excess: Integers
    first_run: Integers
    runs: Numbers
    particles: Numbers
    holes: Numbers
    sizes: Integers
    rows: Integers
    columns: Integers


class _Classes(NamedTuple):
    order: Integers
    charges: Integers
    starts: Integers
    ends: Integers


def _classes(charges: Integers) -> _Classes:
    order = np.argsort(charges, kind="stable")
    starts = starts_of_runs(charges[order])
    return _Classes(order, charges[order][starts], starts, np.append(starts, len(order))[1:])


def lines_number(particles: int, holes: int) -> int:
    return 3 * particles + holes


def lines_of(layouts: Layouts, lengths: tuple[int, int]) -> Lines:
    particles, holes = map(
        _classes, (layouts.particles.strings(lengths[0]).charges, layouts.holes.strings(lengths[1]).charges)
    )
    excess = minus(particles.charges[:, None], holes.charges)
    particle, hole = np.unravel_index(np.argsort(excess, axis=None, kind="stable"), excess.shape)
    runs = np.column_stack([particles.starts[particle], particles.ends[particle], holes.starts[hole], holes.ends[hole]])
    labels, first_run, owners = np.unique(excess[particle, hole], return_index=True, return_inverse=True)
    sizes, rows = np.zeros(len(labels), np.int64), np.zeros((len(labels), len(holes.order)), np.int64)
    for owner, (first, end, first_hole, end_hole) in zip(owners.tolist(), runs.tolist(), strict=True):
        rows[owner, holes.order[first_hole:end_hole]] = sizes[owner] + (end - first) * np.arange(end_hole - first_hole)
        sizes[owner] += (end - first) * (end_hole - first_hole)
    columns = np.empty(len(particles.order), np.int64)
    columns[particles.order] = np.arange(len(columns)) - np.repeat(particles.starts, particles.ends - particles.starts)
    strings = particles.order.astype(np.int32), holes.order.astype(np.int32)
    first_run = np.append(first_run, len(runs))
    return Lines(lengths, labels, first_run, runs.astype(np.int32), *strings, sizes, rows, columns)


class Moves(NamedTuple):
    """As in weighted_moves.pxd. The kernel fills the last two."""

    elements: MatrixElements
    particles: int
    bits: Integers
    charges: Integers
    class_charges: Integers
    class_starts: Integers
    by_charge: Integers
    fock: Floats
    weights: NDArray[np.float32]
    totals: Floats


def moves_of(equations: Equations) -> Moves:
    sides = equations.layouts.particles, equations.layouts.holes
    bits, charges = np.concatenate([side.bits for side in sides]), np.concatenate([side.charges for side in sides])
    classes, sources = _classes(charges), len(bits) * (len(bits) + 1) // 2
    require_memory(4.0 * sources * len(bits), "the weights of the correction")
    fock = equations.integrals.fock[np.ix_(bits, bits)] * (charges[:, None] == charges)
    return Moves(
        *(equations.problem.elements, len(sides[0]), bits, charges),
        *(classes.charges, np.append(classes.starts, len(bits)), classes.order),
        *(fock, np.empty((sources, len(bits)), np.float32), np.zeros(sources)),
    )
