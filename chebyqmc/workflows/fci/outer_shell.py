"""What the outer orbitals add to the energy of `fci`, from MP2 and CCSD(T). docs/increments.md explains the rule."""

import math
from collections.abc import Sequence
from dataclasses import replace

from chebyqmc.chem.outer.error_model import LEFT_OUT, WideValue, wide_value
from chebyqmc.core.analysis import Analysis, Increment, OuterShell, error_budget, number_in
from chebyqmc.errors import InputError
from chebyqmc.solvers.error_model import PIECE
from chebyqmc.solvers.history import PartTable
from chebyqmc.workflows.fci.increments import calibration
from chebyqmc.workflows.fci.increments.error_model import increments_of
from chebyqmc.workflows.fci.increments.pieces import HIGHEST_LEVEL, Level, Value, piece_of, value_at

SECOND_ORDER = "second_order_energy"  # the comment with MP2 in the orbitals of a part of coupled cluster
NAME = "outer orbitals"
_WORTHWHILE = 0.5  # of the outer orbitals' error: the rest is not taken any lower
_NEGLIGIBLE = 0.25  # of the target
_LEAST_SPAN = 30.0  # errors of a piece's CCSD
_AT_ITS_LIMIT = (
    "Nearly all the error is that of the outer orbitals, so more time would gain little. A new run with a smaller "
    "target has fewer of them, if the memory allows."
)


def inner_parts(parts: Sequence[PartTable]) -> list[PartTable]:
    return [part for part in parts if LEFT_OUT not in part.comments]


def wide_values(parts: Sequence[PartTable]) -> list[WideValue]:
    return [wide_value(*part) for part in parts if LEFT_OUT in part.comments]


def outer_increment(parts: Sequence[PartTable]) -> Increment | None:
    if (shell := _shell_of(parts)) is None:
        return None
    second_order, finished = shell.outer_second_order, [one for one in wide_values(parts) if one.is_finished]
    if len(finished) > 1:
        energy, error = _from_wide_spaces(finished)
        error = math.hypot(error, finished[0].left_out - second_order)  # zero, unless the second SCF has strayed
    else:
        ratio, doubt = _measured_ratio(inner_parts(parts), abs(second_order)) or calibration.USUAL_OUTER_RATIO
        energy, error = ratio * second_order, doubt * second_order
    return Increment(NAME, energy, math.hypot(error, shell.cholesky_error), ())


def _from_wide_spaces(spaces: Sequence[WideValue]) -> Value:
    """What CCSD(T) has gained, and MP2 for the rest, scaled as in the last step."""
    inner, before, last = spaces[0], spaces[-2], spaces[-1]
    rest = last.left_out * (last.energy - before.energy) / (before.left_out - last.left_out)
    beyond = calibration.OF_OUTER_TRIPLES * (last.triples - inner.triples)
    return Value(
        last.energy - inner.energy + rest, math.hypot(calibration.OF_OUTER * rest, beyond, last.error, inner.error)
    )


def _can_widen(shell: OuterShell, parts: Sequence[PartTable]) -> bool:
    """The cheap level of the basis-set limit is run again instead."""
    is_over = any(one.has_failed or (one.is_finished and not one.left_out) for one in wide_values(parts))
    return abs(shell.outer_second_order) > shell.cholesky_error and not (is_over or HIGHEST_LEVEL in parts[-1].comments)


def _shell_of(parts: Sequence[PartTable]) -> OuterShell | None:
    comments = parts[-1].comments
    if not any(name in comments for name in OuterShell._fields):
        return None
    count, *energies = (number_in(comments, name) for name in OuterShell._fields)
    if not math.isfinite(count + sum(energies)):
        raise InputError("a comment on the outer orbitals is lost. Use the original CSV.")
    return OuterShell(int(count), *energies)


def span_to_weigh(parts: Sequence[PartTable], target: float, tolerance: float) -> float | None:
    """What a subspace must lack to measure their ratio, unless that is done, or hardly matters."""
    size = abs(shell.outer_second_order) if (shell := _shell_of(parts)) else 0.0
    if calibration.USUAL_OUTER_RATIO[1] * size <= _NEGLIGIBLE * target or _measured_ratio(inner_parts(parts), size):
        return None
    return max(size, _LEAST_SPAN * tolerance / 2)


def _measured_ratio(parts: Sequence[PartTable], least_span: float) -> tuple[float, float] | None:
    """Of what CCSD gains to what MP2 does, from the largest subspace that lacks enough to all the inner orbitals."""
    known = [part for part in parts if math.isfinite(number_in(part.comments, SECOND_ORDER))]
    if (whole := next((part for part in known if PIECE not in part.comments), None)) is None:
        return None
    ccsd, total, spans = value_at(whole.frame, Level.CCSD), number_in(whole.comments, SECOND_ORDER), []
    for part in known:
        if PIECE in part.comments and (own := (values := piece_of(part).values).get(Level.CCSD)):
            span = number_in(part.comments, SECOND_ORDER) - total
            spans += [(span, own.energy - ccsd.energy, values)] * (span > max(least_span, _LEAST_SPAN * own.error))
    if not spans:
        return None
    span, gain, values = min(spans, key=lambda one: one[0])
    if HIGHEST_LEVEL in whole.comments:  # such a run is precise enough for the triples of the outer orbitals to matter
        triples = values[Level.FIRST_TRIPLES].energy - values[Level.CCSD].energy
        gain += triples - increments_of(parts).limits[Level.FIRST_TRIPLES].energy
    return gain / span, math.hypot(calibration.OF_OUTER, calibration.OF_OUTER_SPAN * span / total)


def with_outer_shell(analysis: Analysis, parts: Sequence[PartTable]) -> Analysis:
    if not ((outer := outer_increment(parts)) and (shell := _shell_of(parts))):
        return analysis
    is_widened = sum(one.is_finished for one in wide_values(parts)) > 1
    source = f", and {'CCSD(T)' if is_widened else 'MP2'} for {shell.outer_orbitals} outer orbitals"
    source *= shell.outer_orbitals > 0
    states = tuple(replace(one, analysis=_shifted(one.analysis, outer, source)) for one in analysis.states)
    shifted = replace(_shifted(analysis, outer, source), states=states)
    if not (analysis.reliable and (analysis.error or 0) <= _WORTHWHILE * outer.error):
        return shifted
    if _can_widen(shell, parts):
        return replace(shifted, outer_limit="open")
    return replace(shifted, outer_limit="final", warnings=(*shifted.warnings, _AT_ITS_LIMIT))


def _shifted(analysis: Analysis, outer: Increment, source: str) -> Analysis:
    budget = analysis.error_budget or error_budget(analysis.error or 0, 0, 0)
    energy, error = analysis.energy + outer.energy, math.hypot(analysis.error or 0, outer.error)
    estimate = replace(analysis.estimators[analysis.estimator], energy=energy, error=error)
    return replace(
        analysis,
        energy=energy,
        error=error,
        estimators=analysis.estimators | {analysis.estimator: estimate},
        error_budget=budget | {"extrapolation": math.hypot(budget["extrapolation"], outer.error)},
        origin=analysis.origin + source,
        increments=analysis.increments and (*analysis.increments, outer),
    )


def inner_target(target: float, parts: Sequence[PartTable]) -> float:
    """What is left of the target for the inner orbitals."""
    error = outer.error if (outer := outer_increment(parts)) else 0.0
    return math.sqrt(max(target**2 - error**2, (_WORTHWHILE * error) ** 2))
