"""The time and the memory that contraction takes, and where walkers are the better choice. No table is built for that.

The figures are fixed, so that one deck gives one result on any machine.
"""

import math
from typing import NamedTuple

import numpy as np

from chebyqmc.core.space import Problem, excitation_count
from chebyqmc.solvers.cc.equations import program_of
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.tensors import NO_LIMIT, Limit, Shape, string_counts

MOST_BYTES = 14e9
_SECONDS_PER_MOVE = 4.5e-10  # of an element that symmetry allows, on one core
_LARGEST_NODES = 3  # are held at a time
_HIGHEST_LEVEL, _SMALL_SPACE = 4, 1e6  # beyond quadruples few amplitudes matter, and walkers find those
_MANY_AMPLITUDES, _LONG_MEMORY, _SHORT_MEMORY = 2e7, 8, 4
_WORKING_VECTORS, _WORKING_TENSORS = 3, 2.5  # beside those of DIIS; a tensor holds both of two mirror images
_FETCHED, _FETCHED_ROWS = 0.12, 5  # a tensor, over all that is divided; and the rows fetched for each that is held
_BYTES_PER_INTEGRAL, _BYTES_PER_STRING, _BYTES_PER_PRODUCT = 20, 60, 8
_INDEX_BYTES = 0.75  # for each element of T, in the correction: its marks, those of Psi, and the sums of the parents
_BYTES_PER_INTEGRAL_IN_CCSD = 10  # which makes no copy of those with four particles


def diis_length(amplitudes: float) -> int:
    return _SHORT_MEMORY if amplitudes > _MANY_AMPLITUDES else _LONG_MEMORY


class Memory(NamedTuple):
    """In bytes."""

    replicated: float
    divided: float

    def on_one_of(self, ranks: int) -> float:
        """A rank also fetches rows of the others, as much as all of one tensor."""
        return self.replicated + self.divided * (1 / ranks + _FETCHED * (ranks > 1) * min(_FETCHED_ROWS / ranks, 1))


def contraction_bytes(problem: Problem) -> float:
    return sum(contraction_memory(problem))


def contraction_memory(problem: Problem) -> Memory:
    amplitudes, level, empty = excitation_count(problem), problem.truncation, int((~problem.references[0]).sum())
    vectors = 2 * diis_length(amplitudes) + _WORKING_VECTORS + _WORKING_TENSORS * (1 + problem.spin_flip)
    strings = sum(math.comb(empty, length) for length in range(level + 1))
    products = sum(math.comb(empty, first) * math.comb(empty, level - first) for first in range(1, level))
    tables = _BYTES_PER_STRING * strings + _BYTES_PER_PRODUCT * (products + empty**3)
    per_integral = _BYTES_PER_INTEGRAL_IN_CCSD if level == 2 else _BYTES_PER_INTEGRAL
    return Memory(per_integral * _integrals(problem) + tables, 4 * vectors * amplitudes)


def is_affordable(problem: Problem) -> bool:
    is_dense = problem.truncation <= _HIGHEST_LEVEL or excitation_count(problem) < _SMALL_SPACE
    return is_dense and contraction_bytes(problem) < MOST_BYTES


class SpaceCost(NamedTuple):
    amplitudes: float
    seconds: float  # of an iteration
    memory: Memory

    @property
    def bytes(self) -> float:
        return sum(self.memory)


def cost_of(problem: Problem, space: ClusterSpace) -> SpaceCost:
    """Symmetry is taken to thin the tensors as it thins the excitations of the `problem`, which has one reference.

    The highest level is thinned most, and takes most of the time. The memory is foreseen from the lowest, to be safe.
    """
    program, filled = program_of(space, space.highest_level), space.references[0]
    sides = [(int(own.sum()), int(space.active[own].sum())) for own in (~filled, filled)]

    def elements(shape: Shape, limit: Limit) -> float:
        parts = zip(sides, shape[:2], shape[2:], limit, strict=True)
        return math.prod(
            sum(string_counts(*side, own, most)) * math.comb(side[0], opened) for side, own, opened, most in parts
        )

    def allowed_up_to(highest: int) -> float:
        every = sum(elements(Shape(level, level), NO_LIMIT) for level in range(highest + 1))
        return excitation_count(problem, highest) / every

    allowed, images, levels = allowed_up_to(problem.truncation), 1 + problem.spin_flip, range(space.highest_level + 1)
    amplitudes = allowed * sum(elements(Shape(level, level), space.limit(level)) for level in levels)
    largest = allowed * images * max(elements(node.shape, node.limit) for node in program.nodes)
    vectors = 2 * diis_length(amplitudes) + _WORKING_VECTORS + 2 * _WORKING_TENSORS * images
    indices = _INDEX_BYTES * images * amplitudes
    divided = 4 * (vectors * amplitudes + _LARGEST_NODES * largest) - indices
    needed = Memory(_BYTES_PER_INTEGRAL * _integrals(problem) + indices, divided)
    return SpaceCost(amplitudes, _SECONDS_PER_MOVE * allowed_up_to(space.highest_level) * program.cost, needed)


def _integrals(problem: Problem) -> float:
    """The <pq||rs> with p < q and r < s that symmetry allows."""
    hamiltonian = problem.hamiltonian
    irreps, lz, spins = hamiltonian.irreps.ravel(), hamiltonian.lz.ravel(), np.repeat([0, 1], hamiltonian.orbitals)
    p, q = np.triu_indices(len(spins), 1)
    labels = 32 * (lz[p] + lz[q]) + 8 * (spins[p] + spins[q]) + (irreps[p] ^ irreps[q])
    return float((np.unique(labels, return_counts=True)[1].astype(float) ** 2).sum())
