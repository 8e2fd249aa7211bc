"""What a staged contraction does next: iterate, sample, take more references, or stop."""

import math
from dataclasses import dataclass

from chebyqmc.solvers.cc.cost import MOST_BYTES, SpaceCost
from chebyqmc.solvers.cc.solver import FINEST_ERROR
from chebyqmc.solvers.cc.staged_model import TO_JUDGE, Stage, has_enough_samples

_FINEST_PLAN = 1e-4  # hartree: no tighter target makes the references grow further
_ROUGHLY, _ROUGH_SHARE = 4e-4, 0.06  # an error that serves to judge a stage: in hartree, and of its gross correction
_UNCONVERGED_SHARE, _REMAINDER_SHARE = 0.45, 0.7  # of the target error
_CLOSE_ENOUGH = 2.0  # the truncation error, over the target error
_SECONDS_IT_PAYS = 55.0  # for a stage, at that truncation error. It grows in proportion, and falls far faster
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
    def grows(self) -> bool:
        stage, following = self.stage, self.following
        if not (following and following.bytes < MOST_BYTES and self.is_judged):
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
