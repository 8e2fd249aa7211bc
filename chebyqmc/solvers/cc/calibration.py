"""The fitted constants of contraction, which `make error-bars` and `make calibration` try against exact energies.

Those for `fci` were fitted on closed shells of up to 31 orbitals.
"""

LEFT_ALWAYS, LEFT_PER_VACANCY = 0.015, 0.7  # |lambda - t| / |t|
OF_LAST_CHANGE = 0.5
# With several references: of what the bra Psi adds to the energy, and of the change before the last.
OF_LEFT_OVER, OF_CHANGE_BEFORE = 0.04, 0.2


DIVERGED = 3.0  # a relative residual
CALIBRATED = 0.02  # the relative residual up to which the error is
# For fci, by truncation: what is left, and the doubt about it, over what the last level has added.
REMAINDERS = {3: (0.12, 0.06), 4: (0.08, 0.07)}
OF_LEVEL_BEFORE = {3: 0.001, 4: 0.003}  # of what that added, since the last may add little, as in a small basis
# The largest that were tried: of a double amplitude, and of what each level added, over the correlation energy.
TRIED_AMPLITUDE, TRIED_ADDED = 0.12, {3: 0.061, 4: 0.0082}
TRIED_ORBITALS = 31
LARGEST_AMPLITUDE = 0.15  # beyond this no widening is trusted
ADDED = {3: 0.04, 4: 0.005}  # by each level, as a usual share of the correlation energy


# The distance of a corrected energy from full CI, which docs/multireference.md calibrates.
OF_GROSS, OF_RAISING = 0.16, 0.6  # of the summed sizes of the terms that lower the energy, and that raise it
PER_VACANCY = 2.5  # adds to the first as a square: second order fails for a hole that is strongly correlated
OF_STAGE_CHANGE = 0.25  # of the change in the corrected energy since the stage before
OF_DRIFT = 0.6  # of the change that is still to come, if that since the first stage goes on in proportion
TRIED_GROSS, TRIED_VACANCY = 0.047, 0.24  # the largest of that sum in hartree, and of a vacancy outside the references
# The cosine with the state of a selected CI. CCSD underrates the second of two equal configurations, which alone
# brings it down to about 0.87.
LEAST_LIKENESS = 0.85
