"""CCSD, and the energy that the triples add in their first iteration. They are made in batches, and never held:

    E = -sum R^2 / gap,    R[abc, ijk] = P(a/bc) P(i/jk) (sum_e t[ea, jk] W[bc, i; e] + sum_m W[a, jk; m] t[bc, mi])

R is the moment of Kowalski and Piecuch, J. Chem. Phys. 113, 18 (2000), and W holds the singles and the doubles.
"""

from collections.abc import Sequence
from typing import Any

import numpy as np

from chebyqmc._kernels.triple_batches import TripleBatches
from chebyqmc.core.hamiltonian import minus, plus, twice_ms
from chebyqmc.core.machine import announce, require_memory
from chebyqmc.core.parallel import on_all_ranks
from chebyqmc.core.space import Integers
from chebyqmc.solvers.cc.amplitudes import SMALLEST_GAP, energies_by_bit
from chebyqmc.solvers.cc.diagrams import TriplesProgram
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.error_model import is_converged
from chebyqmc.solvers.cc.solver import Contraction
from chebyqmc.solvers.cc.tensors import Shape, Values, starts_of_runs
from chebyqmc.solvers.cc.tensors.strings import Side
from chebyqmc.solvers.history import Row

_TRIPLES = Shape(3, 3)
_AT_ONCE = 1 << 14  # matrices, in one call of the kernel
_PARTINGS = ((0, 1, 2, 1), (1, 0, 2, -1), (2, 0, 1, 1))  # of i < j < k into one hole and a pair, with the sign


class BatchedTriples(Contraction):
    """Its task is CCSD. Its table is that of CCSDT, up to the first iteration of the triples."""

    name = "first triples"

    @on_all_ranks
    def go_on_from(self, solver: Contraction) -> None:
        """In the place of `plan`, with the CCSD of another solver on the same task."""
        self.iteration = solver.iteration

    @on_all_ranks
    def step(self) -> Row:
        frame = self.history.frame().assign(stage=1)
        if not (self.has_result and is_converged(frame, self._level_error or np.inf)):
            return super().step() | {"stage": 0}
        announce("the first triples")
        last = self.history.last
        added = first_triples(self.iteration.equations, self.iteration.clusters(), self.task.threads)
        energies = {name: last[name] + added for name in ("trial_numerator", "trial_energy")}
        return last | energies | {"stage": 1, "truncation": 3, "lower_energy": last["trial_energy"]}


