"""The version and the columns of the format."""

import re

TABLE_FORMAT = 1
VERSION_KEY = "chebyqmc_table_format"
COLUMNS = (
    "iteration",
    "imaginary_time",
    "hamiltonian_applications",
    "stage",
    "shift",
    "numerator",
    "reference_population",
    "energy",
    "trial_numerator",
    "trial_denominator",
    "trial_energy",
    "trial_weight",
    "initiator_bias",
    "initiator_bias_error",
    "population",
    "states",
    "seconds",
)
LADDER_COLUMNS = (
    "iteration",
    "states",
    "matrix_entries",
    "variational_energy",
    "second_order",
    "second_order_error",
    "first_order_weight",
    "residual",
    "s_squared",
    "spin_mixing",
    "open_shell_states",
    "seconds",
)
SWEEP_COLUMNS = ("iteration", "multiplicity", "bond_dimension", "variational_energy", "discarded_weight", "seconds")
CONTRACTION_COLUMNS = ("residual", "unconverged", "truncation", "lower_energy")  # beside those of a run with walkers
TRIAL_COLUMNS = ("trial_numerator", "trial_denominator", "trial_energy")
KNOWN = tuple(dict.fromkeys(COLUMNS + LADDER_COLUMNS + SWEEP_COLUMNS + CONTRACTION_COLUMNS))
_OF_SEVERAL_STATES = re.compile(rf"({'|'.join(KNOWN)})_\d\d?|(overlap|hamiltonian)_\d\d?_\d\d?")


def is_known(name: str) -> bool:
    return name in KNOWN or bool(_OF_SEVERAL_STATES.fullmatch(name))
