"""The linked coupled cluster equations of any level, as a program of tensor products.

Let D_j join one cluster operator to open lines of an operator, in the way j. These commute, and by Wick's theorem

    exp(-T) H exp(T) |0> = the part of exp(sum_j D_j) H that has no open line.

A diagram is thus a block of H and a set of joins, over the factorial of each join's count. The singles are joined
first, once for all diagrams but the ladder of CCSD.
"""

import math
from collections import Counter
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import permutations, product
from typing import NamedTuple

from chebyqmc.core.machine import poll
from chebyqmc.solvers.cc.tensors import ANY, NO_LIMIT, Join, Limit, Shape, string_counts

_MULTIPLICATIONS_PER_MOVE = 100  # of an element into or out of a matrix, where symmetry blocks are of a usual size
_SINGLES = ((Join(1, 1, 1),), (Join(1, 1, 0),), (Join(1, 0, 1),))
_LADDER, _OF_CCSD = Shape(2, 0, 2, 0), 3  # the block with four particles, and the levels of that program
_MOST_LINES_FIRST = ((2, 2), (2, 1), (1, 2), (2, 0), (0, 2), (1, 1), (1, 0), (0, 1))

Ending = tuple[int, tuple["_Step", ...]]  # the level of a residual, and the steps that are still to come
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


class _Step(NamedTuple):
    """A join, with the tensor that it is applied to."""

    shape: Shape
    limit: Limit
    join: Join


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
        terms = (
            Term(1.0, self._number(one, NO_LIMIT, ()), join)
            for join, one in blocks.items()
            if any(one) and _is_block(one)
        )
        return self._number(shape, NO_LIMIT, tuple(terms))


class TriplesProgram(Program):
    """For the residual of the triples while those are zero. It stops one join short, so that it makes no triple.

    `results` names the nodes that wait for one particle line of T2, and for one hole line.
    """

    LAST_JOINS = (Join(2, 1, 0), Join(2, 0, 1))

    def __init__(self) -> None:
        super().__init__()
        terms: dict[Join, list[Term]] = {last: [] for last in self.LAST_JOINS}
        for shape, joins in _diagrams(3):
            level = shape.particles + sum(join.gained.particles for join in joins)
            if level == 3 and {join.level for join in joins} == {2}:
                last = next(join for join in self.LAST_JOINS if join in joins)
                other = next((join for join in joins if join != last), None)
                if (block := self._transformed(shape, _SINGLES)) is not None:
                    terms[last] += [Term(1.0, block, other)]
        self.results = [
            self._sum_of(last.before(Shape(3, 3)), NO_LIMIT, sorted(own, key=lambda term: bool(term.join))).source
            for last, own in terms.items()
        ]


