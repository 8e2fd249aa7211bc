"""From the table of a staged contraction to its energy, its error and its distance from full CI.

docs/multireference.md explains and calibrates the rules.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from chebyqmc.core.analysis import Analysis, Calibrated, Extrapolation, StageEnergy, error_budget, number_in
from chebyqmc.errors import InputError
from chebyqmc.solvers.cc import calibration
from chebyqmc.solvers.cc.error_model import ROUNDED, ContractionModel, analyse_iterations, has_stalled
from chebyqmc.solvers.error_model import Comments, unit_of

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from chebyqmc.core.analysis.figure import PlottedRun

# The first three are of the given space's excitations that the stage lacks, and the next of all the others.
SAMPLED_COLUMNS = (
    *("remainder", "remainder_error", "gross_remainder", "correction", "correction_error", "gross_correction"),
    *("draws", "terms", "vacancy"),
)
_OWN_COLUMNS = ("reference_stage", "references", "active_orbitals", "likeness", *SAMPLED_COLUMNS)
_FEWEST_TERMS, _ENOUGH_DRAWS = 2000, 4e5  # so many draws that find fewer terms show that there is next to nothing
TO_JUDGE, _UNSEEN = 0.3, 0.25  # of those: with so many, a stage stands, with this share of its gross sum as noise
_ABOVE_BOUND = 0.05  # of the correlation energy: coupled cluster may truly lie a little above a selected CI
_TO_FCI = "Compare with method: {name: fci}."
CLOSE_STATE = "close_state_error"  # the comment that holds what the search has left open
_MAY_BE_LOWER = f"Another state of this spin may be as low, and the truncation error allows for that. {_TO_FCI}"


class Stage(NamedTuple):
    """By its last row. Energies are totals."""

    last: pd.Series
    origin: float
    is_settled: bool
    has_failed: bool
    uncorrected: float
    corrected: float
    unconverged: float
    noise: float  # of all that is sampled
    gross: float  # the same, of the summed sizes of the terms
    remainder: float  # the doubt about the excitations of the given space that it lacks
    truncation_error: float


class StagedModel(ContractionModel):
    columns, required = (*ContractionModel.columns, *_OWN_COLUMNS), (*ContractionModel.required, *_OWN_COLUMNS)

    def analyse_state(self, frame: pd.DataFrame, comments: Comments, start: int | None) -> Analysis:
        """A stage stands until a later one has a trusted result."""
        whole = analyse_iterations(frame, comments, start)
        stages = stages_of(frame, comments)
        doubts = [_doubt(stage, comments) for stage in stages]
        best = min(reversed(range(len(stages))), key=lambda number: doubts[number] is not None)
        stage, doubt, is_corrected = stages[best], doubts[best], _is_set(comments, "corrected")
        is_wrong = stage.has_failed or bool(stage.is_settled and _other_state(stage, comments))
        common: dict[str, Any] = {"method": str(comments.get("method", "mr-ccmc")), "wrong_state": is_wrong}
        if len(stages) == 1 and math.isnan(stage.last["draws"]):
            warnings = (doubt,) if doubt else whole.warnings
            return replace(whole, reliable=not warnings, warnings=warnings, **common)
        energy, name = (stage.corrected, "corrected") if is_corrected else (stage.uncorrected, "uncorrected")
        origin = (
            f"Coupled cluster by contraction{', with its sampled correction' * is_corrected}, from stage {best + 1}"
        )
        budget = error_budget(_noise(stage, is_corrected), stage.remainder, stage.unconverged)
        result = Extrapolation(name, *_span(frame, best + 1), stage.uncorrected, energy, budget, doubt, origin)
        analysis = replace(Analysis.of_extrapolation(result, comments, whole.iterations), **common)
        shown = [(number, one) for number, one in enumerate(stages[: best + 1]) if one.is_settled or number == best]
        is_beyond = _is_set(comments, "sampled_beyond")
        analysis = replace(analysis, stages=tuple(_as_shown(number + 1, one, is_beyond) for number, one in shown))
        return _with_truncation_error(analysis, stage, comments) if is_beyond else analysis

    def extrapolations(self, frame: pd.DataFrame, comments: Comments) -> list[Extrapolation]:
        """The stages that can be trusted, or else the last. The truncation error is a part of their errors."""
        stages, found = stages_of(frame, comments), []
        for number, stage in enumerate(stages, 1):
            truncation_error, caveat = widened_truncation_error(stage, comments)
            budget = error_budget(_noise(stage, True), truncation_error, stage.unconverged)
            origin = f"Multireference coupled cluster on {stage.last['references']:.0f} references, with its correction"
            own = "mr-ccmc", *_span(frame, number), stage.uncorrected, stage.corrected, budget
            found.append(Extrapolation(*own, _doubt(stage, comments), origin, caveat))
        return [one for one in found if not one.doubt] or found[-1:]

    def draw(self, runs: "Sequence[PlottedRun]") -> "Figure":
        from chebyqmc.solvers.cc.picture import draw_stages

        return draw_stages(runs) if all(run.analysis.stages for run in runs) else super().draw(runs)


def stages_of(frame: pd.DataFrame, comments: Comments) -> list[Stage]:
    needed = frame[[name for name in _OWN_COLUMNS if name not in ("likeness", "draws")]].to_numpy(dtype=float)
    if not np.isfinite(needed).all() or list(numbers := frame["reference_stage"].unique()) != [
        *range(1, len(numbers) + 1)
    ]:
        raise InputError("a cell of the stages or of the correction is lost. Use the original CSV.")
    stages: list[Stage] = []
    origin = float(comments["reference_energy"])
    for _, rows in frame.groupby("reference_stage"):
        last = rows.iloc[-1]
        uncorrected = origin + last["trial_numerator"] + last["remainder"]
        corrected, gross = uncorrected + last["correction"], last["gross_remainder"] + last["gross_correction"]
        noise, is_lost = math.hypot(last["remainder_error"], last["correction_error"]), has_failed(rows)
        unconverged = math.hypot(last["unconverged"], last["residual"] * (corrected - origin - last["trial_numerator"]))
        changes = _from_changes(stages, corrected, math.hypot(noise, unconverged), gross)
        raising = (gross + last["remainder"] + last["correction"]) / 2  # the sum of the positive terms
        truncation_error = math.hypot(
            math.hypot(calibration.OF_GROSS, calibration.PER_VACANCY * last["vacancy"]) * (gross - raising),
            calibration.OF_RAISING * raising,
            *changes,
        )
        is_settled = bool(last["residual"] <= calibration.CALIBRATED or last["draws"] > 0) and not is_lost
        errors = (
            unconverged,
            noise,
            float(gross),
            calibration.OF_GROSS * float(last["gross_remainder"]),
            truncation_error,
        )
        stages.append(Stage(last, origin, is_settled, is_lost, float(uncorrected), float(corrected), *errors))
    return stages


def _from_changes(earlier: list[Stage], energy: float, error: float, gross: float) -> list[float]:
    """If the energy has drifted as the terms have shrunk, it will go on drifting until they vanish."""
    if not earlier:
        return []
    first = next((one for one in earlier if one.is_settled), earlier[0])
    still_to_go = gross / max(first.gross - gross, gross) if gross else 0.0
    return [
        calibration.OF_STAGE_CHANGE * _change(earlier[-1], energy, error),
        calibration.OF_DRIFT * _change(first, energy, error) * still_to_go,
    ]


def _change(before: Stage, energy: float, error: float) -> float:
    """Less what their own errors explain."""
    explained = error**2 + before.noise**2 + before.unconverged**2
    return math.sqrt(max((energy - before.corrected) ** 2 - explained, 0)) * before.is_settled


def has_failed(frame: pd.DataFrame, at_any_residual: bool = False) -> bool:
    """Whether the iterations of the last stage make no headway."""
    rows = frame[frame["reference_stage"] == frame["reference_stage"].iloc[-1]]
    iterations, residual = rows.drop_duplicates("hamiltonian_applications"), rows["residual"].iloc[-1]
    is_large = residual > (0 if at_any_residual else max(ROUNDED, calibration.CALIBRATED))
    return bool(residual >= calibration.DIVERGED or (is_large and has_stalled(iterations)))


def has_enough_samples(row: "pd.Series | Mapping[str, Any]", share: float = 1.0) -> bool:
    """For an error that can be trusted, although a few terms are far larger than the rest."""
    return bool(
        math.isnan(row["draws"]) or row["terms"] >= share * _FEWEST_TERMS or row["draws"] >= share * _ENOUGH_DRAWS
    )


def _span(frame: pd.DataFrame, number: int) -> tuple[int, int]:
    own = frame["iteration"][frame["reference_stage"] == number]
    return int(own.iloc[0]), int(own.iloc[-1])


def _noise(stage: Stage, is_corrected: bool) -> float:
    """With few samples, the rare large terms may still be missing."""
    own = stage.last
    noise, gross = (stage.noise, stage.gross) if is_corrected else (own["remainder_error"], own["gross_remainder"])
    return math.hypot(noise, 0 if has_enough_samples(own) else _UNSEEN * gross)


def _doubt(stage: Stage, comments: Comments) -> str | None:
    if stage.has_failed:
        return f"The equations do not converge by contraction, and may need more references. {_TO_FCI}"
    if not stage.is_settled:
        return "The amplitudes are too far from converged to trust the error bar. Run longer."
    if doubt := _other_state(stage, comments):
        return doubt
    if not has_enough_samples(stage.last, TO_JUDGE):
        return "The correction has too few samples to trust the error bar. Run longer."
    if comments.get("rounding", 0.0) > math.hypot(stage.unconverged, stage.noise):
        return "The table has lost digits that are worth more than the error bar. Use the original CSV."
    return None


def _other_state(stage: Stage, comments: Comments) -> str | None:
    if stage.last["likeness"] < calibration.LEAST_LIKENESS:
        return f"The solution is unlike the lowest state of a selected CI, and may be that of another. {_TO_FCI}"
    bound, allowed = number_in(comments, "variational_energy"), _ABOVE_BOUND * abs(stage.corrected - stage.origin)
    is_judged = _is_set(comments, "sampled_beyond") and has_enough_samples(stage.last, TO_JUDGE)
    if (
        is_judged
        and stage.corrected - allowed - 4 * math.hypot(stage.noise, stage.truncation_error, stage.unconverged) > bound
    ):
        return f"The energy lies above a variational one, {bound:.6f} hartree, so it is not the lowest. {_TO_FCI}"
    return None


def widened_truncation_error(stage: Stage, comments: Comments) -> tuple[float, str | None]:
    """Past what it was calibrated on, it grows in proportion, and comes with a warning."""
    ranges = (
        Calibrated("the sum of the correction's terms", stage.gross, calibration.TRIED_GROSS * unit_of(comments)),
        Calibrated(
            "the largest vacancy outside the references", float(stage.last["vacancy"]), calibration.TRIED_VACANCY
        ),
    )
    farthest = max(ranges, key=lambda one: one.excess)
    caveat = (
        f"The truncation error is widened by a factor of {farthest.excess:.2f}, and is only a guess, since "
        f"{farthest.name} is {farthest.measured:.2g}, and was {farthest.most:.2g} at most in the calibration. "
        "More references would help."
    )
    return farthest.excess * stage.truncation_error, caveat if farthest.excess > 1 else None


def _with_truncation_error(analysis: Analysis, stage: Stage, comments: Comments) -> Analysis:
    """Without the correction, that is a part of it."""
    own, caveat = widened_truncation_error(stage, comments)
    of_close_states = float(np.nan_to_num(number_in(comments, CLOSE_STATE)))
    error = math.hypot(own, analysis.energy - stage.corrected, of_close_states)
    warnings = (*analysis.warnings, *filter(None, [caveat]), *[_MAY_BE_LOWER] * (of_close_states > 0))
    return replace(analysis, uncorrected_energy=stage.uncorrected, truncation_error=error, warnings=warnings)


def _as_shown(number: int, stage: Stage, is_beyond: bool) -> StageEnergy:
    counts = int(stage.last["references"]), int(stage.last["active_orbitals"])
    error = math.hypot(stage.noise, stage.unconverged, stage.remainder)
    truncation_error = stage.truncation_error if is_beyond else None
    return StageEnergy(number, *counts, stage.uncorrected, stage.corrected, error, truncation_error)


def _is_set(comments: Comments, key: str) -> bool:
    return str(comments.get(key)).lower() == "true"
