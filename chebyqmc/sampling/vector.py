"""A vector of walkers and its Monte Carlo step, Psi <- Psi - w (H - S) Psi, for FCIQMC and for CCMC."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from chebyqmc._kernels.annihilation import Annihilator
from chebyqmc._kernels.spawning import multiply_core, spawn
from chebyqmc.sampling.composites import Composites
from chebyqmc.sampling.store import Store, Wavefunction
from chebyqmc.sampling.tables import Tables

_MOST_ATTEMPTS_PER_WALKER = 1000  # or clusters, in one step; a sound run makes fewer than a hundred
_AFFORDABLE = 1e7  # attempts, however few the walkers


class Instability(Exception):
    """The propagation has diverged, on every rank alike. The text says how it showed."""


def anchor_name(on_trial: bool) -> str:
    return "the trial vector" if on_trial else "the reference determinant"


class Step(NamedTuple):
    """What a step finds in the wavefunction Psi that it starts from. Energies count from the reference's."""

    shift: float
    numerator: float  # <0|H|Psi>
    reference_population: float  # <0|Psi>
    trial_residual: float  # <psi|H - E_psi|Psi>, for the trial vector psi
    trial_overlap: float  # <psi|Psi>


class Vector:
    """Several vectors may share one set of tables. Those with different seeds share no random numbers."""

    store: Store
    spawns = 0.0  # made in the last step, by all ranks

    def __init__(self, tables: Tables, seed: int) -> None:
        self.tables, self._sampler = tables, tables.sampler.with_seed(seed)
        self._annihilator = Annihilator(seed, tables.options.gaps.floor, tables.options.gaps.origin, tables.threads)
        self._composites = None
        if tables.problem.coupled_cluster:
            self._composites = Composites(tables.problem, self._sampler, tables.ranks, tables.threads)
        self._core_inflow = np.zeros(len(tables.core))

    def load(self, wavefunction: Wavefunction) -> None:
        """Replace the walkers. The old ones are freed first."""
        tables = self.tables
        if hasattr(self, "store"):
            self.store.release()
        self.store = Store(
            tables.problem, tables.core.dets, tables.connections, wavefunction, tables.ranks, tables.threads
        )

    def wavefunction(self, smallest: float = 0.0) -> Wavefunction:
        """This rank's part, less any amplitudes outside the core that are below `smallest`."""
        return Wavefunction(*self.store.walkers.export(self.tables.threads, smallest), self.store.shard_bits)

    @property
    def reference_population(self) -> float:
        return float(self.store.core_amplitudes[self.tables.reference_row])

    @property
    def anchor(self) -> float:
        return self.tables.anchor(self.store.core_amplitudes)

    def step(self, number: int, weight: float, shift: float | None, initiator: float | None = None) -> Step:
        """`number` keys the random numbers. With no shift the current energy is used, which holds the norm."""
        store, tables, reference_population = self.store, self.tables, self.reference_population
        if not self.anchor > 0:
            raise Instability(f"{anchor_name(tables.options.on_trial)} lost its population")
        if weight * self._sampler.attempt_rate[0] > max(_MOST_ATTEMPTS_PER_WALKER, _AFFORDABLE / store.population):
            raise Instability("a step was so long that the population would have run away")
        inflow, residual = store.numerator, store.trial_residual
        overlap = float((tables.psi * store.core_amplitudes).sum())
        if self._composites:
            inflow += self._composites.prepare(store, reference_population)
        numerator = inflow + tables.problem.reference_diagonal * reference_population
        energy = numerator / (reference_population or math.nan)
        if self._composites:
            if not self._composites.clusters(weight) < max(_MOST_ATTEMPTS_PER_WALKER * store.population, _AFFORDABLE):
                raise Instability("the cluster amplitudes outgrew the reference")
            products = self._composites.spawn(store, tables.connections, number, weight, energy)
            residual, overlap = residual + products[0], overlap + products[1]
        elif tables.options.trial_vector and overlap > 0:  # the quieter estimate, since it multiplies noisy amplitudes
            energy = tables.core.energy + residual / overlap
        shift = energy if shift is None else shift

        self._spawn(number, weight, initiator)
        if not tables.problem.paired_reference:
            self._core_inflow[tables.reference_row] = inflow
        self._annihilate(number, weight, energy, shift)
        return Step(shift, numerator, reference_population, residual, overlap)

    def _spawn(self, number: int, weight: float, initiator: float | None) -> None:
        """Apply H off the diagonal: exactly within the core, and by sampling elsewhere."""
        store, tables, exact_core = self.store, self.tables, self.tables.options.semi_stochastic
        threshold = -1.0 if initiator is None else initiator
        spawn(self._sampler, store.walkers, store.mailboxes[0], number, weight, threshold, exact_core, tables.threads)
        if exact_core:
            multiply_core(
                *tables.core_matrix, store.core_amplitudes, self._core_inflow, store.core_rows, tables.threads
            )

    def _annihilate(self, number: int, weight: float, energy: float, shift: float) -> None:
        store, ranks = self.store, self.tables.ranks
        posted = np.array([sum(mailbox.sizes().sum() for mailbox in store.mailboxes)], dtype=float)
        self.spawns = float(ranks.merge(posted)[0]) / (self.tables.problem.reference.nbytes + 4)
        mail = [ranks.deliver(*boxes) for boxes in zip(store.mailboxes, store.inboxes, strict=True)]
        self._annihilator.apply(store.walkers, mail, self._core_inflow, number, weight, energy, shift)
        store.measure()
        if store.shard_bits_wanted() > store.shard_bits:
            self.load(replace(self.wavefunction(), shard_bits=store.shard_bits_wanted()))
