"""A run that can be saved, restored, and taken back to the start of an iteration. Every rank calls each method."""

import copy
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.analysis import of_state
from chebyqmc.solvers.base import Arrays, StoredRows
from chebyqmc.solvers.history import Row
from chebyqmc.solvers.qmc.estimators import DensitySampler, DroppedSpawns
from chebyqmc.solvers.qmc.run import Run
from chebyqmc.solvers.qmc.sampling import Wavefunction
from chebyqmc.solvers.qmc.steering import Progress, Settings, change_population, next_review

_OF_A_WAVEFUNCTION = {"determinants": "dets", "amplitudes": "amplitudes"}


class _Moment(NamedTuple):
    settings: Settings
    progress: Progress
    parts: dict[str, Wavefunction]
    sums: Arrays


class SavingRun(Run):
    _moment: _Moment | None = None
    _outgoing: Arrays

    @property
    def _gatherers(self) -> dict[str, DroppedSpawns | DensitySampler]:
        named: dict[str, DroppedSpawns | DensitySampler] = {
            f"dropped_{k + 1}": one for k, one in enumerate(self._dropped)
        }
        return named | ({"densities": self.density_sampler} if self.density_sampler else {})

    def save(self) -> tuple[dict[str, Wavefunction], dict[str, NDArray]]:
        """This rank's wavefunctions by name, and the sums that the estimators are in the middle of."""
        parts = {of_state("walkers", number): vector.wavefunction() for number, vector in enumerate(self.vectors)}
        parts |= {of_state("fallback", number): good for number, good in enumerate(self.fallback)}
        gatherers = self._gatherers.items()
        return parts, {f"{name}/{key}": array for name, one in gatherers for key, array in one.saved().items()}

    def restore(self, parts: dict[str, Wavefunction], sums: dict[str, NDArray]) -> None:
        for number, vector in enumerate(self.vectors):
            vector.load(parts[of_state("walkers", number)])
        self.fallback = [part for name, part in parts.items() if name.startswith("fallback")]
        self._watch_afresh()
        for name, one in self._gatherers.items():  # a checkpoint of the first release has none
            if own := {
                key.removeprefix(f"{name}/"): array for key, array in sums.items() if key.startswith(f"{name}/")
            }:
                one.restore(own)

    def restore_from(
        self, stored: Mapping[str, StoredRows], shard_bits: dict[str, int], sums: Arrays, is_changed: bool
    ) -> None:
        """Each rank is handed some of the walkers, and loading sends them to their owners."""
        arrays = {name: [self._share_of(stored[f"{name}/{one}"]) for one in _OF_A_WAVEFUNCTION] for name in shard_bits}
        self.restore(
            {name: Wavefunction(dets, values, shard_bits[name]) for name, (dets, values) in arrays.items()}, sums
        )
        if is_changed:  # the population or the shift
            self.carry_out(change_population(self.settings, self.progress))
            self.progress.next_review = next_review(self.progress.iteration)

    def _share_of(self, rows: StoredRows) -> NDArray:
        shares = [self.ranks.share(len(rows), rank) for rank in range(self.ranks.size)]
        return self.ranks.hand_out(lambda rank: rows.read([slice(shares[rank].start, shares[rank].stop)]))

    def export(self) -> tuple[dict[str, int], dict[str, tuple[tuple[int, ...], np.dtype]], Arrays]:
        """The shard bits of each wavefunction, the whole shape and the type of what `send` will give, and the sums."""
        parts, sums = self.save()
        self._outgoing = {
            f"{name}/{key}": getattr(part, own)
            for key, own in _OF_A_WAVEFUNCTION.items()
            for name, part in parts.items()
        }
        lengths = self.ranks.merge(np.array([len(array) for array in self._outgoing.values()])).tolist()
        kinds = {
            name: ((length, *array.shape[1:]), array.dtype)
            for (name, array), length in zip(self._outgoing.items(), lengths, strict=True)
        }
        return {name: part.shard_bits for name, part in parts.items()}, kinds, sums

    def send(self, name: str) -> Iterator[NDArray]:
        """The leader takes the ranks' pieces in turn, so it never holds them all."""
        return self.ranks.in_turn(self._outgoing.pop(name))

    def iterate_with_way_back(self) -> Row:
        self._moment = None
        parts, sums = self.save()
        self._moment = _Moment(self.settings, copy.deepcopy(self.progress), parts, copy.deepcopy(sums))
        return self.iterate()

    def go_back_to(self, iteration: int) -> None:
        """After the next one was cut short, if it had begun at all."""
        moment, self._moment = self._moment, None
        if moment and moment.progress.iteration == iteration:
            self.settings, self.progress = moment.settings, moment.progress
            if self.tables.options != self.settings.step_options:
                self._make_vectors(self.tables.threads)
            self.restore(moment.parts, moment.sums)
