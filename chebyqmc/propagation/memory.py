"""How much memory a run takes: an estimate beforehand, and a guard while it goes."""

from dataclasses import dataclass

import numpy as np
from scipy.special import comb

from chebyqmc.errors import CalculationError
from chebyqmc.propagation.problem import Problem
from chebyqmc.propagation.ranks import Ranks
from chebyqmc.propagation.routes import spawn_rate, table_bytes
from chebyqmc.propagation.settings import Settings
from chebyqmc.propagation.trial import TrialVector

_PROGRAM_BYTES = 170e6  # Python with NumPy, pandas and PySCF
_WALKERS_PER_STATE = 2.0  # in a space that is far from full
_FEWEST_SPAWNS = 2.0  # for each walker in a step
_BEYOND_FIRST_ORDER = 3.0  # the population, over what first-order amplitudes from the trial vector add up to
_LOWEST_PLATEAU, _TYPICAL_PLATEAU = 0.02, 0.5  # of the space
_USABLE = 0.85  # of the node's memory


@dataclass(frozen=True)
class MemoryEstimate:
    """In bytes."""

    population: float
    replicated: float  # on every rank
    shared: float  # divided among the ranks

    @property
    def total(self) -> float:
        return self.replicated + self.shared


def space_size(problem: Problem) -> float:
    """Roughly, the stored determinants of the space: symmetry is taken to thin it as it thins the doubles."""
    shapes = problem.shapes
    counts = comb(shapes.group_sizes, shapes.counts).prod(axis=1)
    allowed = len(problem.neighbours(problem.reference)[0]) + 1
    return float(counts[shapes.in_space].sum() * allowed / counts[shapes.in_space & (shapes.level <= 2)].sum())


def expected_states(problem: Problem, population: float) -> float:
    return min(space_size(problem), population / _WALKERS_PER_STATE)


def expected_spawns(problem: Problem, settings: Settings) -> float:
    """For each walker in a step. In coupled cluster most of the reference's moves are closed to other excitors."""
    if problem.coupled_cluster:
        return _FEWEST_SPAWNS
    return max(settings.weights) * spawn_rate(problem, settings.step_options.gap_floor)


def walker_bytes(problem: Problem, population: float, states: float, spawns_each: float) -> tuple[float, float]:
    """(replicated, shared): CCMC's pool of excitors; the store, a checkpoint's copy of it, and the spawns."""
    det = 8 * len(problem.reference)
    pool = states * (36 + 3 * det) if problem.coupled_cluster else 0.0
    return pool, states * (2 * det + 28) + population * max(spawns_each, _FEWEST_SPAWNS) * (det + 4)


def estimate(problem: Problem, settings: Settings, trial: TrialVector) -> MemoryEstimate:
    connections = trial.connections(problem)
    size, population = space_size(problem), settings.target
    if population is None:
        dets, coupling = connections.entries()
        inside = problem.contains(dets)
        described = problem.elements.describe(dets[inside])
        first_order = described["multiplicity"] * abs(coupling[inside]) / np.maximum(described["gap"], 1)
        ratio = abs(trial.coefficients).sum() + first_order.sum()
        population = (settings.reference_population or 0) * _BEYOND_FIRST_ORDER * float(ratio)
        if settings.has_plateau:
            population = max(population, _TYPICAL_PLATEAU * size)
    spawns_each = expected_spawns(problem, settings)
    replicated, shared = walker_bytes(problem, population, expected_states(problem, population), spawns_each)
    hamiltonian = problem.hamiltonian
    replicated += _PROGRAM_BYTES + sum(block.nbytes for block in hamiltonian.eri)
    replicated += table_bytes(problem, settings.heat_bath) + 1.5 * connections.nbytes * settings.trial_vector
    replicated += 8 * hamiltonian.orbitals**2 * 128 * len(problem.reference)  # the fields of single excitations
    return MemoryEstimate(population, replicated, shared)


class MemoryGuard:
    """Ends a run with a message before the system would kill it."""

    def __init__(self, problem: Problem, settings: Settings, node_bytes: float, ranks: Ranks) -> None:
        self._problem, self._ranks, self._has_plateau = problem, ranks, settings.has_plateau
        # The tightest node decides for all.
        nodes = ranks.concatenate(np.array([[_USABLE * node_bytes, ranks.sharing_memory]]))
        self._usable, self._on_node = nodes[np.argmin(nodes[:, 0] / nodes[:, 1])].tolist()
        size, spawns_each = space_size(problem), expected_spawns(problem, settings)
        if settings.target:
            self.check(settings.target, expected_states(problem, settings.target), spawns_each)
        elif settings.has_plateau:
            self.check(_LOWEST_PLATEAU * size, _LOWEST_PLATEAU * size, spawns_each)

    def check(self, population: float, states: float, spawns_each: float) -> None:
        replicated, shared = walker_bytes(self._problem, population, states, spawns_each)
        needed = self._on_node * (replicated + shared / self._ranks.size)
        if needed <= self._usable:
            return
        cure = "Set a smaller population.target"
        if self._has_plateau:
            cure = "Plain FCIQMC needs a population above the plateau of its sign problem: use i-fciqmc"
        self._ranks.fail(
            CalculationError(
                f"{population:.2g} walkers need about {needed / 1e9:.3g} GB on a node that has "
                f"{self._usable / 1e9:.3g} to spare. {cure}, or use more memory or nodes."
            )
        )
