"""A matrix product state of one spin, improved two sites at a time. Each sweep keeps more states than the last.

The method is that of White, Phys. Rev. Lett. 69, 2863 (1992), with the spin adaptation of Sharma and Chan, J. Chem.
Phys. 136, 124121 (2012).
"""

from collections.abc import Sequence
from contextlib import AbstractContextManager
from dataclasses import dataclass
from functools import cache
from importlib import import_module

import numpy as np
from threadpoolctl import ThreadpoolController

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import Effort, lowest_states
from chebyqmc.solvers.dmrg.basis import EMPTY, Basis, Enlarged, Sector, Tensor
from chebyqmc.solvers.dmrg.calibration import UNCUT
from chebyqmc.solvers.dmrg.chain import Chain
from chebyqmc.solvers.dmrg.layout import OperatorLayout, Share, shares_of
from chebyqmc.solvers.dmrg.operators import BondMatrix, Operators
from chebyqmc.solvers.dmrg.start import Chances
from chebyqmc.solvers.dmrg.truncation import kept_states

FIRST_STATES, GROWTH = 30, 2**0.25
FIRST_SWEEPS = 4  # with the first number of states
_STEPS, _FIRST_STEPS = 3, 6  # of Davidson's method at a bond: the next sweep does more good than a further one
# Once next to nothing is discarded, only those steps can part the state from others that lie just above it.
_LAST_STEPS, _RESIDUAL = 60, 1e-8  # the last is in the unit
# Well before that, such a mixture could outweigh the error of the truncation, so the middle bond takes more steps.
_MIDDLE_STEPS, _LITTLE_CUT = 24, 1e-4
_SMALLEST_GAP = 0.3  # in the unit: the diagonal is a poor guide to H in these states
_ROUGH = 1e-6  # a discarded weight, beside which the rounding of single precision is negligible


def states_kept(sweep: int) -> int:
    """In the sweep with this number, counted from 1."""
    return round(FIRST_STATES * GROWTH ** max(sweep - FIRST_SWEEPS, 0))


@cache
def _libraries() -> ThreadpoolController:
    """BLAS has to be loaded before it can be limited."""
    import_module("scipy.linalg")
    return ThreadpoolController()


def one_blas_thread() -> AbstractContextManager:
    """The kernels have threads of their own."""
    return _libraries().limit(limits=1, user_api="blas")


@dataclass
class MatrixProductState:
    """Between sweeps all tensors are orthonormal, but for the *centre*, at the end where the next sweep begins.

    Higher states of the same spin share all the others.
    """

    end: Sector  # of the whole chain
    tensors: list[Tensor]
    sweeps: int = 0
    discarded: float = 1e-3  # by the last sweep, summed over the bonds
    energy: float = 0.0  # the lowest that the last sweep met, which is variational
    higher_centres: tuple[Tensor, ...] = ()
    higher_energies: tuple[float, ...] = ()

    @property
    def energies(self) -> tuple[float, ...]:
        return self.energy, *self.higher_energies

    @property
    def mean_energy(self) -> float:
        return sum(self.energies) / len(self.energies)

    def tensors_of(self, *roots: int) -> list[Tensor]:
        """Of one of the states, or of the sum of several."""
        tensors, place = list(self.tensors), 0 if self.rightwards else -1
        centres = [(tensors[place], *self.higher_centres)[root] for root in roots]
        tensors[place] = {key: sum((one[key] for one in centres[1:]), block) for key, block in centres[0].items()}
        return tensors

    @property
    def rightwards(self) -> bool:
        """The way of the next sweep."""
        return self.sweeps % 2 == 0

    @property
    def size(self) -> int:
        return sum(block.size for tensor in self.tensors for block in tensor.values())


