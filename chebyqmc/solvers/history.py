"""The rows of a solver, kept in memory for its reviews and checkpoints, and the one table that several make.

A run has a *part* for each solver that it has used. With several, the table has a column `part`, counted from 1, and
each part counts its own iterations and seconds. The last part's comments have their plain names, and those of the
others begin with `part1_` and so on.
"""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import number_in, require_columns
from chebyqmc.solvers.registry import model_for

Row = dict[str, Any]
PART = "part"


class PartTable(NamedTuple):
    frame: pd.DataFrame
    comments: Mapping[str, Any]


class History:
    """`earlier` holds the rows of a run that is resumed. A column that it lacks is empty there."""

    def __init__(
        self,
        columns: Sequence[str] = (),
        comments: Mapping[str, Any] | None = None,
        earlier: pd.DataFrame | None = None,
    ) -> None:
        self.columns, self.comments = tuple(dict.fromkeys(["iteration", *columns, "seconds"])), dict(comments or {})
        earlier = (pd.DataFrame() if earlier is None else earlier).reindex(columns=list(self.columns))
        self._values: dict[str, list] = {name: earlier[name].tolist() for name in self.columns}

    def __len__(self) -> int:
        return len(self._values["iteration"])

    @property
    def last(self) -> Row:
        return {name: cells[-1] for name, cells in self._values.items()}

    @property
    def last_seconds(self) -> float:
        """What the last row took."""
        before, after = [0.0, 0.0, *self._values["seconds"][-2:]][-2:]
        return after - before

    def add(self, row: Row, seconds: float) -> None:
        row = row | {"iteration": len(self) + 1, "seconds": round(sum(self._values["seconds"][-1:]) + seconds, 6)}
        for name, column in self._values.items():
            column.append(row[name])

    def rows(self) -> Iterator[Row]:
        return (dict(zip(self.columns, values, strict=True)) for values in zip(*self._values.values(), strict=True))

    def frame(self) -> pd.DataFrame:
        columns = {name: np.array(cells) for name, cells in self._values.items()}
        return pd.DataFrame(
            {name: one if one.dtype.kind == "i" else one.astype(float) for name, one in columns.items()}
        )

    def table(self) -> PartTable:
        return PartTable(self.frame(), self.comments)


def joined_columns(histories: Sequence[History]) -> list[str]:
    own = dict.fromkeys(name for history in histories for name in history.columns if name != "seconds")
    return [*[PART] * (len(histories) > 1), *own, "seconds"]


def joined_comments(histories: Sequence[History]) -> dict[str, Any]:
    earlier = enumerate(histories[:-1], 1)
    return histories[-1].comments | {
        f"{PART}{number}_{key}": value for number, history in earlier for key, value in history.comments.items()
    }


def joined_frame(histories: Sequence[History]) -> pd.DataFrame:
    frames = [history.frame().assign(**{PART: number}) for number, history in enumerate(histories, 1)]
    return pd.concat(frames, ignore_index=True)[joined_columns(histories)]


def split_into_parts(frame: pd.DataFrame, comments: Mapping[str, Any]) -> list[PartTable]:
    """Each with the columns of its own solver, and none for the further states that only another part carried."""
    if PART not in frame:
        return [PartTable(frame, comments)]
    parts = []
    for number, rows in frame.groupby(PART):
        prefix, model = f"{PART}{number}_", model_for(rows.dropna(axis=1, how="all").columns)
        require_columns(rows, *model.required)
        own = {key.removeprefix(prefix): value for key, value in comments.items() if key.startswith(prefix)}
        asked = np.fmax(number_in(own or comments, "states_asked"), 1)
        foreign = [name for name in rows.columns if rows[name].isna().all() and frame[name].notna().any()]
        further = [name for name in foreign if (last := name.rpartition("_")[2]).isdigit() and int(last) > asked]
        columns = [name for name in rows.columns if model.has_column(name) and name not in further]
        parts.append(PartTable(rows[columns].reset_index(drop=True), own or comments))
    return parts
