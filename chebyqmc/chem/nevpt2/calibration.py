"""The fitted constants of NEVPT2 on a matrix product state, which scripts/swept_nevpt2.py tries on whole vectors."""

OF_CHANGE, DOUBT = 0.3, 0.4  # what is left and its error, over the change since half the bond dimension
FASTEST_FALL = 6.0  # of that change, from one level to the next
OF_SOLVER = 0.3  # the error from orbitals that were made for a rough state, over that of its energy
