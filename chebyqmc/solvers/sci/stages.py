"""One stage after another, each a selected CI of three times the size, with its sampled second-order energy.

Their sizes do not depend on the target, so a run that goes on repeats a longer one. The selection is that of Holmes,
Tubman and Umrigar, J. Chem. Theory Comput. 12, 3674 (2016), and the semistochastic second order follows Sharma et al.,
J. Chem. Theory Comput. 13, 1595 (2017).
"""

import math
from dataclasses import replace

import numpy as np

from chebyqmc._kernels.sorted_moves import SortedMoves
from chebyqmc.core.analysis import of_state
from chebyqmc.core.hamiltonian import Determinant
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.selection import (
    LOOSEST_RESIDUAL,
    SecondOrder,
    Selection,
    Selector,
    Solved,
    State,
    aligned,
    residual_for,
    stored_s_squared,
    stored_vector,
)
from chebyqmc.core.space import (
    Bits,
    Floats,
    Problem,
    determinant_of,
    sector_size,
)
from chebyqmc.core.states import (
    Demands,
    Whole,
    has_spin,
    is_level,
    kind_of,
    lowest_of_whole,
    spin_mixing,
    spin_of,
    stored_sector,
)
from chebyqmc.solvers.history import Row

FIRST_SIZE, GROWTH = 300, 3
_SMALL_SECTOR = 5000  # determinants: it is diagonalised at once
_SAME_STATE = 0.7  # the overlap of the first stage with the state of the search, or it is made as large as that
_NEARLY_WHOLE = 3  # a sector within this factor of the next size is taken whole, and then needs no second order
_MOST_STRINGS = 3e6
_AFTER_A_DEAD_END = 1e6  # determinants: a sector of this size is taken whole, once a selection can grow no further
_WHOLE_RESIDUAL, _TIGHTER, _TIGHTEST_RESIDUAL = 3e-5, 20, 1e-8  # in the unit
_FEWEST_TERMS, _TERMS_PER_ROOT_OF_SIZE, _TERMS_PER_DETERMINANT = 4e5, 1.3e4, (20, 100)  # the last: fewest and most
_NOISE_SHARE, _MOST_RAISE = 0.007, 2.5  # of the second-order energy; and on the terms, where the noise is more
_WORTH_REPEATING = 1.4  # times that share
_FOR_DENSITIES = 0.03  # on the residuals: an energy errs by their square over a gap, and a density matrix in proportion
_NEAR_OTHERS = 0.1  # the same, while a guard makes that gap small
_NOTHING = 1e-7  # in the unit, of second-order energy
_PLUNGE = 8  # the second-order energy usually falls by a factor of 2 or 3 in a stage
_STAGES_EXTRAPOLATED = 3

_OF_EACH_STATE = (
    *("variational_energy", "second_order", "second_order_error", "first_order_weight", "residual"),
    *("s_squared", "spin_mixing", "open_shell_states"),
)


