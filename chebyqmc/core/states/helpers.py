"""The search runs on the leading rank. The others help with its terms, which take most of its time in a real basis."""

from dataclasses import replace
from functools import cached_property
from typing import Any

from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc._kernels.sorted_moves import SortedMoves
from chebyqmc.core.hamiltonian import Hamiltonian
from chebyqmc.core.parallel import Ranks, Replicated, on_all_ranks
from chebyqmc.core.selection import Reached, Selector, sorted_moves
from chebyqmc.core.space import Bits


class Helpers(Replicated):
    def __init__(self, hamiltonian: Hamiltonian, seed: Bits, spin_flip: bool, penalty: float, ranks: Ranks) -> None:
        self._given, self._ranks = (hamiltonian, seed, spin_flip, penalty), ranks

    @property
    def ranks(self) -> Ranks:
        return self._ranks

    def selector(self, moves: SortedMoves | None) -> Selector:
        """The leader's. It may share the `moves` of another."""
        alone = self._alone(moves)
        if self._ranks.size == 1:
            return alone
        self._in_step = replace(alone, ranks=self._ranks)
        return replace(alone, apply_with_help=self._apply)

    def _alone(self, moves: SortedMoves | None) -> Selector:
        hamiltonian, _, spin_flip, _ = self._given
        elements = MatrixElements(*self._given)
        options: dict[str, Any] = {"threads": self._ranks.threads, "unit": hamiltonian.energy_unit}
        moves = moves or sorted_moves(elements, hamiltonian.orbitals)
        return Selector(elements, moves, spin_flip, spin_complete=hamiltonian.restricted, **options)

    @cached_property
    def _in_step(self) -> Selector:
        return replace(self._alone(None), ranks=self._ranks)

    @on_all_ranks
    def _apply(self, *arguments: Any) -> Reached:
        return self._in_step.apply(*arguments)
