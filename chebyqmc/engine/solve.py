"""From a Hamiltonian and a space to an energy, in one process and without files."""

from threadpoolctl import threadpool_limits

from chebyqmc.analysis import Analysis, analyse
from chebyqmc.engine.loop import Listener, new_history, sample
from chebyqmc.engine.run import Run
from chebyqmc.hamiltonian import Hamiltonian
from chebyqmc.selection import TrialVector, select_trial
from chebyqmc.space import Problem, ReferenceSpace
from chebyqmc.steering import Goal, Request, Settings, choose_settings


def prepare(hamiltonian: Hamiltonian, space: ReferenceSpace, request: Request) -> tuple[Problem, TrialVector, Settings]:
    """All that a `Run` needs. Raises SettingError for a request that cannot be met."""
    problem = Problem(hamiltonian, space, request.truncation, request.search)
    settings = choose_settings(request, problem)
    return problem, select_trial(problem, settings.core_size), settings


def find_energy(
    hamiltonian: Hamiltonian, space: ReferenceSpace, request: Request, goal: Goal, threads: int = 1
) -> Analysis:
    with threadpool_limits(1, "blas"):  # threaded sums do not repeat to the last bit
        run = Run(*prepare(hamiltonian, space, request), threads=threads)
        run.begin()
        history = new_history(run, {})
        sample(run, history, goal, Listener())
    return analyse(history.frame(), history.metadata)
