"""When the outer orbitals hold most of the error, CCSD(T) measures them, in ever wider spaces."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from chebyqmc.chem.molecule import build_molecule, with_counted_core
from chebyqmc.chem.orbitals import quiet_and_serial, solve_orbitals
from chebyqmc.chem.orbitals.outer import wider_spaces
from chebyqmc.chem.orbitals.scf.diis import new_scf
from chebyqmc.chem.outer.equations import WideSpace, semicanonical
from chebyqmc.chem.outer.error_model import LEFT_OUT, wide_value
from chebyqmc.chem.outer.solver import WideClusters
from chebyqmc.core.hamiltonian import Determinant, freeze
from chebyqmc.core.machine import Stopped, announce
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.core.system import System
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.error_model import PIECE
from chebyqmc.solvers.task import Task
from chebyqmc.solvers.workflow import HandOver, Part
from chebyqmc.workflows.fci.outer_shell import wide_values
from chebyqmc.workflows.job import Job

_OF_OUTER, _FINEST = 1e-3, 3e-7  # the tolerance of CCSD: of what the outer orbitals hold of MP2, and in hartree


class Widening:
    """The first space is that of the inner orbitals, and the last has them all."""

    def __init__(self, job: Job) -> None:
        self._job, self._has_filled_memory = job, False
        self._spaces: list[tuple[WideSpace, float]] = []

    def choose(self, parts: Sequence[Part], solver: Solver, whole: Task, is_out_of_memory: bool) -> Solver | HandOver:
        if self._has_filled_memory or (is_out_of_memory and isinstance(solver, WideClusters)):
            raise Stopped("memory")
        if isinstance(solver, WideClusters) and not wide_value(*solver.history.table()).is_finished:
            solver.mean_field = self._mean_field
            return solver
        self._has_filled_memory = True  # which stands if this choice is cut short
        try:
            self._spaces = self._spaces or self._wider_spaces(int(whole.labels["outer_orbitals"]))
        except MemoryError:
            raise Stopped("memory") from None
        self._has_filled_memory = False
        space, left_out = self._spaces[len(wide_values([part.history.table() for part in parts]))]
        labels = {
            PIECE: f"CCSD(T) in {space.coefficients.shape[2] - space.core} orbitals",
            LEFT_OUT: left_out,
            "tolerance": max(_OF_OUTER * abs(whole.labels["outer_second_order"]), _FINEST),
        }
        chosen = WideClusters(_in_filled_orbitals(replace(whole, labels={**whole.labels, **labels})))
        chosen.space, chosen.mean_field = space, self._mean_field
        return HandOver(chosen) if solver.task.piece else chosen

    def _mean_field(self) -> Any:
        return new_scf(build_molecule(self._job.deck), {}, None)

    def _wider_spaces(self, outer: int) -> list[tuple[WideSpace, float]]:
        """The SCF is solved again, since a run keeps only its inner orbitals."""
        job = self._job
        with quiet_and_serial():
            solution = job.scf.solve() if job.scf else solve_orbitals(job.deck, None, job.ranks.threads)
            mean_field, (orbitals,) = solution.mean_field, solution.orbitals
            system = with_counted_core(job.deck, mean_field.mol).system
            orbitals = orbitals.select(np.arange(len(orbitals.labels) - system.frozen_virtual))
            electrons = int((orbitals.electrons > 0).sum()), int((orbitals.electrons > 1).sum())
            if electrons[1] <= system.core_size:  # PySCF needs electrons of both spins
                raise Stopped("precision")
            announce("the wider spaces")
            return [
                (semicanonical(mean_field, own.coefficients, electrons, system.core_size), left_out)
                for own, left_out in wider_spaces(mean_field, orbitals, system.core_size, outer)
            ]


def _in_filled_orbitals(task: Task) -> Task:
    """So that the checkpoint does not hold the integrals twice."""
    filled = task.hamiltonian.occupations(task.system.reference)
    kept = np.flatnonzero(filled.any(axis=0))
    hamiltonian = freeze(task.hamiltonian, np.zeros((2, 0), np.int64), np.tile(kept, (2, 1)))
    reference = Determinant(*(tuple(np.flatnonzero(spin).tolist()) for spin in filled[:, kept]))
    system = System(hamiltonian, reference, doubt=task.system.doubt)
    return replace(task, system=system, space=ReferenceSpace.single(hamiltonian, reference), start=None)
