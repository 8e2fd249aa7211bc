"""How strongly the orbitals of a state are entangled."""

from typing import NamedTuple

from chebyqmc.core.space import Floats


class Entanglement(NamedTuple):
    orbitals: Floats  # as columns in those of the Hamiltonian
    occupations: Floats
    entropies: Floats  # s_p, from 0 to ln 4
    mutual_information: Floats  # s_p + s_q - s_pq
