"""The states of an active space, as a smooth function of its integrals.

An orbital optimiser needs energies that repeat to 1e-7 hartree, and density matrices that are their derivatives. So
the ladder is climbed only when the integrals have moved. Its last two selections are then held, and diagonalised in
each new Hamiltonian. The result is the same combination of the two that met the ladder's energy. Both are variational,
so the combination's density matrices are its exact derivatives.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from chebyqmc.analysis import Analysis, analyse, reached_target
from chebyqmc.engine import Listener
from chebyqmc.hamiltonian import Hamiltonian
from chebyqmc.ladder import (
    Ladder,
    aligned,
    climb,
    degenerate_states,
    extrapolated,
    first_guess,
    ladder_history,
    levers,
    wanted_rungs,
)
from chebyqmc.machine import node_memory, resident_bytes
from chebyqmc.properties import ENERGY, S_SQUARED, Densities, DensityMeter, in_other_orbitals
from chebyqmc.selection import SelectedMatrix, Solved, density_matrices, lowest_states
from chebyqmc.solver.wanted import Wanted, lowest_wanted
from chebyqmc.space import Floats, Problem, ReferenceSpace, determinant_of, sector_size
from chebyqmc.states import natural_rotation, penalty_needed
from chebyqmc.steering import Goal

_MOVED, _MOVED_IF_WHOLE = 0.01, 0.05  # hartree, in any integral. A whole space only looks for new low states
_RESIDUAL = 3e-6  # hartree
_SMALL_SECTOR = 20_000  # determinants: natural orbitals would not pay
_MEMORY_SHARE = 0.85


class Solution(NamedTuple):
    """Of one state, in the caller's orbitals. The energy leaves out the core."""

    energy: float
    error: float
    s_squared: float
    rdm1: Floats
    rdm2: Floats
    spin_density: Callable[[], Floats]


@dataclass(frozen=True)
class ActiveSpace:
    wanted: Wanted
    integrals: tuple[Floats, Floats]  # for which the selections were made
    rotation: Floats | None  # to the natural orbitals that the selections are in
    space: ReferenceSpace
    rungs: list[Solved]
    levers: Floats
    analysis: Analysis

    @property
    def met_target(self) -> bool:
        return reached_target(self.analysis, self.wanted.target_error)

    def suits(self, h1e: Floats, eri: Floats) -> bool:
        moved = max(abs(now - then).max() for now, then in zip((h1e, eri), self.integrals, strict=True))
        return bool(moved < (_MOVED if len(self.rungs) > 1 else _MOVED_IF_WHOLE))

    def solved_in(self, h1e: Floats, eri: Floats, threads: int) -> tuple["ActiveSpace", list[Solution]]:
        """The selections with their new vectors, and the states, lowest first."""
        problem = Problem(_hamiltonian(h1e, eri, self.wanted.labels, self.rotation), self.space, None)
        rungs = [_diagonalised(problem, rung, threads) for rung in self.rungs]
        rungs[0] = aligned(rungs[0], rungs[-1], degenerate_states(self.analysis) * (len(rungs) > 1))
        meter = DensityMeter(problem, 2, threads)
        measured = [meter.of_states(rung, transitions=False) for rung in rungs]
        moments, two, _ = extrapolated(measured[0], measured[-1], self.levers)
        assert two is not None
        ones, twos = (in_other_orbitals(part, self.rotation) for part in (Densities(moments, two, None).one, two))
        solutions = [
            Solution(
                problem.reference_energy + float(moments[k, k, ENERGY]),
                state.analysis.error or 0.0,
                float(moments[k, k, S_SQUARED]),
                ones[k],
                twos[k],
                partial(self._spin_density, problem, rungs, k),
            )
            for k, state in enumerate(self.analysis.all_states)
        ]
        return replace(self, rungs=rungs), sorted(solutions, key=lambda solution: solution.energy)

    def _spin_density(self, problem: Problem, rungs: list[Solved], state: int) -> Floats:
        differences = []
        for rung in rungs:
            vector, orbitals = rung.vectors[[state]], problem.hamiltonian.orbitals
            alpha, beta = density_matrices(problem.elements, orbitals, rung.dets, vector, vector, [(0, 0)], 1).one[0]
            differences.append(alpha - beta)
        density = differences[-1] + self.levers[state] * (differences[-1] - differences[0])
        return in_other_orbitals(density[None], self.rotation)[0]


def select(wanted: Wanted, h1e: Floats, eri: Floats, threads: int) -> ActiveSpace:
    """Finds the states, and climbs until their errors meet the target or the memory is full."""
    rotation, hamiltonian = None, _hamiltonian(h1e, eri, wanted.labels, None)
    search, target, state = lowest_wanted(wanted, hamiltonian, None, threads)
    if sector_size(hamiltonian, determinant_of(state.leader), target.spin_flip) > _SMALL_SECTOR:
        rotation = natural_rotation(search, target, state).orbitals
        hamiltonian = _hamiltonian(h1e, eri, wanted.labels, rotation)
        search, target, state = lowest_wanted(wanted, hamiltonian, rotation, threads)
    penalty = penalty_needed(search, target, state.states[-1]) if wanted.fixed_spin else 0.0
    alone = ReferenceSpace.single(hamiltonian, determinant_of(state.leader))
    problem = Problem(hamiltonian, space := replace(alone, spin_flip=target.spin_flip, spin_penalty=penalty), None)
    ladder = Ladder(problem, [first_guess(problem, state)], wanted.seed, threads, states=wanted.states, density=2)
    history, memory = ladder_history(ladder, {}), _MEMORY_SHARE * node_memory() - resident_bytes()[0]
    climb(ladder, history, Goal(None, wanted.target_error), Listener(), memory=memory)
    analysis = analyse(history.frame(), history.metadata)
    rungs = wanted_rungs(ladder, analysis)[-2:]
    lever = levers(rungs[0], rungs[-1], analysis) * (len(rungs) > 1)
    return ActiveSpace(wanted, (h1e, eri), rotation, space, rungs, lever, analysis)


def _diagonalised(problem: Problem, rung: Solved, threads: int) -> Solved:
    energies, vectors = lowest_states(
        SelectedMatrix(problem.elements, rung.dets, threads), rung.vectors, _RESIDUAL, True
    )
    return aligned(Solved(rung.dets, vectors, energies), rung)


def _hamiltonian(h1e: Floats, eri: Floats, labels: tuple[int, ...], rotation: Floats | None) -> Hamiltonian:
    if rotation is not None:
        h1e, eri = (in_other_orbitals(part[None], rotation.T)[0] for part in (h1e, eri))
    irreps = np.array(labels)
    pairs = irreps[:, None] ^ irreps
    plain = Hamiltonian.from_arrays((h1e + h1e.T) / 2 * (pairs == 0), eri * (pairs[:, :, None, None] == pairs))
    return replace(plain, irreps=np.array([irreps, irreps]))
