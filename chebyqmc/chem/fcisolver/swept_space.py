"""The lowest states of an active space by DMRG, as a nearly smooth function of its integrals.

The sites and the bond dimension are held, and each new Hamiltonian gets two more sweeps. The density matrices are those
of the matrix product states themselves. Each energy is lowered by the distance that was last extrapolated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from chebyqmc.chem.fcisolver.root import ActiveState
from chebyqmc.chem.fcisolver.wanted import Wanted
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.hamiltonian import Hamiltonian
from chebyqmc.core.properties import in_other_orbitals, spin_density
from chebyqmc.core.space import Floats
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.dmrg.densities import ChainMeter
from chebyqmc.solvers.dmrg.error_model import Root
from chebyqmc.solvers.dmrg.solver import Dmrg
from chebyqmc.solvers.dmrg.spins import SpinStates
from chebyqmc.solvers.dmrg.sweeper import states_kept
from chebyqmc.solvers.dmrg_trial import after_a_trial, is_worth_a_trial
from chebyqmc.solvers.loop import solve
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import Goal, Task
from chebyqmc.solvers.workflow import Alone, HandOver, Part

_MOVED = 0.1  # hartree, in any integral: sweeps follow further than a selection does


class SelectionOrDmrg(Alone):
    """It chooses as `fci` does. Only selected CI finds a state of a given Lz in real orbitals."""

    def choose(self, parts: Sequence[Part], solver: Solver, is_out_of_memory: bool) -> Solver | HandOver:
        if not isinstance(solver, SelectedCI) or solver.task.further_demand:
            return solver
        is_last_resort = is_out_of_memory and not solver.analysis().reliable
        is_tried = is_last_resort or (not is_out_of_memory and is_worth_a_trial(solver, self.goal))
        dmrg = is_tried and after_a_trial(solver, replace(solver.task, start=None), is_last_resort)
        return HandOver(dmrg) if dmrg else solver


@dataclass(frozen=True)
class SweptSpace:
    wanted: Wanted
    integrals: tuple[Floats, Floats]  # for which the bond dimension was chosen
    rotation: Floats | None  # to the orbitals that the sites are mixed from
    task: Task
    analysis: Analysis
    spins: SpinStates
    roots: list[Root]
    meter: ChainMeter
    matrices: list[tuple[Floats, Floats]] | None = None  # of each root
    extrapolated: Floats | None = None

    @classmethod
    def of(cls, dmrg: Dmrg, wanted: Wanted, integrals: tuple[Floats, Floats], rotation: Floats | None) -> "SweptSpace":
        meter = ChainMeter(dmrg.sites, sum(wanted.electrons), dmrg.task.threads)
        return cls(wanted, integrals, rotation, dmrg.task, dmrg.analysis(), *dmrg.wanted_alone(), meter)

    def begun_again(
        self, wanted: Wanted, integrals: tuple[Floats, Floats], hamiltonian: Hamiltonian, memory: float
    ) -> "SweptSpace":
        """For other integrals or another target. Selected CI has lost once, and is not tried again."""
        labels = {"selected_s_squared": self.task.labels["selected_s_squared"]}
        task = replace(self.task, system=replace(self.task.system, hamiltonian=hamiltonian), labels=labels)
        dmrg = solve(Dmrg(task), Goal(None, wanted.target_error), memory).solver
        assert isinstance(dmrg, Dmrg)
        return SweptSpace.of(dmrg, wanted, integrals, self.rotation)

    @property
    def size(self) -> str:
        return f"a bond dimension of {states_kept(next(iter(self.spins.states.values())).sweeps)}"

    @property
    def most_moved(self) -> float:
        return _MOVED

    def solved_in(
        self, hamiltonian: Hamiltonian, threads: int, is_rough: bool
    ) -> tuple["SweptSpace", list[ActiveState]]:
        """A rough solution, for a trial step of the orbitals, keeps the states as they are."""
        spins = self.spins if is_rough or not self.matrices else self.spins.swept_again_in(hamiltonian)
        matrices = (spins is self.spins and self.matrices) or [
            self.meter.matrices(spins.states[spin].tensors_of(number)) for spin, number in self.roots
        ]
        h1e, eri = hamiltonian.in_orbitals(np.eye(hamiltonian.orbitals))
        energies = np.array([np.vdot(h1e, one) + np.vdot(eri, two) / 2 for one, two in matrices])
        analyses, found = [state.analysis for state in self.analysis.all_states], []
        extrapolated = [one.energy for one in analyses] - energies if self.extrapolated is None else self.extrapolated
        for energy, analysis, root, both in zip(energies + extrapolated, analyses, self.roots, matrices, strict=True):
            one, two = (in_other_orbitals(part[None], self.rotation)[0] for part in both)
            of_spin = partial(spin_density, one, two, self.wanted.electrons[0] - self.wanted.electrons[1])
            found.append(ActiveState(energy, analysis.error or 0.0, (root.multiplicity**2 - 1) / 4, one, two, of_spin))
        again = replace(self, spins=spins, matrices=matrices, extrapolated=extrapolated)
        return again, sorted(found, key=lambda state: state.energy)
