"""DMRG as a solver: each step is a sweep of the spin that most holds up the result."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from chebyqmc.core.analysis import Analysis, of_state, rounding_error
from chebyqmc.core.hamiltonian import Determinant
from chebyqmc.core.machine import announce, require_memory
from chebyqmc.core.parallel import on_all_ranks
from chebyqmc.core.properties import ENERGY, OVERLAP, Densities, DensityMeter, Entanglement, in_any_direction
from chebyqmc.core.space import Floats
from chebyqmc.solvers.base import Cost, Findings, Forecast, Saved, Solver, Stored, within_one_node
from chebyqmc.solvers.dmrg import calibration
from chebyqmc.solvers.dmrg.chain import BYTES_PER_TERM
from chebyqmc.solvers.dmrg.densities import ChainMeter
from chebyqmc.solvers.dmrg.entanglement import entanglement_of
from chebyqmc.solvers.dmrg.error_model import DOUBLING, LACKING, Root, StateLimits
from chebyqmc.solvers.dmrg.orbitals import Arrangement, arrangement_like, arrangements, falls_into_parts
from chebyqmc.solvers.dmrg.saving import restore_states, save_states
from chebyqmc.solvers.dmrg.spins import MOST_ORBITALS, SpinRange, SpinStates, best_trial
from chebyqmc.solvers.dmrg.sweeper import GROWTH, MatrixProductState
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.scaling import DMRG, Scaling
from chebyqmc.solvers.task import Goal, Task

_SLOWER = GROWTH**3  # each sweep, than the one before
_FALL = 1.5  # the power of the bond dimension by which the error is taken to fall
_REPLICATED = 0.1  # of the memory: the operators that are fetched, and the state
_PER_WEIGHT = 20.0  # hartree: roughly what the energy lacks, over the weight discarded
_LOWER = 2e-7  # in the unit: a trial that gains less has found the same state
_HIGHER_SPIN = (
    "The lowest energy is that of multiplicity {}, which is higher than Ms suggests. To ask for a spin, set "
    "system.multiplicity."
)
_ANY_IRREP = " That state may have another irrep than the reference, unless you set system.irrep."


class Dmrg(Solver):
    name, title, step_name, population_name = "dmrg", "DMRG", "sweep", "states at a bond"
    steps_to_foresee = 5

    _spins: SpinStates  # a sweep changes these in place
    _finished: dict[int, MatrixProductState]  # as the last whole sweep left them, by multiplicity

    def __init__(self, task: Task, leaders: Sequence[Determinant] = ()) -> None:
        """`leaders` has the leading determinant of each state that may still be the lowest."""
        super().__init__(task)
        self._leaders = leaders

    @property
    def obstacle(self) -> str | None:
        """Why it cannot solve this task."""
        hamiltonian, electrons = self.task.hamiltonian, sum(self.task.system.reference.electrons)
        if self.task.state_count > 1 and self.task.system.reflection:
            return "dmrg cannot keep several states to Sigma+ or Sigma-"
        if hamiltonian.restricted and 2 <= hamiltonian.orbitals <= MOST_ORBITALS and electrons > 1:
            return None
        return f"dmrg needs the same orbitals for both spins, {MOST_ORBITALS} of them at most, and two electrons"

    @on_all_ranks
    def plan(self) -> None:
        """A few cheap sweeps in each arrangement of the orbitals choose among them."""
        announce("the trial of DMRG")
        system, hamiltonian = self.task.system, self.task.hamiltonian
        require_memory(BYTES_PER_TERM * hamiltonian.orbitals**4, "the Hamiltonian of DMRG")
        filling = system.natural_occupations or hamiltonian.occupations(system.reference).sum(axis=0)
        choices = arrangements(hamiltonian, system.reference, np.array(filling, float), not self._takes_any_irrep)
        best = best_trial(self._spin_range(), choices, self.ranks)
        for member in self._further_starts():
            tried = best_trial(self._spin_range(), [arrangement_like(hamiltonian, member)], self.ranks)
            best = tried if tried.first_energy < best.first_energy - _LOWER * hamiltonian.energy_unit else best
        self._take(best)

    def _further_starts(self) -> Sequence[Determinant]:
        """Those of the leaders that the first trial may have had no way to."""
        system, hamiltonian = self.task.system, self.task.hamiltonian
        if falls_into_parts(hamiltonian):
            return self._leaders
        sectors = {hamiltonian.sector(one): one for one in self._leaders}
        own = hamiltonian.sector(system.reference)
        return [] if self._takes_any_irrep else [one for sector, one in sectors.items() if sector != own]

    @property
    def _takes_any_irrep(self) -> bool:
        """Several states share one."""
        return self.task.system.any_irrep and self.task.state_count == 1

    def _spin_range(self) -> SpinRange:
        """Without a multiplicity any spin from Ms up will do, or under spin flip any even one."""
        task = self.task
        (alpha, beta), step = task.system.reference.electrons, 4 if task.space.spin_flip else 2
        unpaired = min(alpha + beta, 2 * task.hamiltonian.orbitals - alpha - beta)
        possible = range(abs(alpha - beta) + 1, unpaired + 2, step)
        is_named = "system.multiplicity" in task.options
        multiplicities = possible[:1] if is_named else possible
        return SpinRange(task.hamiltonian, task.system.reference, multiplicities, task.seed, task.state_count)

    def _take(self, spins: SpinStates) -> None:
        self._spins = spins
        self._finished = {own: replace(state, tensors=list(state.tensors)) for own, state in spins.states.items()}

    @property
    def trial_energy(self) -> float:
        return self._spins.first_energy

    @property
    def columns(self) -> list[str]:
        higher = (of_state("variational_energy", root) for root in range(1, self.task.state_count))
        return [*self.error_model.columns, *higher]

    @property
    def _limits(self) -> StateLimits:
        return StateLimits(self.history.frame())

    @on_all_ranks
    def step(self) -> Row:
        """The first row is that of the trial."""
        if not self.has_result:
            return self._spins.row(self._spins.multiplicities[0])
        row = self._spins.advance(self._next_multiplicity())
        self._take(self._spins)
        return row

    def _next_multiplicity(self) -> int:
        """A new one if that is due, and else that which holds up the result."""
        limits = self._limits
        waiting, is_unsure = (
            self._spins.multiplicities[len(limits.multiplicities) :],
            limits.of[limits.wanted[-1]].doubt,
        )
        if waiting and limits.is_higher_spin_due(self.history.comments) and not is_unsure:
            return waiting[0]
        return limits.least_certain().multiplicity

    def save(self) -> Saved:
        return save_states(self._spins.sites, list(self._finished.values()))

    def restore(self, stored: Stored) -> None:
        self._go_on_from(*restore_states(stored))

    @on_all_ranks
    def _go_on_from(self, sites: Arrangement, states: list[MatrixProductState]) -> None:
        self._take(SpinStates(self._spin_range(), sites, states, self.ranks))

    def comments(self) -> dict[str, Any]:
        several = {"states_asked": self.task.state_count} if self.task.state_count > 1 else {}
        return {"highest_multiplicity": self._spins.multiplicities[-1], **several}

    def why_spent(self, analysis: Analysis) -> str | None:
        each = [state.analysis.extrapolations[-1] for state in analysis.all_states]
        if not all(own.error <= 2 * own.budget["equilibration"] for own in each):
            return None
        if not any(own.doubt for own in each):
            return "precision"
        return "wrong_state" if all(own.doubt in (None, *LACKING) for own in each) else None

    def _last_seconds(self, multiplicity: int) -> float:
        frame = self.history.frame()
        return float(np.diff(frame["seconds"], prepend=0)[frame["multiplicity"] == multiplicity][-1:].sum())

    def next_cost(self) -> Cost:
        multiplicity = self._next_multiplicity()
        needed = self.ranks.bytes_on_node(*_divided(self._spins.bytes_needed(multiplicity)))
        return Cost(
            _SLOWER * self._last_seconds(multiplicity), needed - self.ranks.sharing_memory * self._spins.bytes_held
        )

    def _foresee(self, goal: Goal) -> tuple[float, float, float]:
        """Roughly the bond dimension, the bytes and the further seconds that the goal will take."""
        frame, limits = self.history.frame(), self._limits
        root = max(limits.wanted, key=lambda root: limits.of[root].error)
        multiplicity, limit = root.multiplicity, limits.of[root]
        last = frame[frame["multiplicity"] == multiplicity].iloc[-1]
        error = _PER_WEIGHT * last["discarded_weight"] if limit.doubt else limit.error
        growth = max(error / (goal.target_error or rounding_error(0)), 1) ** (1 / _FALL)
        seconds = self._last_seconds(multiplicity) * growth**3 * _SLOWER / (_SLOWER - 1)
        return growth * last["bond_dimension"], self._spins.bytes_needed(multiplicity, growth), seconds

    def forecast(self, goal: Goal) -> Forecast:
        dimension, needed, seconds = self._foresee(goal)
        return within_one_node(dimension, *_divided(needed), seconds)

    @property
    def scaling(self) -> Scaling:
        return DMRG

    def describe(self) -> dict[str, Any]:
        lowest, *higher = multiplicities = self._spins.multiplicities
        method = f"fci, by DMRG in local orbitals, of multiplicity {lowest}{' or higher' * bool(higher)}"
        return {"solver": self.name, "multiplicities": multiplicities, "description": {"Method": method}}

    def status(self, analysis: Analysis | None) -> str:
        sweep = "multiplicity {multiplicity}, bond dimension {bond_dimension}".format(**self.history.last)
        return f"{sweep}, {super().status(analysis)}"

    def findings(self, analysis: Analysis, goal: Goal, stopped_by: str) -> Findings:
        warnings, wanted = [], self._limits.wanted
        multiplicity = wanted[0].multiplicity
        bound = self._limits.of[wanted[0]].uncorrected
        warnings += [f"The exact energy lies below the last variational one, {bound:.6f} hartree."] * (
            not analysis.reliable
        )
        if goal.target_error and stopped_by != "precision" and not goal.is_precise(analysis):
            dimension, needed, seconds = self._foresee(goal)
            warnings.append(
                f"The target error is not met. It would take very roughly a bond dimension of {dimension:.0f}, "
                f"{needed / 1e9:.2g} GB and {seconds / 3600:.2g} hours. --resume goes on from the last sweep."
            )
        if multiplicity > self._spins.multiplicities[0] and len(wanted) == 1:
            is_free = self.task.system.any_irrep and self.task.hamiltonian.irreps.any()
            warnings.append(_HIGHER_SPIN.format(multiplicity) + _ANY_IRREP * bool(is_free))
        states = [{"s_squared": (root.multiplicity**2 - 1) / 4} for root in wanted]
        return Findings(
            self._finished[multiplicity].size, states, warnings=warnings, keys={"variational_energy": bound}
        )

    @property
    def sites(self) -> Arrangement:
        return self._spins.sites

    def wanted_states(self) -> list[tuple[MatrixProductState, int]]:
        """Each with its number among those of its spin, lowest first."""
        return [(self._finished[root.multiplicity], root.number) for root in self._limits.wanted]

    def wanted_alone(self) -> tuple[SpinStates, list[Root]]:
        """For a caller who will sweep them further."""
        wanted = self._limits.wanted
        states = [state for spin, state in self._finished.items() if any(one.multiplicity == spin for one in wanted)]
        return self._spins.with_states(states), wanted

    def entanglement(self) -> Entanglement:
        state, root = self.wanted_states()[0]
        return entanglement_of(self.sites, state.tensors_of(root), self.task.threads)

    def densities(self, analysis: Analysis) -> Densities | None:
        """Those of the last sweep. Their errors follow from what changes at half its bond dimension."""
        if not (task := self.task).density:
            return None
        (spins, wanted), doubts = self.wanted_alone(), None
        chain = ChainMeter(self.sites, sum(task.system.reference.electrons), task.threads)
        meter = DensityMeter(task.problem(), 2)
        moments, two = _moments(chain, meter, spins, wanted)
        if analysis.reliable:
            halved = _moments(chain, meter, spins.swept_again_in(task.hamiltonian, DOUBLING), wanted)[0]
            signs = np.where((moments * halved).sum(axis=-1, keepdims=True) < 0, -1, 1)  # of the transitions
            change = calibration.OF_HALVING * (moments - signs * halved)
            for number, own in enumerate(state.analysis for state in analysis.all_states):
                above = task.reference_energy + moments[number, number, ENERGY] - own.energy
                change[number, number, ENERGY] = np.hypot(above, own.error or 0)
            doubts = np.concatenate([change[None], in_any_direction(change)])
        return Densities(moments, two if task.density == 2 else None, doubts)


def _divided(needed: float) -> tuple[float, float]:
    """The bytes on every rank, and those that the ranks divide."""
    return _REPLICATED * needed, (1 - _REPLICATED) * needed


def _moments(chain: ChainMeter, meter: DensityMeter, spins: SpinStates, wanted: list[Root]) -> tuple[Floats, Floats]:
    """With the two-particle matrix of each. A transition is what the sum of two states has beyond their mean."""
    each = (chain.matrices(spins.states[spin].tensors_of(number)) for spin, number in wanted)
    ones, twos = map(np.array, zip(*each, strict=True))
    moments = np.einsum("mn,mi->mni", np.eye(len(wanted)), meter.rows_of(ones, twos))
    for (m, one), (n, other) in combinations(enumerate(wanted), 2):
        if one.multiplicity == other.multiplicity:
            of_sum = chain.matrices(spins.states[one.multiplicity].tensors_of(one.number, other.number))[0]
            moments[m, n, :OVERLAP] = moments[n, m, :OVERLAP] = (of_sum - (ones[m] + ones[n]) / 2).ravel()
    return moments, twos
