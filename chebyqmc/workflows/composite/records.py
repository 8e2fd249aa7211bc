"""What a composite result keeps of each of its runs. It needs no kernel."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

METHOD, CHEAP = "method", "first triples"  # the levels: the deck's own, and CCSD with the first iteration of CCSDT
SPINS, TWO_CENTRES = "spins", "two centres"  # the kinds of ladder. The second has a Heisenberg J


class Key(NamedTuple):
    """Names a run."""

    species: str
    level: str
    cardinal: int  # of its basis, or 0 if the limit is not asked for


class Record(NamedTuple):
    """Energies are totals in hartree."""

    species: str
    level: str
    cardinal: int
    basis: str
    energy: float
    error: float  # NaN if the run is too short to have one
    scf_energy: float
    triples: float  # the part of `energy` that the first triples make, at the cheap level
    truncation_error: float  # NaN unless the method gives one
    reliable: bool
    status: str  # why the run stopped
    iterations: int
    table: str  # the run's own CSV, from the folder of the result

    @property
    def key(self) -> Key:
        return Key(self.species, self.level, self.cardinal)


class Records(NamedTuple):
    """All that the result is worked out from, and what its CSV holds."""

    runs: Sequence[Record]
    weights: Mapping[str, float]
    method: str
    is_difference: bool  # or else the energy of one system, or the lowest of a ladder
    warnings: Sequence[str] = ()
    left_out: Sequence[str] = ()  # beside experiment
    ladder: str = ""  # its kind, if this is one
