"""The rows of a run: kept in memory for its reviews and checkpoints, and written to the CSV as they come."""

from pathlib import Path
from typing import Any

import pandas as pd

from chebyqmc.propagation.loop import Propagation
from chebyqmc.propagation.stepper import Sample
from chebyqmc.records.table import TableWriter, table_columns

_COUNTS = ("iteration", "hamiltonian_applications", "stage", "states")


class History:
    def __init__(self, metadata: dict[str, Any], trial_vector: bool, earlier: pd.DataFrame | None) -> None:
        self.metadata = metadata
        self._columns: dict[str, list] = {
            name: [] if earlier is None else earlier[name].tolist() for name in table_columns(trial_vector)
        }
        self._seconds_before = self._columns["seconds"][-1] if self._columns["seconds"] else 0.0
        self._writer: TableWriter | None = None

    def write_to(self, path: Path) -> None:
        """Starts the CSV again from the rows held, which drops any that a killed run wrote after its checkpoint."""
        self._writer = TableWriter(path, list(self._columns), self.metadata)
        for values in zip(*self._columns.values(), strict=True):
            self._writer.write(dict(zip(self._columns, values, strict=True)))
        self._writer.flush()

    def add(self, propagation: Propagation, stage: int, sample: Sample, seconds: float) -> dict[str, Any]:
        progress, store = propagation.progress, propagation.stepper.store
        reference_energy = self.metadata["reference_energy"]
        row = sample._asdict() | {
            "iteration": progress.iteration,
            "imaginary_time": progress.imaginary_time,
            "hamiltonian_applications": progress.applications,
            "stage": stage,
            "energy": reference_energy + sample.numerator / sample.reference_population,
            "trial_energy": reference_energy + sample.trial_numerator / (sample.trial_denominator or float("nan")),
            "population": store.population,
            "states": int(store.states),
            "seconds": round(self._seconds_before + seconds, 6),
        }
        for name, column in self._columns.items():
            column.append(row[name])
        if self._writer:
            self._writer.write(row)
        return row

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(self._columns).astype({name: int if name in _COUNTS else float for name in self._columns})

    def close(self) -> None:
        if self._writer:
            self._writer.close()
