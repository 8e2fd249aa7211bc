"""The fitted constants of DMRG, which `make calibration` tries against exact energies.

They were fitted on molecules, clusters and lattices of up to 30 orbitals.
"""

OF_FALL, OF_LINE = 0.1, 0.45  # what is left: over the fall, and over what a line through the weights would leave
DOUBT, FEW_STATES = 0.25, 60  # its error, over each of those; and the bond dimension at which that is doubled
FORGETTING = 1.7  # in each sweep, of an earlier fall
MOST_ERROR = 0.01  # in the unit: the loosest target that was tried
UNCUT, STEADY = 1e-9, 0.7  # a discarded weight that is as good as none, and a fall that has not slowed, over the last
MOST_WEIGHT_LEFT = 0.7  # of the weight that was discarded four sweeps earlier
UNSETTLED, PER_WEIGHT = 3.0, 100.0  # before there is an extrapolation: the error over the fall, and over the weight
OF_HALVING = 0.5  # the error of a density matrix, over its change from half the bond dimension
