"""The exact energy from a ladder of ever larger selected CIs, each with its sampled second-order energy."""

from chebyqmc.ladder.climbing import climb, foresee, ladder_history, what_more_takes
from chebyqmc.ladder.rungs import Ladder, first_guess

__all__ = ["Ladder", "climb", "first_guess", "foresee", "ladder_history", "what_more_takes"]
