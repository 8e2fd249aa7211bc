"""The fitted constants of the increments, which docs/increments.md tries against published energies."""

BASELINES = 1.35, 1.12  # the ratio of what two subspaces leave out, for a slope between them: as wished, and at least
# The parts of the error: of the distance extrapolated, of the change in the limit since the subspace before, of the
# increment's size, and of the size of the level below.
OF_DISTANCE, OF_CHANGE, OF_SIZE, OF_LOWER = 0.3, 0.7, 0.3, 0.15
OF_FIRST_SIZE = 1.3  # for the first triples, which gain far more from the emptiest orbitals than CCSD does
OF_OTHER_TRIPLES = 0.6  # the same for the other triples, of which those orbitals may bring twice their share
SAMPLED_BASELINE = 3.0  # that ratio, from a subspace that is sampled: a shorter one would magnify its noise
# The error of the other quadruples: of the distance extrapolated, and of the first ones that the subspace may lack.
OF_QUADRUPLES_DISTANCE, OF_FIRST_QUADRUPLES = 0.5, 0.1
USUAL_RATIO = 0.2  # of an increment's size to that of the one before
# The largest that were tried: of a double amplitude of CCSD, and of the quadruples over its correlation energy.
TRIED_AMPLITUDE, TRIED_QUADRUPLES = 0.29, 0.012
LARGEST_AMPLITUDE = 0.35  # beyond this CCSDT collapses, and no widening is trusted
# The ratio of the outer orbitals' energy to that of MP2: with its error where it is not measured, and else the parts of
# that error. The second goes with the share of MP2 over which it was measured.
USUAL_OUTER_RATIO, OF_OUTER, OF_OUTER_SPAN = (0.75, 0.3), 0.08, 0.4
OF_OUTER_TRIPLES = 0.15  # of what they add to (T): the error for the levels beyond that