class Sweeper:
    """`bonds` holds the sectors that are worth trying at each bond. So many `roots` are averaged."""

    def __init__(
        self, chain: Chain, bonds: list[Chances], state: MatrixProductState, ranks: Ranks, roots: int = 1
    ) -> None:
        self.chain, self.state, self._bonds, self._roots = chain, state, bonds, roots
        self._ranks, self._threads = ranks, ranks.threads
        self._operators: dict[int, Operators] = {}  # by bond, of the side that is away from the sites being improved

    @property
    def _precision(self) -> np.dtype:
        return np.dtype(np.float32 if self.state.discarded > _ROUGH else np.float64)

    @property
    def _team(self) -> Ranks | None:
        """Unless this rank sweeps by itself."""
        return self._ranks if self._ranks.is_in_step else None

    @property
    def bytes_held(self) -> int:
        return sum(operators.values.nbytes for operators in list(self._operators.values()))

    def bytes_by_bond(self) -> list[int]:
        """Of the operators in the next sweep. None is built to find out."""
        tensors, sizes = list(self.state.tensors), []
        for cut, tensor in enumerate(tensors[1:], 1):
            basis = Basis({left: block.shape[0] for (left, _, _), block in tensor.items()})
            sizes.append(OperatorLayout(basis, self.chain.groups(cut)).size * self._precision.itemsize)
        return sizes

    def _prepare(self) -> None:
        """Builds the operators that lie ahead, unless the last sweep has left them."""
        if self._operators and self._operators[0].values.dtype == self._precision:
            return
        chain, backwards = self.chain, not self.state.rightwards
        ends = ((0, EMPTY), (chain.sites, self.state.end))
        self._operators = {
            cut: Operators.at_an_end([sector], chain.groups(cut), self._precision) for cut, sector in ends
        }
        for site in range(chain.sites - 2) if backwards else range(chain.sites - 1, 1, -1):
            self._operators[site + backwards] = self._operators[site + (not backwards)].across(
                chain.site(site, backwards),
                self.state.tensors[site],
                chain.passages[site][backwards],
                self._threads,
                self._team,
            )

    def sweep(self) -> None:
        sites = range(self.chain.sites - 1)
        with one_blas_thread():
            self._prepare()
            steps = [self._improve(site) for site in (sites if self.state.rightwards else reversed(sites))]
        self.state.sweeps += 1
        self.state.discarded = sum(discarded for _, discarded in steps)
        best = min((energies for energies, _ in steps), key=lambda energies: (-len(energies), sum(energies)))
        self.state.energy, self.state.higher_energies = best[0], tuple(best[1 : 1 + len(self.state.higher_centres)])

    def _improve(self, site: int) -> tuple[list[float], float]:
        """This site and the next. Returns their energies, and the weight discarded between them."""
        state, threads, outer = self.state, self._threads, (self._operators[site], self._operators[site + 2])
        left, right = self._enlarged_bases(site, outer[0].layout.basis, outer[1].layout.basis)
        passages = self.chain.passages[site][True], self.chain.passages[site + 1][False]
        shares: Sequence[Share | None] = None, None
        if self._team:
            layouts = OperatorLayout(left.basis, passages[0].groups), OperatorLayout(right.basis, passages[1].groups)
            shares = shares_of(layouts, self._team)
        sides = (
            outer[0].enlarged(left, passages[0], threads, shares[0]),
            outer[1].enlarged(right, passages[1], threads, shares[1]),
        )
        matrix = BondMatrix(*sides, threads)
        guesses = np.zeros((min(self._roots, len(matrix.diagonal)), len(matrix.diagonal)))
        pair, centre = state.tensors[site : site + 2], int(not state.rightwards)
        for guess, tensor in zip(guesses, (pair[centre], *state.higher_centres), strict=False):
            pair[centre] = tensor
            guess[:] = matrix.product_of(left.stacked(pair[0]), right.stacked(pair[1]))
        effort = Effort(self._steps_at(site), _SMALLEST_GAP * self.chain.unit, dense_size=0)
        energies, vectors = lowest_states(matrix, guesses, _RESIDUAL * self.chain.unit, effort=effort)
        roots = [
            {sector: block if state.rightwards else block.T for sector, block in matrix.matrices(vector).items()}
            for vector in vectors
        ]
        mixture = {sector: np.hstack([one[sector] for one in roots]) / len(roots) ** 0.5 for sector in roots[0]}
        side, partners = sides[centre], self.chain.strengths[site + 1][centre]
        kept = kept_states(
            mixture, side.reached_density(mixture, partners), states_kept(state.sweeps + 1), matrix.ranks
        )
        rests = [{sector: one[sector].T @ states for sector, states in kept.items()} for one in roots]
        behind, ahead = (left, right) if state.rightwards else (right, left)
        first, *higher = map(ahead.unstacked, rests)
        state.tensors[site + centre], state.tensors[site + 1 - centre] = behind.unstacked(kept), first
        state.higher_centres, self._operators[site + 1] = tuple(higher), side.projected(kept, threads)
        left_over = sum(float((block**2).sum()) for rest in rests for block in rest.values()) / len(rests)
        return energies.tolist(), max(1 - left_over, 0.0)

    def _steps_at(self, site: int) -> int:
        if self.state.discarded < UNCUT:
            return _LAST_STEPS
        if self.state.discarded < _LITTLE_CUT and site == self.chain.sites // 2 - 1:
            return _MIDDLE_STEPS
        return _STEPS if self.state.sweeps >= FIRST_SWEEPS else _FIRST_STEPS

    def _enlarged_bases(self, site: int, left: Basis, right: Basis) -> tuple[Enlarged, Enlarged]:
        """The side that is being cut down also gets sectors which the other lacks, or they could never spread."""
        first, second = self.chain.site(site, True), self.chain.site(site + 1, False)
        reached = first.reach(left.size_of), second.reach(right.size_of)
        wanted = reached[not self.state.rightwards] & (reached[self.state.rightwards] | self._bonds[site + 1].keys())
        return Enlarged(left, first, wanted), Enlarged(right, second, wanted)
