"""A Hamiltonian and its primary reference, with all that is known about their orbitals and their state."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.analysis import OuterShell
from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.selection import State


class ActiveOrbitals(NamedTuple):
    """As they were chosen or optimised, whatever orbitals the run goes on in."""

    electrons: int
    coefficients: NDArray[np.float64]  # (AO, p)
    occupations: tuple[float, ...]


@dataclass(frozen=True)
class System:
    """All orbital numbers count the correlated orbitals from 0."""

    hamiltonian: Hamiltonian
    reference: Determinant
    irrep_names: tuple[str, ...] = ()  # of each orbital; "alpha's/beta's" where unrestricted orbitals differ
    reference_irrep: str = ""
    symmetry: str = ""
    scf_energy: float | None = None  # None unless these are Hartree-Fock orbitals made by PySCF
    coefficients: NDArray | None = None  # (AO, p), or (spin, AO, p) if unrestricted; complex for Lz orbitals
    degenerate_sets: tuple[tuple[int, ...], ...] = ()
    active_orbitals: tuple[int, ...] | None = None  # of the CASSCF or the labels that made the orbitals
    warnings: tuple[str, ...] = ()
    occupation: dict[str, int | list[int]] | None = None  # the SCF's; None without an SCF or without symmetry
    natural_occupations: tuple[float, ...] | None = None  # of the orbitals, if they are natural ones
    state: State | None = None  # the lowest of the sector, by a small selected CI
    spin_flip: bool = False  # these two keep FCIQMC to the spin of that state
    spin_penalty: float = 0.0
    rotation: NDArray | None = None  # Lz or natural orbitals, as columns in the real ones of the SCF or of the file
    core_orbitals: NDArray[np.float64] | None = None  # (AO, k): the frozen ones, real
    any_irrep: bool = False  # the deck asks for the lowest state, whatever its irrep
    reflection: int | None = None  # that the deck asks of a Sigma state in Lz orbitals
    doubt: str | None = None  # why no result on this system is that of the state asked for
    close_state_error: float = 0.0  # for the chance that a state which the search could not part from it is lower
    suits_only_dmrg: bool = False  # no state was searched for
    outer: OuterShell | None = None
    first_scf_energy: float | None = None  # of the SCF that these orbitals were made from
    active_space: ActiveOrbitals | None = None

    @property
    def labels(self) -> dict[str, float]:
        """What a task must carry for it into the table and the checkpoint."""
        own = {} if self.first_scf_energy is None else {"scf_energy": self.first_scf_energy}
        if space := self.active_space:
            own |= {"active_electrons": space.electrons, "active_size": len(space.occupations)}
        return own | (self.outer._asdict() if self.outer else {})
