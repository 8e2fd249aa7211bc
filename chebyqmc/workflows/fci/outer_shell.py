"""What the outer orbitals add to the energy of `fci`, from their MP2 energy. docs/increments.md explains the rule."""

import math
from collections.abc import Sequence
from dataclasses import replace

from chebyqmc.core.analysis import Analysis, Increment, OuterShell, error_budget, number_in
from chebyqmc.errors import InputError
from chebyqmc.solvers.error_model import PIECE
from chebyqmc.solvers.history import PartTable
from chebyqmc.workflows.fci.increments import calibration
from chebyqmc.workflows.fci.increments.error_model import increments_of
from chebyqmc.workflows.fci.increments.pieces import HIGHEST_LEVEL, Level, piece_of, value_at

SECOND_ORDER = "second_order_energy"  # the comment with MP2 in the orbitals of a part of coupled cluster
NAME = "outer orbitals"
_WORTHWHILE = 0.5  # of the outer orbitals' error: the rest is not taken any lower
_LEAST_SPAN = 30.0  # errors of a piece's CCSD
_AT_ITS_LIMIT = (
    "Nearly all the error is that of the outer orbitals, so more time would gain little. A new run with a smaller "
    "target has fewer of them, if the memory allows."
)


def outer_increment(parts: Sequence[PartTable]) -> Increment | None:
    if (shell := _shell_of(parts)) is None:
        return None
    ratio, doubt = _measured_ratio(parts, abs(shell.outer_second_order)) or calibration.USUAL_OUTER_RATIO
    error = math.hypot(doubt * shell.outer_second_order, shell.cholesky_error)
    return Increment(NAME, ratio * shell.outer_second_order, error, ())


def _shell_of(parts: Sequence[PartTable]) -> OuterShell | None:
    comments = parts[-1].comments
    if not any(name in comments for name in OuterShell._fields):
        return None
    count, *energies = (number_in(comments, name) for name in OuterShell._fields)
    if not math.isfinite(count + sum(energies)):
        raise InputError("a comment on the outer orbitals is lost. Use the original CSV.")
    return OuterShell(int(count), *energies)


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
    states = tuple(
        replace(one, analysis=_shifted(one.analysis, outer, shell.outer_orbitals)) for one in analysis.states
    )
    return replace(_shifted(analysis, outer, shell.outer_orbitals), states=states)


def _shifted(analysis: Analysis, outer: Increment, orbitals: int) -> Analysis:
    budget = analysis.error_budget or error_budget(analysis.error or 0, 0, 0)
    energy, error = analysis.energy + outer.energy, math.hypot(analysis.error or 0, outer.error)
    estimate = replace(analysis.estimators[analysis.estimator], energy=energy, error=error)
    is_limiting = analysis.reliable and (analysis.error or 0) <= _WORTHWHILE * outer.error
    return replace(
        analysis,
        energy=energy,
        error=error,
        warnings=analysis.warnings + (_AT_ITS_LIMIT,) * is_limiting,
        estimators=analysis.estimators | {analysis.estimator: estimate},
        error_budget=budget | {"extrapolation": math.hypot(budget["extrapolation"], outer.error)},
        origin=analysis.origin + f", and MP2 for {orbitals} outer orbitals" * (orbitals > 0),
        increments=analysis.increments and (*analysis.increments, outer),
    )


def is_at_its_limit(analysis: Analysis) -> bool:
    return _AT_ITS_LIMIT in analysis.warnings


def inner_target(target: float, parts: Sequence[PartTable]) -> float:
    """What is left of the target for the inner orbitals."""
    error = outer.error if (outer := outer_increment(parts)) else 0.0
    return math.sqrt(max(target**2 - error**2, (_WORTHWHILE * error) ** 2))
