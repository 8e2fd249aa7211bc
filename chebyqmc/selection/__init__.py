"""Selected CI, which gives the trial vector, the semi-stochastic core and the first wavefunction."""

from chebyqmc.selection.davidson import Effort, lowest_states
from chebyqmc.selection.densities import density_matrices
from chebyqmc.selection.examples import evenly, fringe
from chebyqmc.selection.expectations import s_squared, with_mirror_images
from chebyqmc.selection.matrix import SelectedMatrix
from chebyqmc.selection.select import select_trial, selector_for, stored_vector
from chebyqmc.selection.selector import Candidates, SecondOrder, Selection, Selector, Solved, sorted_moves
from chebyqmc.selection.trial import State, TrialVector, reference_alone

__all__ = [
    "Candidates",
    "Effort",
    "SecondOrder",
    "SelectedMatrix",
    "Selection",
    "Selector",
    "Solved",
    "State",
    "TrialVector",
    "density_matrices",
    "evenly",
    "fringe",
    "lowest_states",
    "reference_alone",
    "s_squared",
    "select_trial",
    "selector_for",
    "sorted_moves",
    "stored_vector",
    "with_mirror_images",
]