def first_triples(equations: Equations, clusters: Sequence[Values], threads: int = 1) -> float:
    layouts = equations.layouts
    if min(len(layouts.holes), len(layouts.particles)) < _TRIPLES.holes:
        return 0.0
    factors, strings = (
        _Factors(equations, equations.on_every_rank(clusters), threads),
        layouts.holes.strings(_TRIPLES.holes),
    )
    triples = strings.members[twice_ms(strings.charges) > 0 if layouts.spin_flip else slice(None)].astype(np.int64)
    lost = energies_by_bit(equations.problem)[layouts.holes.bits][triples].sum(axis=1).astype(np.float32)
    room = max(int(factors.sizes(charge).sum()) for charge in np.unique(strings.charges))
    require_memory(4.0 * threads * room, "a batch of triples")
    rooms, step = np.empty((threads, room + 1), np.float32), max(_AT_ONCE // len(factors.particles.starts), threads)
    ranks, sums = equations.division.ranks, np.zeros(len(triples))
    ours = np.arange(ranks.rank, len(triples), ranks.size)
    for own in (ours[first : first + step] for first in range(0, len(ours), step)):
        sums[own] = factors.kernel.sums(factors.matrices(triples[own]), lost[own], rooms)
    return -float(ranks.merge(sums).sum()) * (1 + layouts.spin_flip)


class _Classes:
    """Runs of orbitals or of strings that have one charge."""

    def __init__(self, charges: Integers) -> None:
        self.starts = starts_of_runs(charges)
        self.charges, self.sizes = charges[self.starts], np.diff(self.starts, append=len(charges))
        self._order = np.argsort(self.charges)

    def find(self, charges: Integers) -> tuple[Integers, Integers]:
        """The number of each class, and its size, which is 0 if there is none."""
        found = self._order[np.searchsorted(self.charges[self._order], charges) % len(self._order)]
        return found, self.sizes[found] * (self.charges[found] == charges)


class _Factors:
    """The two tensors W and the doubles, laid out so that every factor of the kernel's products is contiguous."""

    def __init__(self, equations: Equations, clusters: Sequence[Values], threads: int) -> None:
        self._layouts, self._doubles = layouts, doubles = equations.layouts, equations.layout(2)
        self.particles, self._holes = _Classes(layouts.particles.charges), _Classes(layouts.holes.charges)
        pairs, program = layouts.particles.strings(2), TriplesProgram()
        self._pairs, self._hole_numbers = _Classes(pairs.charges), _pair_numbers(layouts.holes)
        values = equations.run(program.nodes, set(program.results), clusters, threads)
        shapes = [join.before(_TRIPLES) for join in program.LAST_JOINS]
        self._of_particles, of_holes = (layouts.of(shape) for shape in shapes)
        with_particle, with_hole = (
            equations.division.whole(layouts.of(shape), values[number])
            for shape, number in zip(shapes, program.results, strict=True)
            if number is not None
        )
        signs = [join.sign(shape) for join, shape in zip(program.LAST_JOINS, shapes, strict=True)]

        count, holes = len(layouts.particles), len(layouts.holes)
        require_memory(2.0 * holes**2 * count * (count + holes), "the factors of the triples")
        left = np.zeros((holes * (holes - 1) // 2, count + holes, count), np.float32)
        for charge, block in doubles.parts(clusters[1]):
            rows, (e, a) = doubles.holes.strings(charge)[0], pairs.members[doubles.particles.strings(charge)[0]].T
            left[rows[:, None], e, a], left[rows[:, None], a, e] = signs[0] * block, -signs[0] * block
        for charge, block in of_holes.parts(with_hole):
            (rows, m), a = of_holes.holes.strings(charge), of_holes.particles.strings(charge)[0]
            lines = count + layouts.holes.strings(1).members[m].astype(int)
            left[rows[:, None], lines, layouts.particles.strings(1).members[a, 0]] = signs[1] * block

        # t[bc, mi], with a row for each i and m in turn
        widths = self._pairs.find(plus(layouts.holes.charges[:, None], layouts.holes.charges))[1]
        self._row_starts = (np.cumsum(widths) - widths.ravel()).reshape(widths.shape)
        right = np.zeros(widths.sum() + 1, np.float32)
        for i, m in zip(*np.nonzero(widths * ~np.eye(holes, dtype=bool)), strict=True):
            row = clusters[1][doubles.row_start[0, self._hole_numbers[i, m]] :][: widths[i, m]]
            right[self._row_starts[i, m] :][: len(row)] = row if m < i else -row

        self.kernel = TripleBatches(
            np.append(self.particles.starts, count),
            pairs.members.astype(np.int32),
            _pair_numbers(layouts.particles),
            left,
            with_particle if len(with_particle) else right,
            right,
            energies_by_bit(equations.problem)[layouts.particles.bits].astype(np.float32),
            SMALLEST_GAP,
        )

    def sizes(self, charges: Integers) -> Integers:
        """Of the matrix of each class, for holes of these charges."""
        return self.particles.sizes * self._pairs.find(minus(charges, self.particles.charges))[1]

    def matrices(self, triples: Integers) -> Integers:
        """[triple, class]: the members of the kernel's Matrix."""
        layouts, particles, charges = self._layouts, self.particles, self._layouts.holes.charges[triples]
        total = plus(plus(charges[:, :1], charges[:, 1:2]), charges[:, 2:])
        (pair_class, width), sizes = self._pairs.find(minus(total, particles.charges)), self.sizes(total)
        first_pair = self._pairs.starts[pair_class]
        members: list[Any] = [np.cumsum(sizes, axis=1) - sizes, width, first_pair]
        hole_strings, particle_strings = (
            np.argsort(side.strings(1).members[:, 0]) for side in (layouts.holes, layouts.particles)
        )
        for *places, sign in _PARTINGS:
            (i, j, k), line_charge = (
                triples.T[places, :, None],
                minus(minus(total, charges[:, places[:1]]), particles.charges),
            )
            (e, of_e), (m, of_m) = particles.find(line_charge), self._holes.find(line_charge)
            e, m, pair = particles.starts[e], self._holes.starts[m], self._hole_numbers[j, k]
            right = self._of_particles.row_start[0, hole_strings[i]] + self._of_particles.particles.place(
                first_pair, particle_strings[e]
            )
            members += [pair, e, of_e, sign, right]
            members += [pair, len(layouts.particles) + m, of_m, sign, self._row_starts[i, m]]
        return np.stack(np.broadcast_arrays(*members), axis=-1).astype(np.int64)


def _pair_numbers(side: Side) -> np.ndarray:
    """[p, q]: the number of their string, in either order."""
    (p, q), numbers = side.strings(2).members.T, np.zeros((len(side),) * 2, np.int32)
    numbers[p, q] = numbers[q, p] = np.arange(len(p))
    return numbers
