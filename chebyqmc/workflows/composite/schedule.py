"""The next run: whichever lowers the error of the whole result most. No choice depends on the speed of the machine.

A run that costs c / e^2 for an error e, and has the share a in the result, is best given a part of the variance that
goes as |a| sqrt(c). Runs of a like cost are chosen together, so that ranks can make them side by side.
"""

import math
from collections.abc import Iterable, Mapping
from typing import Any, NamedTuple

from chebyqmc.io.deck import DEFAULT_TARGET_ERROR, SMALLEST_TARGET_ERROR
from chebyqmc.workflows.composite.calibration import FIRST_TRUSTED
from chebyqmc.workflows.composite.estimate import Estimate
from chebyqmc.workflows.composite.ledger import Ledger
from chebyqmc.workflows.composite.plan import Plan
from chebyqmc.workflows.composite.records import CHEAP, METHOD, Key
from chebyqmc.workflows.job import goal_of

_FIRST_TARGET, _FIRST_PAUSE, _STRIDE = 1e-3, 3e-3, 3.0  # hartree, twice; and the fall of a run's error in one turn
# Of the target, at the limit: for the runs of the cheap level, for those of the method at first, and for the basis.
_OF_CHEAP, _OF_METHOD, _OF_BASIS = 0.35, 0.45, 0.85
_MAGNIFIED = 2.0  # about the share of the largest basis in a limit
_FINEST_CHEAP, _TOO_LOOSE = 2e-5, 2.0  # hartree; and the factor on its target beyond which a cheap run is repeated
_WORTHWHILE = 0.4  # of an error that nothing can lower: no other is taken far below that
_ON_A_CURVE = 0.5  # of the target
_SAFE = 0.999  # so that rounding cannot leave the sum just short


class Step(NamedTuple):
    key: Key
    target: float | None
    pause: float | None = None  # the error at which another run may have its turn
    occupation: Mapping[str, Any] | None = None
    is_repeat: bool = False  # it starts again


