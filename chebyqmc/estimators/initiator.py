"""The initiator bias, from the spawns that the rule drops.

For the mean vector c and its energy E, the residual r = (H - E) c is the mean of those spawns. Taking the exact state
as c with its first-order change gives

    E - E_exact = sum_a [ r_a^2 / (H_aa - E) - c_a r_a ] / <c|c>

A product needs two independent samples, which come from the two halves of a window of imaginary time, with a pause
between them. Each window watches another small share of the determinants, so the cost and the memory stay small.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from chebyqmc.analysis import of_state
from chebyqmc.estimators.weight import weight_terms
from chebyqmc.sampling import Step, Vector
from chebyqmc.space import Bits, Floats, keys

_HALF, _PAUSE = 12.0, 2.0  # in imaginary time; walkers outside the core live for about 1
_FEWEST_WATCHED, _MOST_WATCHED, _USUAL_BITS = 400, 20_000, 4  # occupied determinants; and the share, as a power of 2
_FIRST_BIT = 32  # of the hash, whose highest bits choose the shard
_SMALLEST_GAP = 0.2  # hartree
_MOST_BATCHES = 128


class DroppedSpawns:
    """An estimator whose cells are empty, except in the iteration that ends a window."""

    def __init__(self, vector: Vector, state: int) -> None:
        self._vector = vector
        self.columns: tuple[str, ...] = (of_state("initiator_bias", state), of_state("initiator_bias_error", state))
        self._window = self._bits = 0
        self._clear()

    def _clear(self) -> None:
        self._times = np.zeros(3)  # spent in the first half, the pause and the second half
        self._sums = np.zeros(2)  # over both halves, of the energy and of <c|c>
        # (determinants, their amplitudes in each half and their dropped spawns in each half)
        self._batches = [(self._vector.tables.problem.reference[None][:0], np.zeros((0, 4)))]
        self._part = 0

    def restart(self) -> None:
        """Begin a window on the walkers as they are."""
        self._clear()
        states = max(self._vector.store.states, 1)
        fewest, most = (math.log2(states / watched) for watched in (_MOST_WATCHED, _FEWEST_WATCHED))
        self._window, self._bits = self._window + 1, max(0, math.ceil(fewest), min(_USUAL_BITS, math.floor(most)))
        self._watch()

    def _watch(self) -> None:
        self._part = 0 if self._times[0] < _HALF else 1 if self._times[1] < _PAUSE else 2
        mask = (1 << self._bits) - 1
        self._vector.watch = None if self._part == 1 else (mask << _FIRST_BIT, (self._window & mask) << _FIRST_BIT)

    def measure(self, vector: Vector, step: Step) -> Sequence[float]:
        self._times[self._part] += step.weight
        if vector.watched and step.trial_overlap > 0 and vector.trial_overlap > 0:
            dets, values, is_walker = (vector.tables.ranks.concatenate(part) for part in vector.watched)
            columns = np.zeros((len(dets), 4))  # a spawn is -w times a term of H c
            scaled = np.where(is_walker, step.weight * values, -values) / step.trial_overlap
            columns[np.arange(len(dets)), self._part // 2 + 2 * ~is_walker] = scaled
            self._batches.append((dets, columns))
            self._sums += step.weight * np.array([vector.energy, max(weight_terms(vector)) / vector.trial_overlap**2])
            if len(self._batches) > _MOST_BATCHES:
                self._batches = [self._summed()]
        return ()

    def cells(self, means: Sequence[float]) -> Sequence[float]:
        if self._times[2] < _HALF:
            self._watch()
            return math.nan, math.nan
        dets, sums = self._summed()
        c_first, c_second, r_first, r_second = (sums / self._times[[0, 2, 0, 2]]).T
        energy, norm = self._sums / (self._times[0] + self._times[2])
        described = self._vector.tables.problem.elements.describe(dets)
        terms = r_first * r_second / np.maximum(described["diagonal"] - energy, _SMALLEST_GAP)
        terms -= (c_first * r_second + c_second * r_first) / 2
        terms *= 2**self._bits / (norm * described["multiplicity"])
        self.restart()
        return float(terms.sum()), float(np.linalg.norm(terms))

    def energy(self, means: Sequence[float]) -> float | None:
        return None

    def _summed(self) -> tuple[Bits, Floats]:
        dets, values = (np.vstack(parts) for parts in zip(*self._batches, strict=True))
        _, first, places = np.unique(keys(dets), return_index=True, return_inverse=True)
        return dets[first], np.column_stack([np.bincount(places, column, len(first)) for column in values.T])

    def saved(self) -> dict[str, NDArray]:
        """A sum runs in the order of the steps, so it comes out the same whenever it is taken."""
        dets, values = self._summed()
        counters = np.array([self._window, self._bits])
        return {"dets": dets, "values": values, "times": self._times, "sums": self._sums, "counters": counters}

    def restore(self, saved: dict[str, NDArray]) -> None:
        self._batches, self._times, self._sums = [(saved["dets"], saved["values"])], saved["times"], saved["sums"]
        self._window, self._bits = saved["counters"].tolist()
        self._watch()
