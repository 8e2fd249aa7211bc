"""How much memory a run takes: an estimate beforehand, and a guard while it goes."""

from dataclasses import dataclass, replace

import numpy as np

from chebyqmc.errors import CalculationError
from chebyqmc.propagation.flows import measure_flows, shell_sizes
from chebyqmc.propagation.forecast import forecast
from chebyqmc.propagation.problem import Problem
from chebyqmc.propagation.ranks import Ranks
from chebyqmc.propagation.review import LEAST_RAISE, MOST_WALKERS
from chebyqmc.propagation.routes import spawn_rate, table_bytes
from chebyqmc.propagation.settings import Settings
from chebyqmc.propagation.trial import TrialVector

PROGRAM_BYTES = 190e6  # Python with NumPy, pandas and PySCF
_WALKERS_PER_STATE = 2.0  # in a space that is far from full
_FEWEST_SPAWNS = 2.0  # for each walker in a step
_BUFFER_SLACK = 1.1
_LOWEST_PLATEAU = 0.02  # of the space
_USABLE = 0.85  # of the node's memory


@dataclass(frozen=True)
class MemoryEstimate:
    """In bytes, while sampling."""

    population: float
    replicated: float  # on every rank
    shared: float  # divided among the ranks

    @property
    def total(self) -> float:
        return self.replicated + self.shared


def space_size(problem: Problem) -> float:
    return float(shell_sizes(problem)[: problem.truncation + 1].sum())


def expected_states(problem: Problem, population: float) -> float:
    return min(space_size(problem), population / _WALKERS_PER_STATE)


def expected_spawns(problem: Problem, settings: Settings) -> float:
    """For each walker in a step. In coupled cluster most of the reference's moves are closed to other excitors."""
    if problem.coupled_cluster:
        return _FEWEST_SPAWNS
    return max(settings.weights) * spawn_rate(problem, settings.step_options.gap_floor)


def walker_bytes(problem: Problem, states: float, spawns: float) -> tuple[float, float]:
    """(replicated, shared): CCMC's pool of excitors; the store, the copies that are made of it, and the spawns."""
    det = 8 * len(problem.reference)
    pool = states * (36 + 3 * det) if problem.coupled_cluster else 0.0
    return pool, states * (3 * det + 42) + spawns * _BUFFER_SLACK * (det + 4)


def estimate(
    problem: Problem, settings: Settings, trial: TrialVector, iterations: int | None, target_error: float | None
) -> tuple[MemoryEstimate, MemoryEstimate]:
    """For the population that the run will reach, and for the largest to which a target error could raise it."""
    hamiltonian = problem.hamiltonian
    tables = PROGRAM_BYTES + sum(block.nbytes for block in hamiltonian.eri) + table_bytes(problem, settings.heat_bath)
    tables += trial.connections(problem).nbytes if settings.trial_vector else 0
    tables += 8 * hamiltonian.orbitals**2 * 128 * len(problem.reference)  # the fields of single excitations
    flows = measure_flows(problem, trial, settings.step_options.gap_floor)

    def under(control: Settings) -> MemoryEstimate:
        walkers = forecast(problem, control, flows, iterations)
        pool, shared = walker_bytes(problem, walkers.states, walkers.spawns)
        return MemoryEstimate(walkers.population, tables + pool, shared)

    expected = under(settings)
    if not target_error or settings.population_is_fixed or expected.population > MOST_WALKERS / LEAST_RAISE:
        return expected, expected
    raised = under(replace(settings, target=MOST_WALKERS, reference_population=None))
    return expected, raised if raised.total > expected.total else expected


class MemoryGuard:
    """Ends a run with a message before the system would kill it."""

    def __init__(self, problem: Problem, settings: Settings, node_bytes: float, ranks: Ranks) -> None:
        self._problem, self._ranks, self._has_plateau = problem, ranks, settings.has_plateau
        # The tightest node decides for all.
        nodes = ranks.concatenate(np.array([[_USABLE * node_bytes, ranks.sharing_memory]]))
        self._usable, self._on_node = nodes[np.argmin(nodes[:, 0] / nodes[:, 1])].tolist()
        if settings.target:
            self.check(settings.target, expected_states(problem, settings.target), expected_spawns(problem, settings))
        elif settings.has_plateau:
            plateau = _LOWEST_PLATEAU * space_size(problem)
            self.check(plateau, plateau, expected_spawns(problem, settings))

    def check(self, population: float, states: float, spawns_each: float) -> None:
        replicated, shared = walker_bytes(self._problem, states, population * max(spawns_each, _FEWEST_SPAWNS))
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
