"""The constants of the basis-set limit, which docs/differences.md tries against published energies."""

FOCK_DECAY = 1.637  # Hartree-Fock converges as exp(-1.637 X)
OVERSHOOT = {5: 0.12}  # of the distance, by which X^-3 passes the true limit from this cardinal number
# The error of a term, by the cardinal number of its largest basis: of the distance that it was extrapolated, and of the
# change in its limit since the basis before.
OF_DISTANCE, OF_CHANGE = {3: 0.45, 4: 0.14, 5: 0.1}, {4: 0.25, 5: 0.15}
OF_FOCK_DISTANCE = 0.5
WITHOUT_CHANGE = 1.5  # on the first part, if there are only two bases
WITH_FOCK = 2.0  # the same, if Hartree-Fock is extrapolated with the rest
FIRST_TRUSTED = 4  # a cardinal number: double and triple zeta alone give no true error
# The same for what the method adds to the first triples: of its size in one basis, or of its distance from two; and of
# what the first triples still gain in larger bases.
OF_SIZE, OF_HIGHER_DISTANCE, OF_TRIPLES = 0.15, 0.7, (0.09, 0.16)
