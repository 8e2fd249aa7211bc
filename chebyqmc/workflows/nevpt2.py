"""`nevpt2`: the deck's CASSCF, and the second-order energy of each of its states."""

from threadpoolctl import threadpool_limits

from chebyqmc.core.machine import same_cpus_afterwards
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.task import Task, chosen_seed
from chebyqmc.workflows.job import DeckWorkflow


class SecondOrder(DeckWorkflow):
    def start(self) -> Solver:
        with same_cpus_afterwards():  # this loads PySCF
            from chebyqmc.chem.molecule import with_counted_core
            from chebyqmc.chem.nevpt2.solver import Nevpt2
            from chebyqmc.chem.nevpt2.states import references_of
            from chebyqmc.chem.orbitals import quiet_and_serial, solve_orbitals

        job, deck = self.job, self.deck
        with threadpool_limits(1), quiet_and_serial():
            solution = job.scf.solve() if job.scf else solve_orbitals(deck, None, job.ranks.threads, job.milestones)
            system, references = references_of(with_counted_core(deck, solution.mean_field.mol), solution)
        job.milestones.forget()
        space = ReferenceSpace.single(system.hamiltonian, system.reference)
        return Nevpt2(job.completed(Task(system, space, chosen_seed(deck.run.seed), labels=system.labels)), references)
