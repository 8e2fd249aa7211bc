"""The energy and the residuals <i| exp(-T) H exp(T) |0>, by running the program of the diagrams."""

from collections.abc import Collection, Sequence
from functools import cache

from chebyqmc.core.parallel import Ranks
from chebyqmc.core.space import Problem
from chebyqmc.solvers.cc.diagrams import Node, SideSize, TensorProgram
from chebyqmc.solvers.cc.integrals import NormalOrdered
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.tensors import Division, Layouts, Product, Products, Shape, Sums, TensorLayout, Values

Clusters = Sequence[Values | None]  # T1, T2, ... None is one that is zero


class Equations:
    """They serve every truncation of one space, and share their integrals and products among those.

    The `ranks` divide the large tensors, and all make the same calls.
    """

    def __init__(self, problem: Problem, space: ClusterSpace, ranks: Ranks | None = None) -> None:
        self.problem, self.space, self.division = problem, space, Division(ranks)
        self.layouts = layouts = Layouts(problem, space.active)
        self.integrals, self._products = NormalOrdered(problem), Products(layouts, self.division)
        self._block = cache(lambda shape: self.integrals.block(layouts.of(shape)))
        self._program = cache(lambda highest: program_of(space, highest))
        self.membership = cache(lambda level: space.membership(self.layout(level)))

    def layout(self, level: int) -> TensorLayout:
        """Of the amplitudes and the residuals."""
        return self.layouts.of(Shape(level, level), self.space.limit(level))

    def zeros(self, level: int) -> Values:
        return self.division.zeros(self.layout(level))

    def dot(self, level: int, one: Values, other: Values) -> float:
        return self.division.dot(self.layout(level), one, other)

    def on_every_rank(self, tensors: Sequence[Values]) -> list[Values]:
        """These levels, from the singles up, whole."""
        return [self.division.whole(self.layout(level), own) for level, own in enumerate(tensors, 1)]

    def evaluate(self, clusters: Clusters, threads: int = 1, highest: int | None = None) -> tuple[float, list[Values]]:
        """The correlation energy, and a residual for each cluster operator, or for those up to the `highest`.

        In a space that is not closed they are <i| H - E |Psi>, which is what the walkers bring to zero there.
        """
        program = self._program(len(clusters))
        results = program.results[: 1 + (highest or len(clusters))]
        values = self.run(program.nodes, set(results), clusters, threads)
        energy, *residuals = (
            values[number] if number in values else self.zeros(level) for level, number in enumerate(results)
        )
        if not self.space.is_closed:
            residuals = self._unlinked(self.exponential(clusters, threads), residuals, threads)
        return float(energy[0]) + (self.problem.reference_diagonal if self.problem.spin_penalty else 0), residuals

    def run(
        self, nodes: Sequence[Node], wanted: Collection[int | None], clusters: Clusters, threads: int
    ) -> dict[int, Values]:
        """The values of the `wanted` nodes. Those that are zero are left out."""
        last_use: dict[int, int] = {}
        for number in reversed(range(len(nodes))):
            for term in nodes[number].terms if number in wanted or number in last_use else ():
                last_use.setdefault(term.source, number)
        values: dict[int, Values] = {}
        sums = Sums(self._products, self.division, threads)
        for number, node in enumerate(nodes):
            if number not in wanted and number not in last_use:
                continue
            if not node.terms:
                values[number] = sums.note_whole(self.layouts.of(node.shape), self._block(node.shape))
            elif (value := self._sum(nodes, node, values, clusters, sums)) is not None:
                values[number] = value
            for term in node.terms:
                if last_use[term.source] == number and term.source not in wanted:
                    values.pop(term.source, None)
        return values

    def _sum(
        self, nodes: Sequence[Node], node: Node, values: dict[int, Values], clusters: Clusters, sums: Sums
    ) -> Values | None:
        layout, total, products = self.layouts.of(node.shape, node.limit), None, []
        for factor, source, join in node.terms:
            if source not in values:
                continue
            if join is None:
                total = self.division.scaled(layout, values[source], factor)
            elif (cluster := clusters[join.level - 1]) is not None:
                layouts = self.layouts.of(*nodes[source][:2]), self.layout(join.level)
                products.append(Product(layouts, (values[source], cluster), factor, join.inactive))
        return self._with_products(layout, total, products, sums) if products else total

    def _with_products(self, layout: TensorLayout, total: Values | None, products: list[Product], sums: Sums) -> Values:
        total = self.division.zeros(layout) if total is None else total
        sums.add(layout, total, products)
        if self.layouts.spin_flip:
            self.division.symmetrise(layout, total)
        return total

    def exponential(self, clusters: Clusters, threads: int = 1) -> list[Values]:
        """The coefficients of exp(T) within the tensors, from n C_n = sum_k k T_k C_(n - k)."""
        coefficients: list[Values] = []
        for level, cluster in enumerate(clusters, 1):
            products = self._product(level, coefficients, clusters, threads, is_weighted=True)
            coefficients.append(
                products if cluster is None else self.division.add(self.layout(level), products, cluster)
            )
        return coefficients

    def wavefunction(self, clusters: Clusters, threads: int = 1) -> list[Values]:
        """The part of exp(T)|0> within the space, from the singles up."""
        return self._masked(self.exponential(clusters, threads))

    def left_over(self, clusters: Clusters, residuals: Sequence[Values], threads: int = 1) -> float:
        """<Psi| H - E |Psi> / <Psi|Psi>, with the bra and the norm within the space. It is 0 at the solution."""
        wavefunction, residuals = self.wavefunction(clusters, threads), self._masked(residuals)
        unlinked = self._unlinked(wavefunction, residuals, threads) if self.space.is_closed else residuals
        levels = range(1, len(clusters) + 1)
        return sum(map(self.dot, levels, wavefunction, unlinked)) / (
            1 + sum(map(self.dot, levels, wavefunction, wavefunction))
        )

    def _unlinked(self, coefficients: Clusters, residuals: Sequence[Values], threads: int) -> list[Values]:
        return [
            self.division.add(self.layout(level), self._product(level, coefficients, residuals, threads), own)
            for level, own in enumerate(residuals, 1)
        ]

    def _masked(self, tensors: Sequence[Values]) -> list[Values]:
        """In place."""
        for level, values in enumerate(tensors, 1):
            layout, (hole_kinds, particle_kinds, is_inside) = self.layout(level), self.membership(level)
            for charge, rows, (block,) in () if is_inside.all() else self.division.parts(layout, values):
                holes, particles = (pairs.strings(charge)[0] for pairs in (layout.holes, layout.particles))
                block *= is_inside[hole_kinds[holes[rows]]][:, particle_kinds[particles]]
        return list(tensors)

    def logarithm(self, coefficients: Sequence[Values], threads: int = 1) -> list[Values]:
        """The amplitudes that give these coefficients, wherever they are not zero."""
        clusters: list[Values] = []
        for level, own in enumerate(coefficients, 1):
            clusters.append(cluster := self._product(level, coefficients, clusters, threads, is_weighted=True))
            for _, _, (products, given) in self.division.parts(self.layout(level), cluster, own):
                products[:] = (given - products) * (given != 0)
        return clusters

    def _product(self, level: int, one: Clusters, other: Clusters, threads: int, is_weighted: bool = False) -> Values:
        """That level of the product of two excitation operators. A weight is the share that `other` has in it."""
        products = [
            Product((self.layout(level - own), self.layout(own)), (left, right), own / level if is_weighted else 1.0)
            for own in range(1, level)
            if (left := one[level - own - 1]) is not None and (right := other[own - 1]) is not None
        ]
        return self._with_products(self.layout(level), None, products, Sums(self._products, self.division, threads))


def program_of(space: ClusterSpace, highest_level: int) -> TensorProgram:
    filled = space.references[0]
    particles, holes = (SideSize(int(own.sum()), int(space.active[own].sum())) for own in (~filled, filled))
    return TensorProgram([space.limit(level) for level in range(highest_level + 1)], particles, holes)
