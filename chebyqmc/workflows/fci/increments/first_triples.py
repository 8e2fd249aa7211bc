"""CCSD and the first triples alone, on the SCF's determinant: the cheap level of the basis-set limit.

There is no search for the state, which would cost more than the rest. The caller compares it with a run that had one.
"""

from chebyqmc.chem.system import scf_system
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.cc.whole_space import WholeSpace
from chebyqmc.solvers.task import Task, chosen_seed
from chebyqmc.solvers.workflow import planned
from chebyqmc.workflows.fci.increments.calibration import LARGEST_AMPLITUDE
from chebyqmc.workflows.fci.increments.maker import with_second_order
from chebyqmc.workflows.fci.increments.pieces import ALL_ORBITALS, HIGHEST_LEVEL, Level
from chebyqmc.workflows.fci.workflow import Fci


class FirstTriples(Fci):
    def start(self) -> Solver:
        job = self.job
        system = scf_system(self.deck, job.ranks.threads, job.milestones)
        job.milestones.forget()
        labels = system.labels | {ALL_ORBITALS: system.hamiltonian.orbitals, HIGHEST_LEVEL: int(Level.FIRST_TRIPLES)}
        space = ReferenceSpace.single(system.hamiltonian, system.reference)
        task = job.completed(Task(system, space, chosen_seed(self.deck.run.seed), labels=labels))
        return planned(WholeSpace(with_second_order(task.with_options({"method.truncation": 2}))))

    def review(self, analysis: Analysis, solver: Solver) -> str | None:
        is_whole = isinstance(solver, WholeSpace)
        if is_whole and (solver.task.system.doubt or solver.history.last["largest_double"] > LARGEST_AMPLITUDE):
            return "wrong_state"
        return super().review(analysis, solver)
