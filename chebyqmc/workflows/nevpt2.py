"""`nevpt2`: the deck's CASSCF, and the second-order energy of each of its states."""

from threadpoolctl import threadpool_limits

from chebyqmc.core.machine import same_cpus_afterwards
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.core.system import System
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.task import Task, chosen_seed
from chebyqmc.workflows.job import DeckWorkflow


class SecondOrder(DeckWorkflow):
    def start(self) -> Solver:
        with same_cpus_afterwards():  # this loads PySCF
            from chebyqmc.chem.molecule import in_abelian_subgroup, with_counted_core
            from chebyqmc.chem.nevpt2.solver import Nevpt2
            from chebyqmc.chem.nevpt2.states import references_of, states_of, takes_whole_vectors
            from chebyqmc.chem.nevpt2.surroundings import ActiveProblem
            from chebyqmc.chem.nevpt2.swept import SweptNevpt2
            from chebyqmc.chem.orbitals import quiet_and_serial, solve_orbitals

        job, deck = self.job, self.deck
        with threadpool_limits(1), quiet_and_serial():
            solution = job.scf.solve() if job.scf else solve_orbitals(deck, None, job.ranks.threads, job.milestones)
            mol = in_abelian_subgroup(solution.mean_field.mol)
            problem = ActiveProblem(with_counted_core(deck, mol), solution)
            job.milestones.forget()
            if takes_whole_vectors(problem.system):
                system, references = references_of(deck, problem, mol)
                return Nevpt2(self._task(system), references)
            states_of(deck, problem)
            return SweptNevpt2.of(self._task(problem.system), problem)

    def _task(self, system: System) -> Task:
        space = ReferenceSpace.single(system.hamiltonian, system.reference)
        return self.job.completed(Task(system, space, chosen_seed(self.deck.run.seed), labels=system.labels))
