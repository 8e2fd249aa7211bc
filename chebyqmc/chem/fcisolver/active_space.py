"""The states of an active space, as a smooth function of its integrals.

An orbital optimiser needs energies that repeat to 1e-7 hartree, and density matrices that are their derivatives. So
the stages of selected CI are run only when the integrals have moved. The last two selections are then held, and
diagonalised in each new Hamiltonian. The result is the same combination of the two that met the extrapolated energy.
Both are variational, so the combination's density matrices are its exact derivatives.
"""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from chebyqmc.chem.fcisolver.root import ActiveState
from chebyqmc.chem.fcisolver.swept_space import SelectionOrDmrg, SweptSpace
from chebyqmc.chem.fcisolver.wanted import Wanted, lowest_wanted
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.hamiltonian import Hamiltonian
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.properties import ENERGY, S_SQUARED, Densities, DensityMeter, in_other_orbitals
from chebyqmc.core.selection import SelectedMatrix, Solved, aligned, density_matrices, lowest_states
from chebyqmc.core.space import Floats, Problem, ReferenceSpace, determinant_of, sector_size
from chebyqmc.core.states import natural_rotation, penalty_needed
from chebyqmc.core.system import System
from chebyqmc.solvers.dmrg.solver import Dmrg
from chebyqmc.solvers.loop import solve
from chebyqmc.solvers.sci.densities import degenerate_states, extrapolated, reaches, wanted_selections
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import Goal, Task

_MOVED, _MOVED_IF_WHOLE = 0.01, 0.05  # hartree, in any integral. A whole space only looks for new low states
_RESIDUAL = 3e-6  # hartree
_SMALL_SECTOR = 20_000  # determinants: natural orbitals would not pay


@dataclass(frozen=True)
class ActiveSpace:
    wanted: Wanted
    integrals: tuple[Floats, Floats]  # for which the selections were made
    rotation: Floats | None  # to the natural orbitals that the selections are in
    space: ReferenceSpace
    selections: list[Solved]
    reaches: Floats
    analysis: Analysis

    @property
    def size(self) -> str:
        return f"{len(self.selections[-1])} determinants"

    @property
    def most_moved(self) -> float:
        return _MOVED if len(self.selections) > 1 else _MOVED_IF_WHOLE

    def solved_in(
        self, hamiltonian: Hamiltonian, threads: int, is_rough: bool
    ) -> tuple["ActiveSpace", list[ActiveState]]:
        """The selections with their new vectors, and the states, lowest first."""
        problem = Problem(hamiltonian, self.space, None)
        selections = [_diagonalised(problem, selection, threads) for selection in self.selections]
        selections[0] = aligned(selections[0], selections[-1], degenerate_states(self.analysis) * (len(selections) > 1))
        meter = DensityMeter(problem, 2, threads)
        measured = [meter.of_states(selection, transitions=False) for selection in selections]
        moments, two, _ = extrapolated(measured[0], measured[-1], self.reaches)
        assert two is not None
        ones, twos = (in_other_orbitals(part, self.rotation) for part in (Densities(moments, two, None).one, two))
        solutions = [
            ActiveState(
                problem.reference_energy + float(moments[k, k, ENERGY]),
                state.analysis.error or 0.0,
                float(moments[k, k, S_SQUARED]),
                ones[k],
                twos[k],
                partial(self._spin_density, problem, selections, k),
            )
            for k, state in enumerate(self.analysis.all_states)
        ]
        return replace(self, selections=selections), sorted(solutions, key=lambda solution: solution.energy)

    def _spin_density(self, problem: Problem, selections: list[Solved], state: int) -> Floats:
        differences = []
        for selection in selections:
            vector, orbitals = selection.vectors[[state]], problem.hamiltonian.orbitals
            alpha, beta = density_matrices(problem.elements, orbitals, selection.dets, vector, vector, [(0, 0)], 1).one[
                0
            ]
            differences.append(alpha - beta)
        density = differences[-1] + self.reaches[state] * (differences[-1] - differences[0])
        return in_other_orbitals(density[None], self.rotation)[0]


def select(
    wanted: Wanted, h1e: Floats, eri: Floats, threads: int, memory: float, before: ActiveSpace | SweptSpace | None
) -> ActiveSpace | SweptSpace:
    """Finds the states, and selects until their errors meet the target or the process has filled the `memory`."""
    if isinstance(before, SweptSpace) and before.wanted._replace(target_error=wanted.target_error) == wanted:
        return before.begun_again(
            wanted, (h1e, eri), active_hamiltonian(h1e, eri, wanted.labels, before.rotation), memory
        )
    rotation, hamiltonian = None, active_hamiltonian(h1e, eri, wanted.labels, None)
    search, target, state, demands = lowest_wanted(wanted, hamiltonian, None, threads)
    if sector_size(hamiltonian, determinant_of(state.leader), target.spin_flip) > _SMALL_SECTOR:
        rotation = natural_rotation(search, target, state).orbitals
        hamiltonian = active_hamiltonian(h1e, eri, wanted.labels, rotation)
        search, target, state, demands = lowest_wanted(wanted, hamiltonian, rotation, threads)
    penalty = penalty_needed(search, target, state.states[wanted.states - 1]) if wanted.fixed_spin else 0.0
    alone = ReferenceSpace.single(hamiltonian, determinant_of(state.leader))
    space = replace(alone, spin_flip=target.spin_flip, spin_penalty=penalty)
    options = {"method.states": wanted.states, "properties.density": 2}
    options |= {"system.multiplicity": demands.multiplicity} if demands.multiplicity else {}
    system = System(hamiltonian, space.primary)
    task = Task(system, space, wanted.seed, options, state, Ranks(threads), further_demand=demands.further)
    loop = solve(SelectedCI(task), Goal(None, wanted.target_error), memory, SelectionOrDmrg)
    if isinstance(solver := loop.solver, Dmrg):
        return SweptSpace.of(solver, wanted, (h1e, eri), rotation)
    assert isinstance(solver, SelectedCI)
    selections = wanted_selections(solver.stages, analysis := loop.analysis())[-2:]
    reach = reaches(selections[0], selections[-1], analysis) * (len(selections) > 1)
    return ActiveSpace(wanted, (h1e, eri), rotation, space, selections, reach, analysis)


def suits(space: ActiveSpace | SweptSpace, h1e: Floats, eri: Floats) -> bool:
    """Whether these integrals are still close to those that it was chosen for."""
    moved = max(abs(now - then).max() for now, then in zip((h1e, eri), space.integrals, strict=True))
    return bool(moved < space.most_moved)


def _diagonalised(problem: Problem, selection: Solved, threads: int) -> Solved:
    energies, vectors = lowest_states(
        SelectedMatrix(problem.elements, selection.dets, threads), selection.vectors, _RESIDUAL, True
    )
    return aligned(Solved(selection.dets, vectors, energies), selection)


def active_hamiltonian(h1e: Floats, eri: Floats, labels: tuple[int, ...], rotation: Floats | None) -> Hamiltonian:
    if rotation is not None:
        h1e, eri = (in_other_orbitals(part[None], rotation.T)[0] for part in (h1e, eri))
    irreps = np.array(labels)
    pairs = irreps[:, None] ^ irreps
    plain = Hamiltonian.from_arrays((h1e + h1e.T) / 2 * (pairs == 0), eri * (pairs[:, :, None, None] == pairs))
    return replace(plain, irreps=np.array([irreps, irreps]))
