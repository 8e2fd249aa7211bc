"""What a staged contraction does next: iterate, sample, take more references, or stop."""

import math
from dataclasses import dataclass
from typing import Self

from chebyqmc.solvers.cc.cost import MOST_BYTES, SpaceCost
from chebyqmc.solvers.cc.solver import FINEST_ERROR
from chebyqmc.solvers.cc.staged_model import TO_JUDGE, Stage, has_enough_samples

_FINEST_PLAN = 1e-4  # hartree: no tighter target makes the references grow further
_ROUGHLY, _ROUGH_SHARE = 4e-4, 0.06  # an error that serves to judge a stage: in hartree, and of its gross correction
_UNCONVERGED_SHARE, _REMAINDER_SHARE = 0.45, 0.7  # of the target error
_CLOSE_ENOUGH = 2.0  # the truncation error, over the target error
_SECONDS_IT_PAYS = 55.0  # for a stage, at that truncation error. It grows in proportion, and falls far faster
_MOST_TRUNCATION, _NEGLIGIBLE = 0.95, 0.3  # of the target of fci; and an error beside the truncation error
_ITERATIONS_IN_STAGE, _SECONDS_TO_SAMPLE = 4, 2.0


@dataclass(frozen=True)
class Verdict:
    """On the present stage."""

    stage: Stage
    target: float  # the run's error, or 0 if it has none
    following: SpaceCost | None
    is_chosen: bool  # or else the stages lead up to references that were given

    @property
    def is_judged(self) -> bool:
        """Whether it is known well enough to say if another must follow."""
        stage = self.stage
        is_rough_enough = stage.noise <= max(_ROUGH_SHARE * stage.gross, _REMAINDER_SHARE * self.target)
        return stage.has_failed or (stage.is_settled and has_enough_samples(stage.last, TO_JUDGE) and is_rough_enough)

    @property
    def needs_iteration(self) -> bool:
        stage = self.stage
        if not stage.is_settled or math.isnan(stage.last["draws"]):
            return True
        if not self.is_judged:
            return stage.unconverged > max(_ROUGHLY, self.target)
        return stage.unconverged > max(_UNCONVERGED_SHARE * (self.target or stage.noise), FINEST_ERROR)

    @property
    def can_grow(self) -> bool:
        return bool(self.following and self.following.bytes < MOST_BYTES and self.is_judged)

    @property
    def grows(self) -> bool:
        stage, following = self.stage, self.following
        if not (following and self.can_grow):
            return False
        if stage.has_failed or not self.is_chosen:
            return stage.has_failed or stage.remainder > _REMAINDER_SHARE * self.target
        excess = stage.truncation_error / (_CLOSE_ENOUGH * max(self.target, _FINEST_PLAN))
        seconds = _ITERATIONS_IN_STAGE * following.seconds + _SECONDS_TO_SAMPLE
        return seconds < _SECONDS_IT_PAYS * min(excess, excess**4)

    @property
    def is_exact(self) -> bool:
        """Whether more work on this stage would leave its error as it is."""
        stage = self.stage
        is_small = max(stage.noise, stage.unconverged) <= max(FINEST_ERROR, _UNCONVERGED_SHARE * stage.remainder)
        return is_small and has_enough_samples(stage.last)


@dataclass(frozen=True)
class WholeErrorVerdict(Verdict):
    """For fci, whose target holds the truncation error too. `target` is what that leaves for the rest of the error."""

    is_short: bool  # the truncation error alone misses the run's target

    @classmethod
    def on(cls, stage: Stage, truncation_error: float, target: float, following: SpaceCost | None) -> Self:
        is_short = truncation_error > _MOST_TRUNCATION * target
        left = _NEGLIGIBLE * truncation_error if is_short else math.sqrt(target**2 - truncation_error**2)
        return cls(stage, left, following, True, is_short)

    @property
    def grows(self) -> bool:
        return self.can_grow and (self.stage.has_failed or self.is_short)

    @property
    def is_exact(self) -> bool:
        stage = self.stage
        is_small = math.hypot(stage.noise, stage.unconverged) <= max(self.target, FINEST_ERROR)
        return is_small and has_enough_samples(stage.last)
