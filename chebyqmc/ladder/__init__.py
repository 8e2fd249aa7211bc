"""The exact energy from a ladder of ever larger selected CIs, each with its sampled second-order energy."""

from chebyqmc.ladder.climbing import climb, error_at, foresee, ladder_history, what_more_takes
from chebyqmc.ladder.densities import extrapolated, ladder_densities, levers, wanted_rungs
from chebyqmc.ladder.following import aligned, degenerate_states
from chebyqmc.ladder.rungs import Ladder, first_guess, lowest_state

__all__ = [
    "Ladder",
    "aligned",
    "climb",
    "degenerate_states",
    "error_at",
    "extrapolated",
    "first_guess",
    "foresee",
    "ladder_densities",
    "ladder_history",
    "levers",
    "lowest_state",
    "wanted_rungs",
    "what_more_takes",
]
