"""What CCMC adds to a step: the products of excitors in Psi = N0 exp(T / N0) |0>.

Where the space holds every determinant of the active orbitals, their part of the exponential is any vector C among
them. Psi = exp(T_outer / N0) C then has the same solution, and the walkers there can hold C itself. That leaves no
products within the active space, which are the largest, and which nearly all cancel or vanish.
"""

import itertools
import math
from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.clusters import spawn_clusters
from chebyqmc._kernels.connections import Connections
from chebyqmc._kernels.excitor_pool import ExcitorPool, lots_of
from chebyqmc.core.machine import require_32_bits
from chebyqmc.core.parallel import Ranks, balanced_bounds
from chebyqmc.core.space import Bits, Floats, Integers, Problem, pack
from chebyqmc.solvers.qmc.sampling.routes import Sampler
from chebyqmc.solvers.qmc.sampling.store import Store

_CLUSTERS_PER_TASK = 4096
_CLUSTERS_PER_ATTEMPT = 0.15
_FINEST_SPLIT = 1000
_OUTER_GROUPS = [0, 3, 4, 7]  # of a shape's counts: the core and the external orbitals of each spin
_MOST_LISTED = 1e6  # determinants of an active space
_TASK_MULTIPLE = 16  # tasks are equal, so a round number of them shares out evenly


def holds_active_space(problem: Problem) -> bool:
    """Whether every rearrangement of the electrons in the orbitals that the references differ in lies in the space."""
    references = problem.references
    active = (references ^ references[0]).any(axis=0)
    choices = [
        (np.flatnonzero(orbitals), int(filled[orbitals].sum()))
        for orbitals, filled in zip(active, references[0], strict=True)
    ]
    count = math.prod(math.comb(len(orbitals), electrons) for orbitals, electrons in choices)
    if count == len(references) or count > _MOST_LISTED:
        return count == len(references) > 1
    strings = []
    for spin, (orbitals, electrons) in enumerate(choices):
        chosen = np.array(list(itertools.combinations(orbitals, electrons)), dtype=np.int64)
        filled = np.zeros((len(chosen), *active.shape), dtype=bool)
        filled[np.arange(len(chosen))[:, None], spin, chosen] = True
        strings.append(pack(filled))
    dets = pack(references[0] & ~active) | strings[0][:, None] | strings[1]
    return bool(problem.contains(dets.reshape(count, -1)).all())


def degrees(problem: Problem, linear_active: bool) -> Integers:
    """Of each shape: its level, or with a linear active space its core holes and external particles."""
    return problem.shapes.counts[:, _OUTER_GROUPS].sum(axis=1) if linear_active else problem.shapes.level


