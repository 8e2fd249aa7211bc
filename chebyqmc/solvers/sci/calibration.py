"""The fitted constants of selected CI, which `make calibration` tries against exact values.

They were fitted on molecules and lattices of up to 28 orbitals. x is the size of the last second-order energy.
"""

FLATTENING = 0.7  # of the last slope, is what the rest of the curve is taken to have
OF_SLOPE, OF_BEND, OF_SECOND_ORDER, OF_SPIN_MIXING = 0.4, 0.4, 0.025, 1.5  # the parts of the error, over x
OF_SQUARE, LARGE_SECOND_ORDER = 1.0, 0.03  # a further part, of x (x - this) in the unit: fitted on real bases
OF_TURN, ABRUPT = 0.6, 2.0  # of a fall in T that the slope before does not explain, as far as x falls by more than this
FEW_DETERMINANTS = 30  # over the size, is a further part: the curve of a small selection is rough
UNRESOLVED = 1e-5  # in the unit, times that ratio: a small selection may mix states that are closer than this
PER_COUPLING = 4  # determinants that each state of the unpaired electrons adds to those few, since they lie close
FALLING, STEEPEST = 0.8, 2.0  # x must shrink by this factor in each stage, and T fall no faster than this
OVER_OPEN_SHELLS = 10.0  # the selection's size, over that of the complete space of the unpaired electrons
MOST_SECOND_ORDER, TRIED_WEIGHT = (
    0.17,
    0.013,
)  # x in the unit, and the first-order vector's: the largest that were tried
MOST_WEIGHT = 0.05  # beyond this no widening is trusted
CORRELATION = 0.5  # between the errors that two states take from their slopes
UNSETTLED = 3.0  # times the fall of T over two stages: the error where no extrapolation holds


LONGEST_REACH = 4.0  # the distance extrapolated, over that between the stages
OF_DISTANCE, OF_CHANGE = 0.4, 0.7  # the error: of the distance extrapolated, and of its change since the stage before
