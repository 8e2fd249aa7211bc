"""A vector of walkers and its Monte Carlo step, Psi <- Psi - w (H - S) Psi, for FCIQMC and for CCMC."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.annihilation import Annihilator
from chebyqmc._kernels.mailbox import Mailbox
from chebyqmc._kernels.spawning import multiply_core, spawn
from chebyqmc.core.space import Bits, Floats
from chebyqmc.solvers.qmc.sampling.composites import Composites
from chebyqmc.solvers.qmc.sampling.store import Store, Wavefunction
from chebyqmc.solvers.qmc.sampling.tables import Tables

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
    weight: float
    projections: tuple[float, ...] = ()  # with several states: <psi_m|Psi> for each trial vector, then <psi_m|H|Psi>


class Mixing(NamedTuple):
    """What the vectors of other states change in a step: see subspace.py."""

    energy: float
    core_inflow: Floats


class Watched(NamedTuple):
    """What a step met on the determinants that are watched, on this rank."""

    dets: Bits
    values: Floats
    is_walker: NDArray[np.bool_]  # an amplitude before the step; or else a spawn that the initiator rule dropped


class Vector:
    """Several vectors may share one set of tables. Those with different seeds share no random numbers."""

    store: Store
    spawns = 0.0  # made in the last step, by all ranks
    watch: tuple[int, int] | None = None  # (mask, bits): the determinants whose hashes have these bits are watched
    watched: Watched | None = None  # in the last step

    def __init__(self, tables: Tables, seed: int) -> None:
        self.tables, self.seed, self._sampler = tables, seed, tables.sampler.with_seed(seed)
        self._annihilator = Annihilator(seed, tables.options.gaps.floor, tables.options.gaps.origin, tables.threads)
        self._composites = None
        if tables.problem.coupled_cluster:
            self._composites = Composites(
                tables.problem, self._sampler, tables.ranks, tables.threads, tables.options.linear_active
            )
        self._core_inflow = np.zeros(len(tables.core))

    def load(self, wavefunction: Wavefunction) -> None:
        """Replace the walkers. The old ones are freed first."""
        tables = self.tables
        self.release()
        self.store = Store(
            tables.problem,
            tables.core.dets,
            tables.connections,
            wavefunction,
            tables.ranks,
            tables.threads,
            tables.states > 1,
        )

    def release(self) -> None:
        if hasattr(self, "store"):
            self.store.release()
            del self.store

    def shard(self, bits: int) -> None:
        if bits > self.store.shard_bits:
            self.load(replace(self.wavefunction(), shard_bits=bits))

    def wavefunction(self, smallest: float = 0.0) -> Wavefunction:
        """This rank's part, less any amplitudes outside the core that are below `smallest`."""
        return Wavefunction(*self.store.walkers.export(self.tables.threads, smallest), self.store.shard_bits)

    @property
    def reference_population(self) -> float:
        return float(self.store.core_amplitudes[self.tables.reference_row])

    @property
    def anchor(self) -> float:
        return self.tables.anchor(self.store.core_amplitudes)

    @property
    def trial_overlap(self) -> float:
        return float((self.tables.psi * self.store.core_amplitudes).sum())

    @property
    def energy(self) -> float:
        """Of FCIQMC's walkers as they are now, on the trial vector if there is one."""
        if self.tables.options.trial_vector:
            return self.tables.core.energy + self.store.trial_residual / self.trial_overlap
        return self.store.numerator / self.reference_population + self.tables.problem.reference_diagonal

    def step(
        self,
        number: int,
        weight: float,
        shift: float | None,
        initiator: float | None = None,
        mixing: Mixing | None = None,
    ) -> Step:
        """`number` keys the random numbers. With no shift the current energy is used, which holds the norm."""
        store, tables, reference_population = self.store, self.tables, self.reference_population
        if not self.anchor > 0:
            raise Instability(f"{anchor_name(tables.options.on_trial)} lost its population")
        if weight * self._sampler.attempt_rate[0] > max(_MOST_ATTEMPTS_PER_WALKER, _AFFORDABLE / store.population):
            raise Instability("a step was so long that the population would have run away")
        inflow, residual, overlap = store.numerator, store.trial_residual, self.trial_overlap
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
            energy = mixing.energy if mixing else self.energy
        shift = energy if shift is None else shift

        self._spawn(number, weight, initiator)
        if not tables.problem.paired_reference:
            self._core_inflow[tables.reference_row] = inflow
        self._annihilate(number, weight, energy, shift, self._core_inflow + (mixing.core_inflow if mixing else 0))
        return Step(shift, numerator, reference_population, residual, overlap, weight)

    def _spawn(self, number: int, weight: float, initiator: float | None) -> None:
        """Apply H off the diagonal: exactly within the core, and by sampling elsewhere."""
        store, tables, exact_core = self.store, self.tables, self.tables.options.semi_stochastic
        threshold = -1.0 if initiator is None else initiator
        with tables.ranks.stopping_together():
            spawn(
                self._sampler, store.walkers, store.mailboxes[0], number, weight, threshold, exact_core, tables.threads
            )
        if exact_core:
            multiply_core(
                *tables.core_matrix, store.core_amplitudes, self._core_inflow, store.core_rows, tables.threads
            )

    def _annihilate(self, number: int, weight: float, energy: float, shift: float, core_inflow: Floats) -> None:
        store, ranks = self.store, self.tables.ranks
        posted = np.array([sum(mailbox.sizes().sum() for mailbox in store.mailboxes)], dtype=float)
        self.spawns = float(ranks.merge(posted)[0]) / (self.tables.problem.reference.nbytes + 4)
        mail = [ranks.deliver(*boxes) for boxes in zip(store.mailboxes, store.inboxes, strict=True)]
        copies = Mailbox(1, store.shard_bits) if self.watch else None
        self._annihilator.watch(copies, *self.watch or ())
        self._annihilator.apply(store.walkers, mail, core_inflow, number, weight, energy, shift)
        self.watched = _read_watched(copies, len(self.tables.problem.reference)) if copies else None
        store.measure()
        self.shard(store.shard_bits_wanted())


def _read_watched(copies: Mailbox, words: int) -> Watched:
    """cython_ext/core/base/mailbox.pxd has the format."""
    sizes = copies.sizes().sum(axis=0)
    records = copies.pack(range(len(sizes)), int(sizes.sum()), False).view(
        [("det", "<u8", (words,)), ("tagged", "<u4")]
    )
    values = (records["tagged"] & ~np.uint32(3)).view(np.float32).astype(float)
    return Watched(np.ascontiguousarray(records["det"]), values, records["tagged"] & 2 != 0)
