"""What CCMC adds to a step: the products of excitors in Psi = N0 exp(T / N0) |0>."""

import numpy as np

from chebyqmc._kernels.clusters import spawn_clusters
from chebyqmc._kernels.connections import Connections
from chebyqmc._kernels.excitor_pool import ExcitorPool
from chebyqmc.parallel import Ranks
from chebyqmc.sampling.routes import Sampler
from chebyqmc.sampling.store import Store
from chebyqmc.space import Problem

_CLUSTERS_PER_TASK = 4096
_CLUSTERS_PER_ATTEMPT = 0.15
_FINEST_SPLIT = 1000
_TASK_MULTIPLE = 16  # tasks are equal, so a round number of them shares out evenly


class Composites:
    """Every rank holds all amplitudes, and takes a share of the draws."""

    def __init__(self, problem: Problem, sampler: Sampler, ranks: Ranks, threads: int) -> None:
        self._problem, self._sampler, self._ranks, self._threads = problem, sampler, ranks, threads
        shapes = problem.shapes
        mirrors = shapes.mirrors() if problem.spin_flip else np.arange(len(shapes))
        self._pool = ExcitorPool(problem.elements, problem.acceptance, shapes.splits(), shapes.level, mirrors, threads)
        flux = sampler.cluster_flux
        self._per_amplitude = np.divide(1, flux, out=np.zeros(len(flux)), where=flux > 0)
        self._draws, self._flux = np.zeros(len(flux)), flux

    def prepare(self, store: Store, reference_population: float) -> float:
        """Tabulate the amplitudes, and return what products of two singles add to <0|H|Psi>."""
        dets, amplitudes = (self._ranks.concatenate(part) for part in store.walkers.export(self._threads))
        stored, products = self._pool.fill(dets, amplitudes, reference_population)
        draws = products * self._per_amplitude
        # Where products are rare, many small clusters cost little beside the spawning, and remove most of the noise.
        attempts = (stored * self._sampler.attempt_rate).sum()
        split = np.clip(_CLUSTERS_PER_ATTEMPT * attempts / (draws.sum() or 1), 1, _FINEST_SPLIT)
        self._draws, self._flux = reference_population * split * draws, self._sampler.cluster_flux / split
        singles = self._pool.singles()
        return self._problem.elements.single_pair_energy(dets[singles], amplitudes[singles]) / reference_population

    def clusters(self, weight: float) -> float:
        """How many a step of this weight draws."""
        return weight * float(self._draws.sum())

    def spawn(self, store: Store, trial: Connections | None, step: int, weight: float, energy: float) -> list[float]:
        """Post their spawns and deaths, and return their part of <psi|H - E_psi|Psi> and of <psi|Psi>."""
        tasks = _TASK_MULTIPLE * (int(self.clusters(weight)) // (_CLUSTERS_PER_TASK * _TASK_MULTIPLE) + 1)
        overlaps = np.zeros((tasks, 2))
        draws, flux, share = self._draws * (weight / tasks), self._flux, self._ranks.share(tasks)
        spawn_clusters(
            self._sampler, self._pool, trial, store.mailboxes[1], step, weight, energy, draws, flux, share, overlaps,
            self._threads,
        )  # fmt: skip
        return self._ranks.merge(overlaps).sum(axis=0).tolist()
