"""The solver of each piece. With several ranks, groups solve the pieces that are likely to be next side by side.

Those wait until the schedule asks for them, so its choices and the result are the same on any number of ranks.
"""

from collections.abc import Sequence
from dataclasses import replace

from chebyqmc.chem.system import semicanonical
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.hamiltonian import second_order_energy
from chebyqmc.core.machine import announce
from chebyqmc.core.parallel import Ranks, Replicated, on_all_ranks
from chebyqmc.core.space import ReferenceSpace
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.cc.first_quadruples import FirstQuadruples
from chebyqmc.solvers.cc.first_triples import BatchedTriples
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.whole_space import WholeSpace
from chebyqmc.solvers.error_model import PIECE
from chebyqmc.solvers.finished import FinishedPiece
from chebyqmc.solvers.history import History
from chebyqmc.solvers.loop import solve
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import Goal, Task
from chebyqmc.solvers.workflow import Alone, planned
from chebyqmc.workflows.fci.increments.groups import Likely, groups_for
from chebyqmc.workflows.fci.increments.pieces import SAMPLING_ERROR, Level, Request, piece_labels, piece_of
from chebyqmc.workflows.fci.increments.subspaces import Subspaces
from chebyqmc.workflows.fci.outer_shell import SECOND_ORDER

SPIN_PENALTY = "selected_spin_penalty"  # the label that keeps it for the pieces of selected CI


class Maker(Replicated):
    """`task` is that of CCSD in all the orbitals."""

    def __init__(self, task: Task, subspaces: Subspaces) -> None:
        self._task, self._subspaces = task, subspaces
        self._tried: dict[Request, History | None] = {}  # side by side. The leader alone keeps this

    @property
    def ranks(self) -> Ranks:
        return self._task.ranks

    def suits_a_group(self, request: Request) -> bool:
        """A selected CI is judged again after each stage, so it has all the ranks."""
        return not (request.level is Level.FCI or self._needs_whole(request) or request in self._tried)

    def _needs_whole(self, request: Request) -> bool:
        """Whether it goes on from the amplitudes in all the orbitals."""
        return request.level is Level.FIRST_TRIPLES and not self._subspaces.cuts[request.cut].discarded

    def begin(self, request: Request, whole: WholeSpace) -> Solver:
        announce(self._labels(request)[PIECE])
        if self._needs_whole(request):
            task = replace(self._task, labels=self._labels(request))
            (triples := BatchedTriples(task, level_error=request.tolerance / 2)).go_on_from(whole)
            return triples
        solver = self._solver(request, self.ranks)
        return FinishedPiece(solver.task, rows) if (rows := self._tried.pop(request, None)) else planned(solver)

    def look_ahead(self, likely: Sequence[Likely]) -> None:
        """The first is asked for now. One that fails is left to all the ranks, in case it is ever asked for."""
        if len(groups := groups_for(likely, self.ranks.size, self.ranks.threads)) < 2:
            return
        requests, sizes = list(groups), list(groups.values())
        announce(f"{len(requests)} pieces side by side")
        self._tried |= dict.fromkeys(requests)
        self._tried |= zip(requests, self._solve(requests, sizes), strict=True)

    @on_all_ranks
    def _solve(self, requests: Sequence[Request], sizes: Sequence[int]) -> list[History | None]:
        def rows(number: int, group: Ranks) -> History:
            history = solve(self._solver(requests[number], group), Goal(), workflow=_ToItsEnd).solver.history
            group.heed_other_groups()
            if not piece_of(history.table()).is_over:  # the loop has no other limit
                raise MemoryError
            return history

        return self.ranks.in_groups(sizes, rows)

    def _labels(self, request: Request) -> dict:
        cut = self._subspaces.cuts[request.cut]
        own = piece_labels(request.level, len(cut.kept), cut.discarded, request.tolerance)
        own |= {SAMPLING_ERROR: request.sampling_error} if request.sampling_error else {}
        return {**self._task.labels, **own}

    def _solver(self, request: Request, ranks: Ranks) -> Solver:
        level, system = request.level, self._subspaces.system(self._subspaces.cuts[request.cut])
        system = system if level is Level.FCI else semicanonical(system)
        space = ReferenceSpace.single(system.hamiltonian, system.reference)
        task = replace(self._task, system=system, space=space, labels=self._labels(request), ranks=ranks)
        task = task.with_options({"method.truncation": (Level.CCSD if level < Level.CCSDT else level).truncation})
        if level is Level.FCI:
            return SelectedCI(replace(task, space=replace(space, spin_penalty=task.labels[SPIN_PENALTY])))
        solver = {Level.FIRST_TRIPLES: BatchedTriples, Level.CCSDT: Contraction}.get(level, FirstQuadruples)
        return solver(with_second_order(task), level_error=request.tolerance / 2)


class _ToItsEnd(Alone):
    def choose(self, parts: object, solver: Solver, is_out_of_memory: bool) -> Solver:
        solver.ranks.heed_other_groups()
        return solver

    def review(self, analysis: Analysis, solver: Solver) -> str | None:
        return "target_error" if piece_of(solver.history.table()).is_over else None


def with_second_order(task: Task) -> Task:
    """Of a part of coupled cluster. It is needed only to weigh outer orbitals."""
    if not task.labels.get("outer_orbitals"):
        return task
    energy = second_order_energy(task.hamiltonian, task.system.reference)
    return replace(task, labels={**task.labels, SECOND_ORDER: energy})
