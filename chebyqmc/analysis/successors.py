"""`fci` beyond the reach of selected CI: rungs of walkers, coupled cluster or DMRG, each corrected for what it lacks.

docs/fci.md explains and calibrates the rules. The table's comments hold the result that selected CI had reached,
which stands until a rung is more precise.
"""

import math
from collections.abc import Callable, Mapping
from typing import Any

import pandas as pd

from chebyqmc.analysis.contraction import analyse_contraction, is_contracted, require_columns
from chebyqmc.analysis.estimators import Estimate
from chebyqmc.analysis.result import Analysis, Rung, error_budget
from chebyqmc.analysis.state import number_in
from chebyqmc.analysis.sweeps import is_swept, lowest_limit
from chebyqmc.errors import InputError

# With walkers. The estimate of the bias is of second order, and the true bias is mostly a little larger.
_OF_BIAS, _DOUBT_OF_BIAS, _OF_CHANGE = 1.15, 0.4, 0.5
_FEWEST_ESTIMATES = 4  # of the bias, in one rung
_OF_DRIFT = 0.05  # of the statistical error: what the analysis may leave of the equilibration
# With coupled cluster, by truncation: what is left, and the doubt about it, over what the last rank has added.
REMAINDERS = {3: (0.12, 0.06), 4: (0.08, 0.07)}
_OF_RANK_BEFORE = {3: 0.001, 4: 0.003}  # of what that added, since the last may add little, as in a small basis
_DISAGREEMENT = 4.0  # errors

Analyser = Callable[[pd.DataFrame, Mapping[str, Any]], Analysis]


def analyse_successor(frame: pd.DataFrame, metadata: Mapping[str, Any], plainly: Analyser) -> Analysis:
    """`plainly` analyses a table as that of the method which its comments name."""
    selected, iteration = _selected(metadata), int(frame["iteration"].iloc[-1])
    if is_swept(frame):
        rungs = [lowest_limit(frame, metadata)]
    else:
        rungs = _truncations(frame, metadata) if is_contracted(frame) else _populations(frame, metadata, plainly)
    is_refuted = is_swept(frame) and (selected.doubt or rungs[0].uncorrected < selected.energy - 2 * selected.error)
    candidates = rungs if is_refuted else [selected, *rungs[-2:]]  # an energy of DMRG is an upper bound
    best = min(candidates, key=lambda rung: (rung.doubt is not None, rung.error))
    is_compared = rungs and not rungs[-1].doubt and not (is_refuted and rungs[0].energy < selected.energy)
    doubts = [best.doubt, _disagreement(selected, rungs[-1]) if is_compared else None]
    start = best.start or iteration
    return Analysis(
        energy=best.energy,
        error=best.error,
        reliable=not any(doubts),
        warnings=tuple(filter(None, doubts)),
        reference_energy=float(metadata["reference_energy"]),
        method="fci",
        start=start,
        iterations=iteration,
        averaged=(best.end or iteration) - start + 1,
        iterations_needed=None if any(doubts) else 0,
        estimator=best.solver,
        estimators={best.solver: Estimate(best.energy, best.error, start, None, None, None, ())},
        population_bias=None,
        efficiency=None,
        error_budget=best.budget,
        rungs=(selected, *rungs),
    )


def _selected(metadata: Mapping[str, Any]) -> Rung:
    energy, error = (number_in(metadata, f"selected_{name}") for name in ("energy", "error"))
    if not math.isfinite(energy + error):
        raise InputError("the comments selected_energy and selected_error are lost. Use the original CSV.")
    is_reliable = str(metadata.get("selected_reliable")).lower() == "true"
    doubt = "Selected CI could not be extrapolated, and no later rung is finished, so the error is a guess. Run longer."
    return Rung("extrapolated", 0, 0, energy, energy, error_budget(0, error, 0), None if is_reliable else doubt)


def _populations(frame: pd.DataFrame, metadata: Mapping[str, Any], plainly: Analyser) -> list[Rung]:
    """One for each stage whose average can be trusted."""
    require_columns(frame, "stage", "initiator_bias")
    rungs: list[Rung] = []
    for _, rows in frame[frame["stage"] > 0].groupby("stage"):
        if rows["initiator_bias"].count() < _FEWEST_ESTIMATES:
            continue
        plain = plainly(rows, {**metadata, "method": "i-fciqmc"})
        if not (plain.error and plain.initiator_bias and (plain.reliable or plain.wrong_state)):
            continue
        bias, control = plain.initiator_bias, plain.population_bias
        energy = plain.energy - _OF_BIAS * bias.estimate
        change = energy - rungs[-1].energy if rungs else bias.estimate
        budget = error_budget(
            math.hypot(plain.error, _OF_BIAS * bias.noise),
            math.hypot(_DOUBT_OF_BIAS * bias.estimate, _OF_CHANGE * change),
            _OF_DRIFT * plain.error,
            control.estimate if control else plain.error,
        )
        doubt = None if rungs else "One population gives no extrapolation. Run longer."
        doubt = plain.warnings[0] if plain.wrong_state else doubt
        rungs.append(Rung("walkers", plain.start, plain.iterations, plain.energy, energy, budget, doubt))
    return rungs


def _truncations(frame: pd.DataFrame, metadata: Mapping[str, Any]) -> list[Rung]:
    """One for each rank beyond the doubles, from its last iteration."""
    require_columns(frame, "stage", "truncation", "lower_energy")
    if frame[["truncation", "lower_energy"]].isna().any(axis=None):
        raise InputError("a cell under 'truncation' or 'lower_energy' is empty. Use the original CSV.")
    rungs, before = [], frame["lower_energy"].iloc[0] - float(metadata["reference_energy"])
    for truncation, (share, doubt_of_share) in REMAINDERS.items():
        if not len(rows := frame[frame["truncation"] == truncation]):
            break
        plain = analyse_contraction(rows.assign(stage=1), metadata)
        added = plain.energy - rows["lower_energy"].iloc[-1]
        budget = error_budget(
            0, math.hypot(doubt_of_share * added, _OF_RANK_BEFORE[truncation] * before), plain.error or 0
        )
        doubt, energy = next(iter(plain.warnings), None), plain.energy + share * added
        rungs.append(Rung("contraction", plain.start, plain.iterations, plain.energy, energy, budget, doubt))
        before = added
    return rungs


def _disagreement(selected: Rung, rung: Rung) -> str | None:
    if abs(rung.energy - selected.energy) <= _DISAGREEMENT * math.hypot(rung.error, selected.error):
        return None
    return (
        f"Selected CI gave {selected.energy:.6f} hartree and {rung.solver} {rung.energy:.6f}, which differ by more "
        "than their errors allow. One of them may be on another state: compare with another method.solver."
    )
