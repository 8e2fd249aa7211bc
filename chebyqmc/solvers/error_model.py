"""How a solver's table gives an energy with its error, and a picture. It needs the table alone, and no kernel."""

import math
import re
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import Analysis, Extrapolation, StateTable, combine_states, number_in
from chebyqmc.errors import InputError
from chebyqmc.solvers.registry import model_for

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

    from chebyqmc.core.analysis.figure import PlottedRun

Comments = Mapping[str, Any]
DOUBT = "state_doubt"  # the comment that says why a run, however precise, may not give the state asked for
UNIT = "energy_unit"  # another, which is left out where it is 1
PIECE = "piece"  # the one that names a task which is only a piece of another


class ErrorModel(ABC):
    columns: ClassVar[tuple[str, ...]]  # all that its table may have. Those of a further state end in _2, _3 and so on
    required: ClassVar[tuple[str, ...]]  # without which it cannot be analysed
    energy_column: ClassVar[str] = "energy"  # the total energy of a row
    is_full_ci: ClassVar[bool] = False  # whether `analyse` estimates the exact energy

    def has_column(self, name: str) -> bool:
        return re.sub(r"_\d\d?$", "", name) in ("iteration", "seconds", *self.columns)

    def analyse(self, frame: pd.DataFrame, comments: Comments, start: int | None = None) -> Analysis:
        """`start` is the first iteration to average, if the user chose one."""
        tables = self.state_tables(frame, comments, start)
        if len(tables) == 1:
            return self.analyse_state(frame, comments, start)
        live = {place: table for place, table in enumerate(tables) if not self.is_dropped(table)} or {0: tables[0]}
        analyses = {place: self.analyse_state(table.frame, table.metadata, start) for place, table in live.items()}
        return combine_states(tables, analyses, comments, self.error_of_gap)

    @abstractmethod
    def analyse_state(self, frame: pd.DataFrame, comments: Comments, start: int | None) -> Analysis:
        """The table of one state."""

    def state_tables(self, frame: pd.DataFrame, comments: Comments, start: int | None = None) -> list[StateTable]:
        """A table for each state, in any order."""
        return [StateTable(frame, dict(comments), np.ones(1))]

    def is_dropped(self, table: StateTable) -> bool:
        """Whether this is a guard that the solver has given up."""
        return False

    def error_of_gap(self, table: StateTable, lower_table: StateTable, one: Analysis, lower: Analysis) -> float | None:
        """Of the difference between two states."""
        return math.hypot(one.error or 0, lower.error or 0)

    def extrapolations(self, frame: pd.DataFrame, comments: Comments) -> list[Extrapolation]:
        """Its estimates of the exact energy, when `fci` has gone on to this solver. The later ones are the better."""
        return []

    def draw(self, runs: "Sequence[PlottedRun]") -> "Figure":
        return draw_energies(runs)


def draw_energies(runs: "Sequence[PlottedRun]") -> "Figure":
    """The picture that suits any solvers."""
    from chebyqmc.core.analysis.figure import draw_against

    def draw_rows(panel: "Axes", run: "PlottedRun", colour: str) -> None:
        if (column := model_for(run.frame.columns).energy_column) in run.frame:
            panel.plot(run.frame["iteration"], run.frame[column], "o-" if len(run.frame) < 100 else "-", color=colour)

    return draw_against(runs, "iteration", "the energy of each iteration, and the result", draw_rows)


def with_doubt(analysis: Analysis, comments: Comments) -> Analysis:
    """It is added only at the end, so that the run still converges."""
    if not (doubt := comments.get(DOUBT)):
        return analysis
    warnings = (*analysis.warnings, str(doubt))
    return replace(analysis, reliable=False, wrong_state=True, iterations_needed=None, warnings=warnings)


def unit_of(comments: Comments) -> float:
    """The size of the Hamiltonian's terms."""
    return float(np.nan_to_num(number_in(comments, UNIT), nan=1.0)) or 1.0


def refuse_start(start: int | None) -> None:
    if start is not None:
        raise InputError("--start chooses iterations to average, and fci chooses its own. Leave it out.")
