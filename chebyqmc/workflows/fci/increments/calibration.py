"""The fitted constants of the increments, which docs/increments.md tries against published energies."""

BASELINE = 1.35  # the least ratio of the discarded occupations that a slope is taken between
# The parts of the error: of the distance extrapolated, of the change in the limit since the subspace before, and of
# what would be left if the increment grew as the energy of CCSD does.
OF_DISTANCE, OF_CHANGE, OF_PROPORTION = 0.2, 0.7, 0.25
LEAST_RATIO, USUAL_RATIO = 0.05, 0.2  # of an increment's size to that of the one before
TRIED_MISSING = 0.6  # the share of the correlation energy of CCSD that a subspace lacks
TRIED_AMPLITUDE = 0.25  # the largest double one of CCSD
LARGEST_AMPLITUDE = 0.5  # beyond this no widening is trusted