class Schedule:
    """`on_a_curve`, the error of the basis is much the same at every point, and must not excuse any noise."""

    def __init__(self, plan: Plan, ledger: Ledger, on_a_curve: bool = False) -> None:
        self._plan, self._ledger, self._on_a_curve = plan, ledger, on_a_curve
        self._goal, self._first = goal_of(plan.deck), plan.cardinals[0]
        self._target = self._goal.target_error or (DEFAULT_TARGET_ERROR if self._first else None)

    def next(self) -> list[Step] | str:
        """Some that do not depend on each other, or the reason to stop."""
        ledger = self._ledger
        if steps := self._first_runs():
            return steps
        if not ledger.has_result:
            return "failed"
        if ledger.strays():
            return "wrong_state"
        if self._goal.iterations and not self._target:
            return "iterations"
        reasons = []
        for so_far in ledger.estimates():
            if isinstance(outcome := self._to_improve(so_far), list):
                return outcome
            reasons.append(outcome)
        return reasons[0]

    def _to_improve(self, so_far: Estimate) -> list[Step] | str:
        ledger, error = self._ledger, so_far.error or math.inf
        target = self._target or min(error / _STRIDE, _FIRST_TARGET)
        if so_far.reliable and error <= target:
            return "target_error"
        is_basis_first = so_far.doubt or so_far.basis_error > max(_OF_BASIS * target, self._method_error(so_far))
        steps = (self._larger_basis(so_far, target) if is_basis_first else []) or self._repeat(so_far, target)
        steps = steps or self._longer_run(so_far, target) or self._larger_basis(so_far, target)
        reasons = [ledger.status(key) for key, share in so_far.shares.items() if share]
        reason: str = next((one for one in ("wrong_state", "memory", "iterations") if one in reasons), "precision")
        return steps or reason

    def _first_runs(self) -> list[Step]:
        target = self._target or _FIRST_TARGET
        steps = self._to_begin(METHOD, self._first, target)
        if self._goal.iterations and not self._target:
            steps = [step._replace(target=None, pause=None) for step in steps]
        if steps or not (self._first and self._ledger.has_result):
            return steps
        return self._to_begin(CHEAP, self._first, target)

    def _to_begin(self, level: str, cardinal: int, target: float) -> list[Step]:
        """The next species that lack this level in this basis."""
        ledger, keys = self._ledger, self._plan.in_order(level, cardinal)
        if not (due := [key for key in keys if ledger.is_due(key)]):
            return []
        if level == CHEAP:  # once it has proved sound in the first basis, no limit is trusted without these
            larger = [one for one in self._plan.cardinals if self._first < cardinal < one <= FIRST_TRUSTED]
            due += [key for one in larger for key in self._plan.in_order(level, one) if ledger.is_due(key)]
            return [Step(key, self._cheap_target(key, target), None, ledger.occupation(key)) for key in due]
        first, *others = (key for key in self._plan.alike(due[0], due) if self._plan.chooser_of_space(key) not in due)
        shares = {one: self._plan.weights[one.species] * (_MAGNIFIED if cardinal > self._first else 1) for one in keys}
        allowed, pause = target * (_OF_METHOD if self._first else 1), _FIRST_PAUSE * (cardinal == self._first)
        targets = self._shared_out(shares, allowed**2)
        beside = (self._turn(key, targets[key], max(pause, allowed / abs(shares[key]))) for key in others)
        return [self._turn(first, targets[first], pause), *beside]

    def is_still_wanted(self, step: Step) -> bool:
        """A cheap run serves nothing once another has failed in its basis, or in a smaller one."""
        bases = (one for one in self._plan.cardinals if self._first < one <= step.key.cardinal)
        keys = (key for one in bases for key in self._plan.in_order(CHEAP, one))
        return step.key.level != CHEAP or not any(map(self._ledger.has_failed, keys))

    def _cheap_target(self, key: Key, target: float) -> float:
        """These runs choose their orbitals by their target, so each is made once and for all."""
        parts = {
            one: self._plan.size(one) * abs(self._plan.weights[one.species]) for one in self._plan.in_order(*key[1:])
        }
        own = _OF_CHEAP * target * math.sqrt(parts[key] / sum(parts.values())) / _MAGNIFIED
        return max(own / abs(self._plan.weights[key.species]), _FINEST_CHEAP)

    def _turn(self, key: Key, target: float, pause: float) -> Step:
        """Only `fci` has a sound result on its way."""
        is_paused = self._plan.deck.method.is_fci and pause > target
        return Step(key, target, pause if is_paused else None, self._ledger.occupation(key))

    def _shared_out(self, shares: Mapping[Key, float], variance: float) -> dict[Key, float]:
        """The target of each. One that is within its part already leaves the rest of that to the others."""
        parts = {key: abs(share) * self._plan.size(key) for key, share in shares.items()}
        targets = {
            key: _SAFE * math.sqrt(variance * part / sum(parts.values())) / abs(shares[key])
            for key, part in parts.items()
        }
        within = {key: error for key in shares if (error := self._ledger.error(key)) <= targets[key]}
        if within and len(within) < len(shares):
            left = variance - sum((shares[key] * error) ** 2 for key, error in within.items())
            return targets | self._shared_out({key: one for key, one in shares.items() if key not in within}, left)
        return {key: min(max(own, SMALLEST_TARGET_ERROR), 1.0) for key, own in targets.items()}

    def _error_of(self, so_far: Estimate, keys: Iterable[Key]) -> float:
        return math.hypot(*(so_far.shares[key] * self._ledger.error(key, even_if_rough=True) for key in keys))

    def _open_runs(self, so_far: Estimate) -> dict[Key, float]:
        return {key: share for key, share in so_far.shares.items() if share and self._ledger.can_go_on(key)}

    def _method_error(self, so_far: Estimate) -> float:
        return self._error_of(so_far, self._open_runs(so_far))

    def _longer_run(self, so_far: Estimate, target: float) -> list[Step]:
        """Another goes beside it only as far as it must, whatever the first one gains."""
        ledger, shares = self._ledger, self._open_runs(so_far)
        settled = self._error_of(so_far, (key for key, share in so_far.shares.items() if share and key not in shares))
        fixed = math.hypot(settled, so_far.basis_error)
        least = _ON_A_CURVE * target if self._on_a_curve and self._first else _WORTHWHILE * fixed
        variance = target**2 - fixed**2 if fixed < 0.95 * target else least**2
        targets = self._shared_out(shares, variance)
        short = [key for key in shares if ledger.error(key) > targets[key]]
        if not short:
            return []
        key = max(
            short, key=lambda key: (shares[key] * ledger.error(key)) ** 4 / (shares[key] * self._plan.size(key)) ** 2
        )
        pauses = {one: min(ledger.error(one) / _STRIDE, _FIRST_PAUSE) * (len(short) > 1) for one in short}
        allowed = {one: math.sqrt(variance) / abs(shares[one]) for one in self._plan.alike(key, short) if one != key}
        others = (one for one in allowed if ledger.error(one) > allowed[one])
        beside = (self._turn(one, targets[one], max(pauses[one], allowed[one])) for one in others)
        return [self._turn(key, targets[key], pauses[key]), *beside]

    def _repeat(self, so_far: Estimate, target: float) -> list[Step]:
        """A cheap run that was made for a looser target."""
        for key in (key for key, share in so_far.shares.items() if share and key.level == CHEAP):
            own = self._cheap_target(key, target)
            if min(self._ledger.error(key), self._ledger.target(key)) > _TOO_LOOSE * own:
                return [Step(key, own, None, self._ledger.occupation(key), is_repeat=True)]
        return []

    def _larger_basis(self, so_far: Estimate, target: float) -> list[Step]:
        """For the level whose terms have the larger error, if that matters beside what cannot be lowered."""
        reached = {term.level: max(term.series) for term in so_far.terms}
        errors = {level: math.hypot(*(one.error for one in so_far.terms if one.level == level)) for level in reached}
        steps = {level: self._in_next_basis(level, reached, target) for level in reached}
        floor = math.hypot(*(errors[level] for level, step in steps.items() if not step))
        able = [level for level, step in steps.items() if step and errors[level] > _WORTHWHILE * max(floor, target)]
        if so_far.doubt:
            able = [level for level in so_far.lacking if steps[level]][:1] or able
        return steps[max(able, key=errors.__getitem__)] if able else []

    def _in_next_basis(self, level: str, reached: Mapping[str, int], target: float) -> list[Step]:
        cardinal = reached[level] + 1
        most = reached[CHEAP] if level == METHOD and CHEAP in reached else self._plan.cardinals[-1]
        if cardinal > most or any(map(self._ledger.has_failed, self._plan.in_order(level, cardinal))):
            return []
        return self._to_begin(level, cardinal, target)
