"""The memory that a run will take while it samples."""

from dataclasses import dataclass, replace

from chebyqmc.engine import sampled_density_bytes, walker_bytes
from chebyqmc.forecast.flows import measure_flows
from chebyqmc.forecast.population import forecast_population
from chebyqmc.sampling import table_bytes
from chebyqmc.selection import SelectedMatrix, TrialVector
from chebyqmc.space import Problem
from chebyqmc.steering import LEAST_RAISE, MOST_WALKERS, Goal, Settings

PROGRAM_BYTES = 190e6  # Python with NumPy, pandas and PySCF

_BYTES_PER_CORE_ENTRY = 16  # twice what it keeps, while the matrix is put together


@dataclass(frozen=True)
class MemoryEstimate:
    """In bytes, while sampling."""

    population: float
    replicated: float  # on every rank
    shared: float  # divided among the ranks

    @property
    def total(self) -> float:
        return self.replicated + self.shared


def _core_bytes(problem: Problem, core: TrialVector) -> float:
    return _BYTES_PER_CORE_ENTRY * SelectedMatrix(problem.elements, core.dets).entries


def estimate_memory(
    problem: Problem, settings: Settings, trial: TrialVector, goal: Goal
) -> tuple[MemoryEstimate, MemoryEstimate]:
    """For the population that the run will reach, and for the largest to which a target error could raise it."""
    hamiltonian = problem.hamiltonian
    tables = PROGRAM_BYTES + sum(block.nbytes for block in hamiltonian.eri) + table_bytes(problem, settings.heat_bath)
    states, vectors = len(trial.states), settings.replicas * len(trial.states)
    tables += states * (
        trial.leading(settings.trial_size, problem.reference).connections(problem).nbytes
        if settings.trial_vector
        else 0
    )
    tables += 8 * hamiltonian.orbitals**2 * 128 * len(problem.reference)  # the fields of single excitations
    if settings.semi_stochastic:
        tables += _core_bytes(problem, trial.leading(settings.core_size, problem.reference))
    flows = measure_flows(problem, trial, settings.step_options.gaps)

    def under(control: Settings) -> MemoryEstimate:
        walkers = forecast_population(problem, control, flows, goal.iterations)
        pool, shared = walker_bytes(problem, walkers.states, walkers.spawns)
        densities = sampled_density_bytes(problem, settings, states, vectors * walkers.states)
        return MemoryEstimate(walkers.population, tables + pool + densities, vectors * shared)

    expected = under(settings)
    if not goal.target_error or settings.population_is_fixed or expected.population > MOST_WALKERS / LEAST_RAISE:
        return expected, expected
    raised = under(replace(settings, target=MOST_WALKERS, reference_population=None))
    return expected, raised if raised.total > expected.total else expected
