"""One Monte Carlo step, Psi <- Psi - w (H - S) Psi, for FCIQMC and for CCMC."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from chebyqmc._kernels.annihilation import Annihilator
from chebyqmc._kernels.spawning import multiply_core, spawn
from chebyqmc.propagation.composites import Composites
from chebyqmc.propagation.problem import Problem
from chebyqmc.propagation.ranks import Ranks
from chebyqmc.propagation.routes import Sampler
from chebyqmc.propagation.store import Store, Wavefunction
from chebyqmc.propagation.trial import TrialVector, off_diagonal_matrix

_MOST_ATTEMPTS_PER_WALKER = 1000  # or clusters, in one step; a sound run makes fewer than a hundred
_AFFORDABLE = 1e7  # attempts, however few the walkers


class Instability(Exception):
    """The propagation has diverged, on every rank alike. The text says how it showed."""


@dataclass(frozen=True)
class StepOptions:
    seed: int
    heat_bath: bool = True
    gap_floor: float = 0.0  # of quasi-Newton steps; zero for plain ones
    initiator: float | None = None
    semi_stochastic: bool = False
    trial_vector: bool = False


class Sample(NamedTuple):
    """What a step measures on the wavefunction that it starts from. Energies count from the reference's."""

    shift: float
    numerator: float
    reference_population: float
    trial_numerator: float
    trial_denominator: float


class Stepper:
    """The determinants of `core` are always stored. It is the reference alone when no accelerator needs more."""

    store: Store
    spawns = 0.0  # made in the last step, by all ranks

    def __init__(self, problem: Problem, core: TrialVector, options: StepOptions, ranks: Ranks, threads: int) -> None:
        self.problem, self.core, self.options, self.ranks, self.threads = problem, core, options, ranks, threads
        self._sampler = Sampler(problem, options.heat_bath, options.gap_floor, options.seed)
        self._annihilator = Annihilator(options.seed, options.gap_floor, threads)
        self._composites = Composites(problem, self._sampler, ranks, threads) if problem.coupled_cluster else None
        self._connections = core.connections(problem) if options.trial_vector else None
        self._reference_row = int(np.argmax((core.dets == problem.reference).all(axis=1)))
        self._core_inflow = np.zeros(len(core))
        if options.semi_stochastic:
            matrix = off_diagonal_matrix(problem, core.dets)
            self._core_matrix = (
                matrix.data.astype(np.float32),
                matrix.indices.astype(np.int32),
                matrix.indptr.astype(np.int64),
            )

    def load(self, wavefunction: Wavefunction) -> None:
        self.store = Store(self.problem, self.core.dets, self._connections, wavefunction, self.ranks, self.threads)

    @property
    def reference_population(self) -> float:
        return float(self.store.core_amplitudes[self._reference_row])

    def step(self, number: int, weight: float, shift: float | None) -> Sample:
        """`number` keys the random numbers. With no shift the current energy is used, which holds the norm."""
        store, options, reference_population = self.store, self.options, self.reference_population
        if not reference_population > 0:
            raise Instability("the reference determinant lost its population")
        if weight * self._sampler.attempt_rate[0] > max(_MOST_ATTEMPTS_PER_WALKER, _AFFORDABLE / store.population):
            raise Instability("a step was so long that the population would have run away")
        numerator, residual = store.numerator, store.trial_residual
        overlap = float((self.core.coefficients * store.core_amplitudes).sum())
        if self._composites:
            numerator += self._composites.prepare(store, reference_population)
        energy = numerator / reference_population
        if self._composites:
            if not self._composites.clusters(weight) < max(_MOST_ATTEMPTS_PER_WALKER * store.population, _AFFORDABLE):
                raise Instability("the cluster amplitudes outgrew the reference")
            products = self._composites.spawn(store, self._connections, number, weight, energy)
            residual, overlap = residual + products[0], overlap + products[1]
        elif options.trial_vector and overlap > 0:  # the quieter estimate, since it multiplies noisy amplitudes
            energy = self.core.energy + residual / overlap
        shift = energy if shift is None else shift

        initiator = -1.0 if options.initiator is None else options.initiator
        spawn(
            self._sampler,
            store.walkers,
            store.mailboxes[0],
            number,
            weight,
            initiator,
            options.semi_stochastic,
            self.threads,
        )
        if options.semi_stochastic:
            multiply_core(*self._core_matrix, store.core_amplitudes, self._core_inflow, store.core_rows, self.threads)
        self._core_inflow[self._reference_row] = numerator
        posted = np.array([sum(mailbox.sizes().sum() for mailbox in store.mailboxes)], dtype=float)
        self.spawns = float(self.ranks.merge(posted)[0]) / (self.problem.reference.nbytes + 4)
        mail = [self.ranks.deliver(*boxes) for boxes in zip(store.mailboxes, store.inboxes, strict=True)]
        self._annihilator.apply(store.walkers, mail, self._core_inflow, number, weight, energy, shift)
        store.measure()
        if store.shard_bits_wanted() > store.shard_bits:
            self._reshard()
        return Sample(shift, numerator, reference_population, residual + self.core.energy * overlap, overlap)

    def _reshard(self) -> None:
        wavefunction = Wavefunction(*self.store.walkers.export(self.threads), self.store.shard_bits_wanted())
        self.store.release()
        self.load(wavefunction)
