"""Reading the columns and the comments of a run's table."""

import math
import re
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from chebyqmc.errors import InputError

_OF_A_STATE = re.compile(r"([a-z_]+)_(\d+)")


class StateTable(NamedTuple):
    frame: pd.DataFrame
    metadata: dict[str, Any]
    mixing: NDArray[np.float64]  # the state as a combination of the run's vectors


def of_state(name: str, state: int) -> str:
    """The name of a column or a comment for a state. They count from 1, and the first has no number."""
    return f"{name}_{state + 1}" if state else name


def own_columns(frame: pd.DataFrame, state: int) -> pd.DataFrame:
    """This state's under their plain names, and those that all states share."""
    numbered = {name: found for name in frame if (found := _OF_A_STATE.fullmatch(str(name)))}
    own = {found[1]: frame[name] for name, found in numbered.items() if int(found[2]) == state + 1}
    return frame[[name for name in frame if not str(name)[-1].isdigit()]].assign(**own)


def unmixed_tables(frame: pd.DataFrame, column: str, metadata: Mapping[str, Any]) -> list[StateTable]:
    """One for each state that has this column, where each state is one of the run's own vectors."""
    count = sum(of_state(column, k) in frame for k in range(frame.shape[1]))
    return [StateTable(own_columns(frame, k), dict(metadata), np.eye(count)[k]) for k in range(count)]


def number_in(metadata: Mapping[str, Any], key: str) -> float:
    """NaN if the table does not give it."""
    try:
        return float(str(metadata.get(key)).replace(",", "."))
    except ValueError:
        return math.nan


def require_columns(frame: pd.DataFrame, *needed: str) -> None:
    if missing := [name for name in needed if name not in frame]:
        raise InputError(f"the column '{missing[0]}' is missing. Use the original CSV.")


def rounding_doubt(energies: pd.Series, reference_energy: float, error: float) -> str | None:
    """A spreadsheet may have kept only the digits that it showed. A small model's energies may truly be round."""
    places = next((places for places in range(8) if (energies == energies.round(places)).all()), None)
    if (
        places is None
        or 10.0**-places < error
        or (len(energies) == 1 and reference_energy == round(reference_energy, 7))
    ):
        return None
    return "The table has lost digits that are worth more than the error bar. Use the original CSV."
