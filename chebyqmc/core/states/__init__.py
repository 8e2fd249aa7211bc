"""Which state a run is on: the lowest of a sector, its spin, its natural orbitals, and any that lie below it."""

from chebyqmc.core.states.contest import CLEAR, MOST_GUARDS, error_from_close_states, is_level
from chebyqmc.core.states.kinds import (
    SEARCHING_PENALTY,
    Demands,
    Target,
    has_spin,
    kind_of,
    multiplicity_of,
    spin_mixing,
    spin_of,
)
from chebyqmc.core.states.natural import (
    Rotation,
    band_rotation,
    natural_rotation,
    rotation_by_departures,
    semicanonical_rotation,
)
from chebyqmc.core.states.penalty import penalty_needed
from chebyqmc.core.states.rivals import (
    FAR_FROM_EXACT,
    Care,
    Rival,
    lower_of_other_spins,
    may_relax_below,
    rivals_in_other_sectors,
)
from chebyqmc.core.states.search import StateSearch
from chebyqmc.core.states.whole import Whole, lowest_of_whole, stored_sector

__all__ = [
    "CLEAR",
    "FAR_FROM_EXACT",
    "MOST_GUARDS",
    "SEARCHING_PENALTY",
    "Care",
    "Demands",
    "Rival",
    "Rotation",
    "StateSearch",
    "Target",
    "Whole",
    "band_rotation",
    "error_from_close_states",
    "has_spin",
    "is_level",
    "kind_of",
    "lower_of_other_spins",
    "lowest_of_whole",
    "may_relax_below",
    "multiplicity_of",
    "natural_rotation",
    "penalty_needed",
    "rivals_in_other_sectors",
    "rotation_by_departures",
    "semicanonical_rotation",
    "spin_mixing",
    "spin_of",
    "stored_sector",
]
