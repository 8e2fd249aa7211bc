"""The rows of a run, kept in memory for its reviews and checkpoints."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

_COUNTS = (
    *("iteration", "hamiltonian_applications", "stage", "states"),
    *("matrix_entries", "truncation", "multiplicity", "bond_dimension"),
)


class History:
    """`earlier` holds the rows of a run that is resumed. A column that it lacks is empty there."""

    def __init__(self, columns: Sequence[str], metadata: dict[str, Any], earlier: pd.DataFrame | None) -> None:
        self.columns, self.metadata = tuple(columns), metadata
        earlier = (pd.DataFrame() if earlier is None else earlier).reindex(columns=list(columns))
        self._values: dict[str, list] = {name: earlier[name].tolist() for name in columns}
        self._seconds_before = self._values["seconds"][-1] if len(earlier) else 0.0

    def add(self, row: dict[str, Any], seconds: float) -> dict[str, Any]:
        row = row | {"seconds": round(self._seconds_before + seconds, 6)}
        for name, column in self._values.items():
            column.append(row[name])
        return row

    def rows(self) -> Iterator[dict[str, Any]]:
        return (dict(zip(self.columns, values, strict=True)) for values in zip(*self._values.values(), strict=True))

    def frame(self) -> pd.DataFrame:
        return pd.DataFrame(
            {name: np.array(cells, int if name in _COUNTS else float) for name, cells in self._values.items()}
        )
