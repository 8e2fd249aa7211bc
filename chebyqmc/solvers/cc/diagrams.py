"""The linked coupled cluster equations of any level, as a program of tensor products.

Let D_j join one cluster operator to open lines of an operator, in the way j. These commute, and by Wick's theorem

    exp(-T) H exp(T) |0> = the part of exp(sum_j D_j) H that has no open line.

A diagram is thus a block of H and a set of joins, over the factorial of each join's count. The singles are joined
first, once for all diagrams.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

from chebyqmc.core.machine import poll
from chebyqmc.solvers.cc.tensors import NO_LIMIT, Join, Limit, Shape, string_counts

_MULTIPLICATIONS_PER_MOVE = 100  # of an element into or out of a matrix, where symmetry blocks are of a usual size
_SINGLES = ((Join(1, 1, 1),), (Join(1, 1, 0),), (Join(1, 0, 1),))
_MOST_LINES_FIRST = ((2, 2), (2, 1), (1, 2), (2, 0), (0, 2), (1, 1), (1, 0), (0, 1))

Ending = tuple[int, tuple[Join, ...]]  # the level of a residual, and the joins that are still to come
Steps = tuple[tuple[Join, ...], ...]  # each is a sum of joins


class Term(NamedTuple):
    factor: float
    source: int  # an earlier node
    join: Join | None  # None adds the source itself


class Node(NamedTuple):
    """A sum of terms. Without any, it is a block of the Hamiltonian."""

    shape: Shape
    limit: Limit
    terms: tuple[Term, ...]


class SideSize(NamedTuple):
    """Of the holes or of the particles."""

    orbitals: int
    active: int


class Program:
    """`results` names the node of the energy and of each residual. A residual that must vanish has None."""

    results: list[int | None]

    def __init__(self) -> None:
        self._numbers: dict[Node, int] = {}
        self._transformed = cache(self._transform)

    @property
    def nodes(self) -> list[Node]:
        """In the order of their evaluation."""
        return list(self._numbers)

    def _transform(self, shape: Shape, steps: Steps, times: int = 0) -> int | None:
        """A block of H after exp(D) for each of the steps, with exp(D) = 1 + D (1 + D / 2)."""
        if min(shape) < 0 or max(shape[2:]) > 2:
            return None
        if not steps:
            return self._number(shape, NO_LIMIT, ()) if _is_block(shape) else None
        before = self._transformed(shape, steps[:-1])
        terms = [] if before is None else [Term(1.0, before, None)]
        for join in steps[-1]:
            if (source := self._transformed(join.before(shape), steps, times + 1)) is not None:
                terms.append(Term(1 / (times + 1), source, join))
        return self._sum_of(shape, NO_LIMIT, terms).source if terms else None

    def _sum_of(self, shape: Shape, limit: Limit, terms: list[Term]) -> Term:
        if len(terms) == 1 and terms[0].join is None:
            return terms[0]
        return Term(1.0, self._number(shape, limit, tuple(terms)), None)

    def _number(self, shape: Shape, limit: Limit, terms: tuple[Term, ...]) -> int:
        return self._numbers.setdefault(Node(shape, limit.on(shape), terms), len(self._numbers))


class ElementProgram(Program):
    """For single elements, up to two levels beyond the amplitudes. The joins of all levels are taken together.

    `couplings` names the nodes of H times a vector, which takes the place of T.
    """

    def __init__(self, highest_level: int) -> None:
        super().__init__()
        levels, shapes = range(2, highest_level + 1), [Shape(level, level) for level in range(highest_level + 3)]
        steps = (*_SINGLES, *(tuple(Join(level, *lines) for level in levels) for lines in _MOST_LINES_FIRST))
        self.results = [self._transformed(shape, steps) for shape in shapes]
        self.couplings = [self._couplings(shape, highest_level) for shape in shapes]

    def _couplings(self, shape: Shape, highest_level: int) -> int:
        joins = [Join(*numbers) for numbers in product(range(highest_level + 1), range(3), range(3))]
        blocks = {join: join.before(shape) for join in joins if min(join.gained) >= 0}
        terms = (Term(1.0, self._number(one, NO_LIMIT, ()), join) for join, one in blocks.items() if any(one) and _is_block(one))
        return self._number(shape, NO_LIMIT, tuple(terms))


class TensorProgram(Program):
    """For whole residuals, each within the limit of its level, counted from 0.

    The joins of a diagram are put in their cheapest order, and diagrams that end in the same joins share those, as in
    Horner's rule. `cost` counts elements moved, without regard to symmetry.
    """

    def __init__(self, limits: Sequence[Limit], particles: SideSize, holes: SideSize) -> None:
        super().__init__()
        self._limits, self._sides, self.cost = limits, (particles, holes), 0.0
        self._blocks: dict[Ending, tuple[float, Shape]] = {}
        self._joins_before: dict[Ending, list[Join]] = {}
        self._costs = cache(self._cost_of)
        for shape, joins in sorted(_diagrams(len(limits) - 1), key=lambda diagram: len(diagram[1])):
            self._place(shape, joins)
        self.results = [self._sum(Shape(level, level), (level, ())).source for level in range(len(limits))]

    def _place(self, shape: Shape, joins: tuple[Join, ...]) -> None:
        poll()
        level = shape.particles + sum(join.level - join.particles for join in joins)
        costs = {order: self._added_cost(shape, (level, order)) for order in dict.fromkeys(permutations(joins))}
        order = min(costs, key=costs.__getitem__)
        self.cost += costs[order]
        self._blocks[level, order] = 1 / math.prod(map(math.factorial, Counter(joins).values())), shape
        for step, join in enumerate(order):
            known = self._joins_before.setdefault((level, order[step + 1 :]), [])
            known += [join] * (join not in known)

    def _added_cost(self, shape: Shape, ending: Ending) -> float:
        (level, order), cost = ending, 0.0
        for step, join in enumerate(order):
            own, shape = self._costs(shape, join, level)
            cost += own * (join not in self._joins_before.get((level, order[step + 1 :]), ()))
        return cost

    def _cost_of(self, shape: Shape, join: Join, level: int) -> tuple[float, Shape]:
        after = join.after(shape)
        lengths = zip(shape[:2], after[2:], join[1:], join.gained[:2], strict=True)
        sides = zip(self._sides, lengths, self._limits[level], self._limits[join.level], strict=True)
        *moves, multiplications = (one * other for one, other in zip(*(_work(*side) for side in sides), strict=True))
        return sum(moves) + multiplications / _MULTIPLICATIONS_PER_MOVE, after

    def _sum(self, shape: Shape, ending: Ending) -> Term:
        """All that is waiting for the joins of `ending`."""
        level, order = ending
        terms = []
        if ending in self._blocks and (block := self._transformed(shape, _SINGLES)) is not None:
            terms.append(Term(self._blocks[ending][0], block, None))
        for join in self._joins_before.get(ending, ()):
            terms.append(self._sum(join.before(shape), (level, (join, *order)))._replace(join=join))
        return self._sum_of(shape, self._limits[level], terms)


@cache
def _work(side: SideSize, lengths: tuple[int, ...], in_result: int, in_cluster: int) -> tuple[int, int, int, int]:
    """One side's share of the three matrices of a product, and of its multiplications."""
    created, still_open, summed, gained = lengths
    opened, moved = math.comb(side.orbitals, still_open), [0, 0, 0]
    for inactive, columns in enumerate(string_counts(*side, gained, min(in_result, in_cluster))):
        rows = opened * sum(string_counts(*side, created, in_result - inactive))
        inner = sum(string_counts(*side, summed, in_cluster - inactive))
        moved = [moved[0] + inner * columns, moved[1] + rows * columns, moved[2] + rows * inner * columns]
    left = opened * sum(string_counts(*side, created, in_result)) * math.comb(side.orbitals, summed)
    return left, moved[0], moved[1], moved[2]


def _is_block(shape: Shape) -> bool:
    """Of the normal-ordered Hamiltonian, or else the energy."""
    return min(shape) >= 0 and shape.particles + shape.open_holes == shape.holes + shape.open_particles <= 2


def _diagrams(truncation: int) -> Iterator[tuple[Shape, tuple[Join, ...]]]:
    """Each block of H with each set of joins, of doubles and higher, that closes its lines within the truncation."""
    kinds = [Join(*numbers) for numbers in product(range(2, truncation + 1), range(3), range(3)) if any(numbers[1:])]

    def closings(shape: Shape, first: int) -> Iterator[tuple[Join, ...]]:
        if not any(shape[2:]):
            yield ()
            return
        for number, join in enumerate(kinds[first:], first):
            if join.particles <= shape.open_particles and join.holes <= shape.open_holes:
                after = join.after(shape)
                if max(after[:2]) <= truncation:
                    yield from ((join, *rest) for rest in closings(after, number))

    for shape in filter(_is_block, (Shape(*lengths) for lengths in product(range(3), repeat=4))):
        if max(shape[:2]) <= truncation:
            yield from ((shape, joins) for joins in closings(shape, 0))
