"""The table of CCSD(T) in one wide space. It needs neither a kernel nor PySCF."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import Analysis, number_in, require_columns
from chebyqmc.errors import InputError
from chebyqmc.solvers.error_model import Comments, ErrorModel

LEFT_OUT = "second_order_left"  # the comment with what MP2 gains from the orbitals that the space lacks
LARGEST_AMPLITUDE = 0.35  # of the doubles: the largest that the outer orbitals' error was tried on
_MOST_ITERATIONS, _SETTLED = 50, 0.03  # and the relative residual from which the amplitudes are judged


class WideValue(NamedTuple):
    left_out: float
    energy: float  # of CCSD(T)
    triples: float
    error: float
    is_finished: bool
    has_failed: bool


class WideModel(ErrorModel):
    columns = required = ("wide_energy", "wide_triples", "residual", "unconverged", "largest_double", "has_triples")
    energy_column = "wide_energy"

    def analyse_state(self, frame: pd.DataFrame, comments: Comments, start: int | None) -> Analysis:
        raise InputError("it holds only a piece of an fci run. Use the original CSV.")


def wide_value(frame: pd.DataFrame, comments: Comments) -> WideValue:
    require_columns(frame, *WideModel.columns)
    last = np.append(frame[list(WideModel.columns)].iloc[-1].to_numpy(dtype=float), number_in(comments, LEFT_OUT))
    if not np.isfinite(last).all():
        raise InputError("a piece has no finite energy of CCSD(T). Use the original CSV.")
    energy, triples, residual, error, largest, has_triples, left_out = last.tolist()
    is_unsound = largest > LARGEST_AMPLITUDE and (residual < _SETTLED or largest > 1)
    has_failed = is_unsound or (not has_triples and len(frame) > _MOST_ITERATIONS)
    return WideValue(left_out, energy, triples, error, bool(has_triples) and not has_failed, has_failed)