class Composites:
    """Each rank tabulates some lots of excitors and makes some of the draws, whose cells it fetches."""

    _cells: Bits  # of this rank's lots
    _first_cell: Integers  # of each rank, and the end of the last

    def __init__(self, problem: Problem, sampler: Sampler, ranks: Ranks, threads: int, linear_active: bool) -> None:
        self._problem, self._sampler, self._ranks, self._threads = problem, sampler, ranks, threads
        shapes = problem.shapes
        mirrors = shapes.mirrors() if problem.spin_flip else np.arange(len(shapes))
        self._degrees = degrees(problem, linear_active)
        self._pool = ExcitorPool(
            problem.elements, problem.acceptance, shapes.splits(), shapes.level, self._degrees, mirrors, threads
        )
        flux = sampler.cluster_flux
        self._per_amplitude = np.divide(1, flux, out=np.zeros(len(flux)), where=flux > 0)
        self._draws, self._flux = np.zeros(len(flux)), flux

    def prepare(self, store: Store, reference_population: float) -> float:
        """Tabulate the amplitudes, and return what products of two singles add to <0|H|Psi>."""
        ranks, (dets, amplitudes) = self._ranks, self._of_own_lots(*store.walkers.export(self._threads))
        self._cells, counts, sizes = self._pool.tabulate(dets, amplitudes)
        counts, sizes = ranks.merge(counts), ranks.concatenate(sizes)
        require_32_bits(counts.sum(), "excitors")
        stored, products = self._pool.fill(counts, sizes, reference_population)
        draws = products * self._per_amplitude
        # Where products are rare, many small clusters cost little beside the spawning, and remove most of the noise.
        attempts = (stored * self._sampler.attempt_rate).sum()
        split = np.clip(_CLUSTERS_PER_ATTEMPT * attempts / (draws.sum() or 1), 1, _FINEST_SPLIT)
        self._draws, self._flux = reference_population * split * draws, self._sampler.cluster_flux / split
        singles = self._pool.singles()
        dets, amplitudes = ranks.concatenate(dets[singles]), ranks.concatenate(amplitudes[singles])
        pair_energy, linear = self._problem.elements.single_pair_energy, self._degrees[self._pool.shapes_of(dets)] == 0
        return (pair_energy(dets, amplitudes) - pair_energy(dets[linear], amplitudes[linear])) / reference_population

    def _of_own_lots(self, dets: Bits, amplitudes: Floats) -> tuple[Bits, Floats]:
        """The ranks take consecutive lots, with about equally many excitors. Those of a shape keep their order."""
        ranks = self._ranks
        if ranks.size == 1:
            return dets, amplitudes
        shapes = self._pool.shapes_of(dets)
        by_rank = ranks.concatenate(np.bincount(shapes, minlength=len(self._draws))[None])
        counts, own = by_rank.sum(axis=0), by_rank[ranks.rank]
        of_lots = lots_of(counts)[1]
        self._first_cell = of_lots[balanced_bounds(np.diff(of_lots), ranks.size)]
        first_own = np.cumsum(counts) - counts + by_rank[: ranks.rank].sum(axis=0)  # the cell, in each shape
        before = np.clip(self._first_cell[:, None] - first_own, 0, own).sum(axis=1)
        order = np.argsort(shapes.astype(np.min_scalar_type(len(counts))), kind="stable")
        dets, amplitudes = ranks.route([dets[order], amplitudes[order]], np.diff(before))
        return dets, amplitudes

    def _fetch(self, mark_needed: Callable[[NDArray[np.uint8]], None]) -> None:
        """Two ranks need most of each other's cells, and take them all."""
        ranks = self._ranks
        if ranks.size <= 2:
            self._pool.hold(ranks.concatenate(self._cells), None)
            return
        is_needed = np.zeros(64 * (self._first_cell[-1] // 64 + 1), np.uint8)
        with ranks.stopping_together():
            mark_needed(is_needed)
        needed, bits = np.flatnonzero(is_needed).astype(np.int32), np.packbits(is_needed, bitorder="little").view("<u8")
        counts = np.diff(np.searchsorted(needed, self._first_cell))
        asked, askers = ranks.route([needed, np.full(len(needed), ranks.rank, np.int32)], counts)
        answers = self._cells[asked - self._first_cell[ranks.rank]]
        (cells,), in_word = ranks.route([answers], np.bincount(askers, minlength=ranks.size)), np.bitwise_count(bits)
        self._pool.hold(cells, np.column_stack([bits, np.cumsum(in_word, dtype=np.uint64) - in_word]))

    def clusters(self, weight: float) -> float:
        """How many a step of this weight draws."""
        return weight * float(self._draws.sum())

    def spawn(self, store: Store, trial: Connections | None, step: int, weight: float, energy: float) -> list[float]:
        """Post their spawns and deaths, and return their part of <psi|H - E_psi|Psi> and of <psi|Psi>."""
        tasks = _TASK_MULTIPLE * (int(self.clusters(weight)) // (_CLUSTERS_PER_TASK * _TASK_MULTIPLE) + 1)
        overlaps = np.zeros((tasks, 2))
        draws, flux, share = self._draws * (weight / tasks), self._flux, self._ranks.share(tasks)
        spawn = partial(
            spawn_clusters, self._sampler, self._pool, trial, store.mailboxes[1], step, weight, energy, draws, flux,
            share, overlaps, self._threads,
        )  # fmt: skip
        self._fetch(spawn)
        with self._ranks.stopping_together():
            spawn()
        return self._ranks.merge(overlaps).sum(axis=0).tolist()
