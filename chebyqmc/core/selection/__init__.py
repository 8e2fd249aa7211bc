"""Selected CI, which gives the trial vector, the semi-stochastic core and the first wavefunction."""

from chebyqmc.core.selection.davidson import Effort, lowest_states, turn_towards
from chebyqmc.core.selection.densities import density_matrices
from chebyqmc.core.selection.expectations import s_squared, s_squared_between, stored_s_squared, with_mirror_images
from chebyqmc.core.selection.following import aligned
from chebyqmc.core.selection.matrix import SelectedMatrix
from chebyqmc.core.selection.selector import (
    GROWTH,
    LOOSEST_RESIDUAL,
    TERMS_PER_DETERMINANT,
    Candidates,
    Reached,
    SecondOrder,
    Selection,
    Selector,
    Solved,
    residual_for,
    sorted_moves,
)
from chebyqmc.core.selection.state import LEADING, State, stored_vector

__all__ = [
    "GROWTH",
    "LEADING",
    "LOOSEST_RESIDUAL",
    "TERMS_PER_DETERMINANT",
    "Candidates",
    "Effort",
    "Reached",
    "SecondOrder",
    "SelectedMatrix",
    "Selection",
    "Selector",
    "Solved",
    "State",
    "aligned",
    "density_matrices",
    "lowest_states",
    "residual_for",
    "s_squared",
    "s_squared_between",
    "sorted_moves",
    "stored_s_squared",
    "stored_vector",
    "turn_towards",
    "with_mirror_images",
]
