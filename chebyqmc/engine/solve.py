"""From a Hamiltonian and a space to an energy, in one process and without files."""

from threadpoolctl import threadpool_limits

from chebyqmc.analysis import Analysis, analyse
from chebyqmc.engine.loop import Listener, new_history, sample
from chebyqmc.engine.run import Run
from chebyqmc.hamiltonian import Hamiltonian
from chebyqmc.selection import State, TrialVector, select_trial
from chebyqmc.space import Problem, ReferenceSpace
from chebyqmc.steering import Goal, Request, Settings, Sizer, choose_settings


def prepare(
    hamiltonian: Hamiltonian, space: ReferenceSpace, request: Request, lowest: State | None = None, threads: int = 1
) -> tuple[Problem, TrialVector, Settings]:
    """All that a `Run` needs. `lowest` is the sector's lowest state, if known. May raise SettingError."""
    problem = Problem(hamiltonian, space, request.truncation, request.search)
    sizer = Sizer(request, problem)
    selected = select_trial(problem, sizer.next_size, lowest, threads)
    return problem, selected, choose_settings(request, problem, selected, sizer)


def find_energy(
    hamiltonian: Hamiltonian, space: ReferenceSpace, request: Request, goal: Goal, threads: int = 1
) -> Analysis:
    with threadpool_limits(1, "blas"):  # threaded sums do not repeat to the last bit
        run = Run(*prepare(hamiltonian, space, request, threads=threads), threads=threads)
        run.begin()
        history = new_history(run, {})
        sample(run, history, goal, Listener())
    return analyse(history.frame(), history.metadata)
