"""The memory that walkers take, and the guard that stops a run before it runs out."""

import numpy as np

from chebyqmc.core.machine import USABLE_SHARE
from chebyqmc.core.properties import all_products, density_bytes
from chebyqmc.core.space import Problem, space_size
from chebyqmc.errors import CalculationError
from chebyqmc.solvers.qmc.sampling import Tables, spawn_rate
from chebyqmc.solvers.qmc.steering import Settings

_WALKERS_PER_STATE = 2.0  # in a space that is far from full
_FEWEST_SPAWNS = 2.0  # for each walker in a step
_BYTES_PER_MARK, _CELLS_FETCHED = 2, 4  # of the cells that a rank needs; and those, for each that it tabulates
_BUFFER_SLACK = 1.1
_LOWEST_PLATEAU = 0.02  # of the space
_BYTES_PER_LISTED, _BYTES_PER_VECTOR = 150, 48  # for each determinant, while density matrices are summed


def expected_states(problem: Problem, population: float) -> float:
    return min(space_size(problem), population / _WALKERS_PER_STATE)


def expected_spawns(tables: Tables, settings: Settings) -> float:
    """For each walker in a step. In coupled cluster most of the reference's moves are closed to other excitors."""
    if tables.problem.coupled_cluster:
        return _FEWEST_SPAWNS
    return max(settings.weights) * spawn_rate(tables.problem, tables.spawn_sizes)


def walker_bytes(problem: Problem, states: float, spawns: float) -> tuple[float, float]:
    """(replicated, shared). CCMC adds its pool of excitors to the store, the copies made of that, and the spawns."""
    det, excitors = 8 * len(problem.reference), states * problem.coupled_cluster
    pool = excitors * (36 + 3 * det - _BYTES_PER_MARK)
    return excitors * _BYTES_PER_MARK, pool + states * (3 * det + 42) + spawns * _BUFFER_SLACK * (det + 4)


def sampled_density_bytes(problem: Problem, settings: Settings, vectors: int, states: float) -> float:
    """On every rank, for so many `vectors` in a replica and so many occupied determinants in both."""
    if not settings.density:
        return 0.0
    listed = states * (_BYTES_PER_LISTED + _BYTES_PER_VECTOR * vectors + 40 * len(problem.reference))
    return listed + density_bytes(problem.hamiltonian.orbitals, settings.density, len(all_products(vectors)))


class TooManyWalkers(CalculationError, MemoryError):
    """All ranks raise it together."""


class MemoryGuard:
    """Ends a run with a message before the system would kill it."""

    def __init__(self, tables: Tables, settings: Settings, node_bytes: float) -> None:
        problem, ranks = tables.problem, tables.ranks
        self._problem, self._ranks, self._has_plateau = problem, ranks, settings.has_plateau and not settings.target
        self._settings, self._states, vectors = settings, tables.states, settings.replicas * tables.states
        # The tightest node decides for all.
        nodes = ranks.concatenate(np.array([[USABLE_SHARE * node_bytes, ranks.sharing_memory]]))
        self._usable, self._on_node = nodes[np.argmin(nodes[:, 0] / nodes[:, 1])].tolist()
        if settings.target:
            states = vectors * expected_states(problem, settings.target)
            self.check(vectors * settings.target, states, expected_spawns(tables, settings))
        elif settings.has_plateau:
            plateau = vectors * _LOWEST_PLATEAU * space_size(problem)
            self.check(plateau, plateau, expected_spawns(tables, settings))

    def _needed(self, population: float, states: float, spawns_each: float) -> float:
        replicated, shared = walker_bytes(self._problem, states, population * max(spawns_each, _FEWEST_SPAWNS))
        replicated += sampled_density_bytes(self._problem, self._settings, self._states, states)
        if self._problem.coupled_cluster and self._ranks.size > 1:
            shared += states * (8 + 16 * len(self._problem.reference)) * min(_CELLS_FETCHED, self._ranks.size)
        return float(self._on_node * (replicated + shared / self._ranks.size))

    def fits(self, population: float, states: float, spawns_each: float) -> bool:
        return bool(self._needed(population, states, spawns_each) <= self._usable)

    def check(self, population: float, states: float, spawns_each: float) -> None:
        if (needed := self._needed(population, states, spawns_each)) <= self._usable:
            return
        cure = "Set a smaller population.target"
        if self._has_plateau:
            cure = "Plain FCIQMC needs a population above the plateau of its sign problem: use i-fciqmc"
        self._ranks.fail(
            TooManyWalkers(
                f"{population:.2g} walkers need about {needed / 1e9:.3g} GB on a node that has "
                f"{self._usable / 1e9:.3g} to spare. {cure}, or use more memory or nodes."
            )
        )
