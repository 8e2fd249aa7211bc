"""The memory that a run will take while it samples."""

from dataclasses import dataclass, replace

from chebyqmc.engine import walker_bytes
from chebyqmc.forecast.flows import measure_flows
from chebyqmc.forecast.population import forecast_population
from chebyqmc.sampling import table_bytes
from chebyqmc.selection import TrialVector
from chebyqmc.space import Problem
from chebyqmc.steering import LEAST_RAISE, MOST_WALKERS, Goal, Settings

PROGRAM_BYTES = 190e6  # Python with NumPy, pandas and PySCF


@dataclass(frozen=True)
class MemoryEstimate:
    """In bytes, while sampling."""

    population: float
    replicated: float  # on every rank
    shared: float  # divided among the ranks

    @property
    def total(self) -> float:
        return self.replicated + self.shared


def estimate_memory(
    problem: Problem, settings: Settings, trial: TrialVector, goal: Goal
) -> tuple[MemoryEstimate, MemoryEstimate]:
    """For the population that the run will reach, and for the largest to which a target error could raise it."""
    hamiltonian = problem.hamiltonian
    tables = PROGRAM_BYTES + sum(block.nbytes for block in hamiltonian.eri) + table_bytes(problem, settings.heat_bath)
    tables += trial.connections(problem).nbytes if settings.trial_vector else 0
    tables += 8 * hamiltonian.orbitals**2 * 128 * len(problem.reference)  # the fields of single excitations
    flows = measure_flows(problem, trial, settings.step_options.gap_floor)

    def under(control: Settings) -> MemoryEstimate:
        walkers = forecast_population(problem, control, flows, goal.iterations)
        pool, shared = walker_bytes(problem, walkers.states, walkers.spawns)
        return MemoryEstimate(walkers.population, tables + pool, shared)

    expected = under(settings)
    if not goal.target_error or settings.population_is_fixed or expected.population > MOST_WALKERS / LEAST_RAISE:
        return expected, expected
    raised = under(replace(settings, target=MOST_WALKERS, reference_population=None))
    return expected, raised if raised.total > expected.total else expected
