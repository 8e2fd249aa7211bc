"""Selected CI, which gives the trial vector, the semi-stochastic core and the first wavefunction."""

from chebyqmc.selection.select import default_size, off_diagonal_matrix, select_trial
from chebyqmc.selection.trial import TrialVector, reference_alone

__all__ = ["TrialVector", "default_size", "off_diagonal_matrix", "reference_alone", "select_trial"]