class TensorProgram(Program):
    """For whole residuals, each within the limit of its level, counted from 0.

    The joins of a diagram are put in their cheapest order, and diagrams that end in the same joins share those, as in
    Horner's rule. Under a limit the best order depends on which cluster operator brings the inactive particles, so the
    diagram is split by that. `cost` counts elements moved, without regard to symmetry.
    """

    def __init__(self, limits: Sequence[Limit], particles: SideSize, holes: SideSize) -> None:
        super().__init__()
        self._limits, self._sides, self.cost = limits, (particles, holes), 0.0
        self._blocks: dict[Ending, list[Term]] = {}
        self._steps_before: dict[Ending, list[_Step]] = {}
        self._costs = cache(self._cost_of)
        for shape, joins in sorted(_diagrams(len(limits) - 1), key=lambda diagram: len(diagram[1])):
            poll()
            level = shape.particles + sum(join.gained.particles for join in joins)
            if shape == _LADDER and len(limits) == _OF_CCSD:  # its singles come last, so its v^4 elements are only read
                for count in range(3):
                    with_singles = joins + (Join(1, 0, 1),) * count
                    self._add(level, Shape(2 - count, 0, 2, count), with_singles, ())
            else:
                self._add(level, shape, joins, _SINGLES)
        self.results = [self._sum(Shape(level, level), limit, (level, ())).source for level, limit in enumerate(limits)]

    def _add(self, level: int, shape: Shape, joins: tuple[Join, ...], singles: Steps) -> None:
        for own in self._split(level, joins):
            self._place(level, shape, own, singles)

    def _split(self, level: int, joins: tuple[Join, ...]) -> list[tuple[Join, ...]]:
        if (most := self._limits[level].particles) >= level:
            return [joins]
        active = self._sides[0].active
        choices = [
            [join._replace(inactive=count) for count in range(max(length - active, 0), min(length, most) + 1)]
            for join, length in ((join, join.gained.particles) for join in joins)
        ]
        return sorted({tuple(sorted(own)) for own in product(*choices) if sum(join.inactive for join in own) <= most})

    def _place(self, level: int, shape: Shape, joins: tuple[Join, ...], singles: Steps) -> None:
        orders = [self._steps(level, shape, order) for order in dict.fromkeys(permutations(joins))]
        cost, steps = min((self._added_cost(level, steps), steps) for steps in orders)
        self.cost += cost
        if (block := self._transformed(shape, singles)) is not None:
            factor = 1 / math.prod(map(math.factorial, Counter(joins).values()))
            self._blocks[level, steps] = [Term(factor, block, None)]
        for number, step in enumerate(steps):
            known = self._steps_before.setdefault((level, steps[number + 1 :]), [])
            known += [step] * (step not in known)

    def _steps(self, level: int, shape: Shape, order: tuple[Join, ...]) -> tuple[_Step, ...]:
        """A tensor holds no more inactive particles than it has been given, and than leave room for those to come."""
        whole, steps = self._limits[level], []
        most = min(shape.particles, whole.particles - sum(max(join.inactive, 0) for join in order))
        for join in order:
            steps.append(_Step(shape, NO_LIMIT if _is_block(shape) else Limit(most, whole.holes), join))
            shape, most = join.after(shape), most + (join.gained.particles if join.inactive == ANY else join.inactive)
        return tuple(steps)

    def _added_cost(self, level: int, steps: tuple[_Step, ...]) -> float:
        limits = [*(step.limit for step in steps[1:]), self._limits[level]]
        return sum(
            self._costs(step, limits[number])
            for number, step in enumerate(steps)
            if step not in self._steps_before.get((level, steps[number + 1 :]), ())
        )

    def _cost_of(self, step: _Step, limit_after: Limit) -> float:
        shape, limit, join = step
        lengths = zip(shape[:2], join.after(shape)[2:], join[1:3], join.gained[:2], strict=True)
        limits = zip(limit, limit_after, self._limits[join.level], strict=True)
        sides = map(_work, self._sides, lengths, limits, (join.inactive, ANY))
        *moves, multiplications = (one * other for one, other in zip(*sides, strict=True))
        return sum(moves) + multiplications / _MULTIPLICATIONS_PER_MOVE

    def _sum(self, shape: Shape, limit: Limit, ending: Ending) -> Term:
        """All that is waiting for the steps of `ending`."""
        (level, later), terms = ending, list(self._blocks.get(ending, ()))
        for step in self._steps_before.get(ending, ()):
            terms.append(self._sum(step.shape, step.limit, (level, (step, *later)))._replace(join=step.join))
        return self._sum_of(shape, limit, terms)


@cache
def _work(side: SideSize, lengths: tuple[int, ...], limits: tuple[int, ...], taken: int) -> tuple[int, ...]:
    """One side's share of the three matrices of a product, and of its multiplications."""
    (created, still_open, summed, gained), (in_source, in_result, in_cluster) = lengths, limits
    opened = math.comb(side.orbitals, still_open)
    work: tuple[int, ...] = (0, 0, 0, 0)
    for inactive, columns in enumerate(string_counts(*side, gained, min(in_result, in_cluster))):
        if columns and taken in (ANY, inactive):
            rows = opened * sum(string_counts(*side, created, min(in_source, in_result - inactive)))
            inner = sum(string_counts(*side, summed, in_cluster - inactive))
            sums = inner * columns, rows * columns, rows * inner * columns
            work = (max(work[0], rows * inner), *(one + other for one, other in zip(work[1:], sums, strict=True)))
    return work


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