class Stages:
    """`selections` ends with the last stage, whose row is `last`, or holds the first guess.

    Earlier ones serve the densities. Each state keeps its `place` among the columns, even if the energies cross. Any
    beyond the `count` asked for are guards, and are dropped once they are clearly higher. Without `demands` a whole
    sector is not searched, and the states are only followed.
    """

    def __init__(
        self,
        problem: Problem,
        selections: list[Solved],
        seed: int,
        ranks: Ranks | None = None,
        last: Row | None = None,
        *,
        count: int = 1,
        demands: Demands | None = None,
        density: int | None = None,
    ) -> None:
        self.problem, self.selections, self.last, self.density = problem, selections, last, density
        self.seed, self._count, self.demands, self._kept = seed, count, demands, problem.reference[None]
        self._carried = sum(of_state("residual", k) in last for k in range(len(last))) if last else len(self.vectors)
        self.places = [k for k in range(self._carried) if not last or math.isfinite(last[of_state("residual", k)])]
        hamiltonian, self._member = problem.hamiltonian, determinant_of(problem.reference)
        moves, self.ranks = SortedMoves(problem.elements, hamiltonian.orbitals**2), ranks or Ranks()
        self._selector = Selector(
            problem.elements,
            moves,
            problem.spin_flip,
            follow=True,
            threads=self.ranks.threads,
            unit=hamiltonian.energy_unit,
            ranks=self.ranks,
        )
        self.sector = sector_size(hamiltonian, self._member, problem.spin_flip)
        self._can_list = max(math.comb(hamiltonian.orbitals, count) for count in self._member.electrons) < _MOST_STRINGS
        self._take_stock()

    @property
    def dets(self) -> Bits:
        return self.selections[-1].dets

    @property
    def vectors(self) -> Floats:
        return self.selections[-1].vectors

    @property
    def columns(self) -> list[str]:
        own = (of_state(name, place) for place in range(self._carried) for name in _OF_EACH_STATE)
        return ["states", "matrix_entries", "is_whole", *own]

    def _take_stock(self) -> None:
        """The last stage's `states`, and the numbers of those that are `going_on`, lowest first."""
        solved, problem, last = self.selections[-1], self.problem, self.last or {}
        self.states = [
            State.of_vector(
                *(solved.dets, vector, problem.spin_flip, problem.reference_energy + float(energy)),
                *(last.get(of_state(name, place), 0.0) for name in ("second_order", "first_order_weight")),
            )
            for place, vector, energy in zip(self.places, solved.vectors, solved.energies, strict=True)
        ]
        self.going_on = sorted(range(len(self.states)), key=lambda root: self.states[root].estimate * bool(last))
        highest, size = self.states[self.going_on[: self._count][-1]], len(solved.dets) / len(self.states)
        self.going_on[self._count :] = [
            root
            for root in self.going_on[self._count :]
            if not last or is_level(self.states[root], highest, problem.hamiltonian, size)
        ]

    @property
    def leaders(self) -> list[Determinant]:
        """Of the states that go on."""
        return list(dict.fromkeys(determinant_of(self.states[root].leader) for root in self.going_on))

    @property
    def sectors(self) -> dict[tuple[int, int], Determinant]:
        """Of the reference and of the states that go on, each with a determinant."""
        others = self.leaders if self._carried > 1 else []
        return {self.problem.hamiltonian.sector(member): member for member in (*others, self._member)}

    @property
    def next_size(self) -> int:
        size = FIRST_SIZE * len(self.going_on) * GROWTH ** (int(self.last["iteration"]) if self.last else 0)
        # Cut down to fewer determinants than the search had, several states could lose their order.
        if self._carried > 1 or (self.last and GROWTH * len(self.dets) > 2 * size):
            size = max(size, (GROWTH if self.last else 1) * len(self.dets) * len(self.going_on) // len(self.states))
        elif not self.last and len(self.dets) > 2 * GROWTH * size:  # no extrapolation may know less than the search
            size = len(self.dets) // GROWTH
        within_reach = max(_NEARLY_WHOLE * size, _SMALL_SECTOR, size)
        if self.last and self._is_closed:
            within_reach = max(within_reach, _AFTER_A_DEAD_END, self.last["states"])
        return round(self.sector) if self._can_list and self.sector <= within_reach else size

    @property
    def can_take_whole(self) -> bool:
        """Whether a dead end will be followed by the whole sector."""
        return self._can_list and self.sector <= _AFTER_A_DEAD_END

    @property
    def is_at_dead_end(self) -> bool:
        """The states cannot leave a part of the sector, and the next stage will look at all of it."""
        is_part = (self.last or {}).get("is_whole") == 0
        return is_part and self._is_closed and self._can_list and self.next_size == round(self.sector)

    @property
    def _is_closed(self) -> bool:
        return all(abs(self.states[root].second_order) < _NOTHING * self._selector.unit for root in self.going_on)

    def s_squared(self, place: int) -> float | None:
        return self.last[of_state("s_squared", place)] if self.last and self.problem.hamiltonian.restricted else None

    def advance(self) -> Row:
        number, size = int(self.last["iteration"]) + 1 if self.last else 1, self.next_size
        is_whole, roots, unresolved = self._can_list and size == round(self.sector), sorted(self.going_on), 0.0
        earlier = [Solved(one.dets, one.vectors[roots], one.energies[roots]) for one in self.selections]
        if is_whole:
            selection, unresolved = self._diagonalise_whole(earlier[-1])
        else:
            selection = aligned(self._select(earlier[-1], size), earlier[-1])
        second_orders = [
            SecondOrder(0.0, 0.0, 0.0) if is_whole else self._second_order(selection, number, root)
            for root in range(len(selection.vectors))
        ]
        if not is_whole and (tighter := self._tightened(selection, second_orders)):
            selection = tighter
            second_orders = [self._second_order(selection, number, root) for root in range(len(second_orders))]
        places = [self.places[root] for root in roots][: len(selection.vectors)]
        row: Row = dict.fromkeys(self.columns, math.nan)
        row |= {"iteration": number, "states": len(selection), "matrix_entries": selection.matrix.entries}
        row["is_whole"] = math.nan if self.demands is None and is_whole else float(is_whole)
        for root, (energy, vector) in enumerate(zip(selection.energies.tolist(), selection.vectors, strict=True)):
            state = State.of_vector(selection.dets, vector, self.problem.spin_flip, energy)
            spin_squared = math.nan
            if self.problem.hamiltonian.restricted:
                spin_squared = stored_s_squared(selection.dets, vector, self.problem.spin_flip, self.ranks)
            cells = (
                *(self.problem.reference_energy + energy, *second_orders[root]),
                max(float(np.linalg.norm(selection.matrix.multiply(vector) - energy * vector)), unresolved),
                *(spin_squared, spin_mixing(spin_squared, self.problem.electrons, self.problem.spin_flip)),
                state.open_shell_states,
            )
            row |= {of_state(name, places[root]): cell for name, cell in zip(_OF_EACH_STATE, cells, strict=True)}
        earlier = earlier[1 - _STAGES_EXTRAPOLATED :] if self.density and self.last and not is_whole else []
        self.selections = [*earlier, Solved(selection.dets, selection.vectors, selection.energies)]
        self.places, self.last = places, row
        self._take_stock()
        return row

    def _cells(self, name: str) -> Floats:
        """Of the states that go on."""
        assert self.last is not None
        return np.array([self.last[of_state(name, self.places[root])] for root in self.going_on])

    def _with_residual(self, selector: Selector, residual: float) -> Selector:
        return replace(selector, residual=max(residual * (_FOR_DENSITIES if self.density else 1), _TIGHTEST_RESIDUAL))

    def _following(self) -> Selector:
        """Whole configurations keep the spin pure. A lone state of a higher spin than Ms suggests is left free to give
        way, since a small selection favours it."""
        hamiltonian, selector = self.problem.hamiltonian, self._selector
        states = [self.states[root] for root in sorted(self.going_on)]
        if len(states) > 1:
            kinds = [kind_of(hamiltonian, state) for state in states]
            selector = replace(selector, spin_complete=hamiltonian.restricted, kinds=kinds)
        elif hamiltonian.restricted:
            spin_squared = self._cells("s_squared")[0] if self.last else states[0].s_squared
            selector = replace(selector, spin_complete=has_spin(spin_squared, spin_of(self._member.electrons)))
        return selector

    def _select(self, before: Solved, size: int) -> Selection:
        selector, states = self._following(), self.going_on
        if self.last is None:
            first = selector.begin(
                before.dets, before.vectors, size // GROWTH if len(states) == 1 else size, self._kept
            )
            selector, grown = self._with_residual(selector, LOOSEST_RESIDUAL), selector.grow_to(first, size, self._kept)
            stage = selector.grow(grown, size, self._kept)
            is_lost = len(before) > size and abs(before.on(stage.dets)[0] @ stage.vectors[0]) < _SAME_STATE
            return selector.grow(before, len(before), self._kept) if is_lost else stage
        residual = residual_for(abs(self._cells("second_order")).min() / selector.unit)
        residual *= _NEAR_OTHERS if len(states) > self._count else 1
        return self._with_residual(selector, residual).grow(before, size, self._kept)

    def _tightened(self, selection: Selection, second_orders: list[SecondOrder]) -> Selection | None:
        """The residual was chosen for the stage before. It is too large if the second-order energy has plunged."""
        missing = min(abs(one.energy) for one in second_orders)
        if not self.last or _PLUNGE * missing > abs(self._cells("second_order")).min():
            return None
        selector = self._with_residual(self._following(), _NEAR_OTHERS * residual_for(missing / self._selector.unit))
        return aligned(selector.diagonalise(selection.dets, selection.vectors), selection)

    def _diagonalise_whole(self, before: Solved) -> Whole:
        """Each further stage only tightens the eigenvectors."""
        hamiltonian = self.problem.hamiltonian
        dets = stored_sector(self._selector, hamiltonian, self.sectors.values())
        residual = _WHOLE_RESIDUAL if len(dets) > _SMALL_SECTOR else _TIGHTEST_RESIDUAL
        selector = self._with_residual(self._selector, residual)
        if self.last and self.last["states"] >= len(dets):
            tighter = self._cells("residual").max() / (_TIGHTER * selector.unit)
            selector = replace(selector, residual=max(min(tighter, residual), _TIGHTEST_RESIDUAL))
        if self.demands is not None:
            demands = self.demands
            if len(self.sectors) > 1:  # the run may go to another sector only for a state of no higher spin
                spin, own = kind_of(hamiltonian, self.states[0]).multiplicity, hamiltonian.sector(self._member)
                demands = replace(
                    demands, further=lambda state: (kind := kind_of(hamiltonian, state))[:2] == own or kind[2] <= spin
                )
            whole = lowest_of_whole(selector, hamiltonian, dets, before.on(dets), self._count, demands)
            if len(whole.selection.energies) == self._count:
                return whole
            self.demands = None
        return Whole(aligned(selector.diagonalise(dets, before.on(dets)), before), 0.0)

    def _second_order(self, selection: Selection, number: int, state: int) -> SecondOrder:
        """Its relative noise goes as sqrt(size) / terms. A sample that is too noisy gives way to a larger one."""
        roots = len(selection.vectors)
        size, step = len(selection) / roots, 2 * (number * roots + state)
        terms = max(size * float(np.clip(_TERMS_PER_ROOT_OF_SIZE / size**0.5, *_TERMS_PER_DETERMINANT)), _FEWEST_TERMS)
        sample = self._selector.second_order(selection, terms, self.seed, step, state)
        excess = sample.error / max(_NOISE_SHARE * abs(sample.energy), 1e-7 * self._selector.unit)
        if excess < _WORTH_REPEATING:
            return sample
        return self._selector.second_order(selection, terms * min(excess, _MOST_RAISE), self.seed, step + 1, state)


def first_guess(problem: Problem, lowest: State | None) -> Solved:
    """The sector's `lowest` state and its companions, if they have the symmetry wanted, and else the reference."""
    if lowest is None:
        return Solved(problem.reference[None], np.ones((1, 1)), np.zeros(1))
    energies = np.array([state.energy for state in lowest.states]) - problem.reference_energy
    return Solved(*stored_vector(problem, lowest), energies)
