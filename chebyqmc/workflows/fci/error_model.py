"""The result of `fci` once it has gone on from selected CI to walkers, coupled cluster, increments or DMRG.

docs/fci.md explains and calibrates the rules. The last part's comments hold the result that selected CI had reached,
which stands until an extrapolation of the later solver is more precise.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import pandas as pd

from chebyqmc.core.analysis import Analysis, Extrapolation, error_budget, number_in, of_state
from chebyqmc.errors import InputError
from chebyqmc.solvers.error_model import refuse_start
from chebyqmc.solvers.history import PartTable
from chebyqmc.solvers.registry import model_for
from chebyqmc.workflows.fci.increments.error_model import increments_of
from chebyqmc.workflows.fci.increments.pieces import ALL_ORBITALS
from chebyqmc.workflows.fci.outer_shell import inner_parts, with_outer_shell

_DISAGREEMENT = 4.0  # errors
_ABOVE_BOUND = (
    "The energy lies above a variational one of selected CI, {:.6f} hartree, so it is not that of the lowest state. "
    "Try method.solver: selection."
)
_NOT_IMPROVED = "Extrapolated selected CI, on which the next solver has not improved"


def selected_labels(analysis: Analysis, stage: pd.Series, of_search: float) -> dict[str, Any]:
    """The search for the state may have reached a lower variational energy than the last stage."""
    return {
        "selected_energy": analysis.energy,
        "selected_error": analysis.error,
        "selected_reliable": analysis.reliable,
        "selected_determinants": int(stage["states"]),
        "selected_bound": min(float(stage["variational_energy"]), of_search),
        "selected_s_squared": float(stage["s_squared"]),
    }


def combine(parts: Sequence[PartTable], start: int | None) -> Analysis:
    return with_outer_shell(_in_inner_orbitals(inner_parts(parts), start), parts)


def combine_first_triples(parts: Sequence[PartTable], start: int | None) -> Analysis:
    """Of a run that has no selected CI to begin with."""
    refuse_start(start)
    (frame, comments), increments = parts[-1], increments_of(parts)
    analysis = Analysis.of_extrapolation(increments.total, comments, int(frame["iteration"].iloc[-1]))
    shown = increments.as_shown(analysis.reference_energy)
    return with_outer_shell(replace(analysis, increments=shown, method=comments["method"]), parts)


def _in_inner_orbitals(parts: Sequence[PartTable], start: int | None) -> Analysis:
    (frame, comments), model = parts[-1], model_for(parts[-1].frame.columns)
    increments = increments_of(parts) if ALL_ORBITALS in comments else None
    is_alone = not any(key.startswith("selected_") for key in comments)
    if model.is_full_ci and (is_alone or of_state(model.energy_column, 1) in frame):
        return model.analyse(frame, comments, start)
    refuse_start(start)
    selected = _selected(comments)
    later = [increments.total] if increments else model.extrapolations(frame, comments)
    # The uncorrected energy of DMRG is an upper bound.
    is_bound = model.is_full_ci and not increments
    is_refuted = is_bound and (selected.doubt or later[0].uncorrected < selected.energy - 2 * selected.error)
    best = min(later if is_refuted else [selected, *later[-2:]], key=lambda one: (one.doubt is not None, one.error))
    is_compared = later and not later[-1].doubt and not (is_refuted and later[0].energy < selected.energy)
    doubt = _disagreement(selected, later[-1]) if is_compared else None
    if best.energy - _DISAGREEMENT * best.error > (bound := number_in(comments, "selected_bound")):
        doubt = _ABOVE_BOUND.format(bound)
    analysis = Analysis.of_extrapolation(best, comments, int(frame["iteration"].iloc[-1]), doubt)
    shown = increments.as_shown(analysis.reference_energy) if increments and best is increments.total else ()
    return replace(analysis, extrapolations=(selected, *later), increments=shown)


def _selected(metadata: Mapping[str, Any]) -> Extrapolation:
    energy, error = (number_in(metadata, f"selected_{name}") for name in ("energy", "error"))
    if not math.isfinite(energy + error):
        raise InputError("the comments selected_energy and selected_error are lost. Use the original CSV.")
    is_reliable = str(metadata.get("selected_reliable")).lower() == "true"
    doubt = "Neither selected CI nor the next solver can be extrapolated yet, so the error is a guess. Run longer."
    return Extrapolation(
        "extrapolated", 0, 0, energy, energy, error_budget(0, error, 0), None if is_reliable else doubt, _NOT_IMPROVED
    )


def _disagreement(selected: Extrapolation, later: Extrapolation) -> str | None:
    if abs(later.energy - selected.energy) <= _DISAGREEMENT * math.hypot(later.error, selected.error):
        return None
    return (
        f"Selected CI gave {selected.energy:.6f} hartree and {later.estimator} {later.energy:.6f}, which differ by "
        "more than their errors allow. One of them may be on another state: compare with another method.solver."
    )
