"""Selected CI, which gives the trial vector, the semi-stochastic core and the first wavefunction."""

from chebyqmc.selection.examples import evenly, fringe
from chebyqmc.selection.expectations import one_particle_density, with_mirror_images
from chebyqmc.selection.matrix import SelectedMatrix
from chebyqmc.selection.select import select_trial, selector_for
from chebyqmc.selection.selector import Candidates, Selection, Selector, sorted_moves
from chebyqmc.selection.trial import State, TrialVector, reference_alone

__all__ = [
    "Candidates",
    "SelectedMatrix",
    "Selection",
    "Selector",
    "State",
    "TrialVector",
    "evenly",
    "fringe",
    "one_particle_density",
    "reference_alone",
    "select_trial",
    "selector_for",
    "sorted_moves",
    "with_mirror_images",
]
