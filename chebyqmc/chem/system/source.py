"""What PySCF or an FCIDUMP supplies, before orbitals are frozen and the reference is chosen."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.analysis import OuterShell
from chebyqmc.core.hamiltonian import ALPHA, BETA, Determinant, Hamiltonian, freeze
from chebyqmc.core.system import ActiveOrbitals
from chebyqmc.io.deck.irreps import IrrepNames


@dataclass(frozen=True)
class Source:
    """A Hamiltonian whose orbitals may still include frozen ones, with all that is known about them."""

    hamiltonian: Hamiltonian
    determinant: Determinant  # the SCF's, or the lowest of the FCIDUMP's sector
    pinned: bool  # the user chose this determinant's sector, so the run stays in it
    names: IrrepNames
    shells: NDArray[np.int64]  # (spin, p): degenerate orbitals share a number
    core: NDArray[np.int64]  # (spin, k): orbitals to freeze, filled
    virtual: NDArray[np.int64]  # (spin, k): orbitals to freeze, empty
    scf_energy: float | None = None
    first_scf_energy: float | None = None  # the same, but it is kept in any other orbitals
    coefficients: NDArray | None = None  # (spin, AO, p)
    active_orbitals: tuple[int, ...] | None = None
    warnings: tuple[str, ...] = ()
    on_a_curve: bool = False  # a point of a scan, which must be on the same state as the others
    has_own_axes: bool = False  # the irreps are those of another subgroup than the one that system.irrep speaks of
    has_recovered_labels: bool = False  # the irreps were found in the integrals, and the user knows of none
    natural_occupations: tuple[float, ...] | None = None
    occupation: dict[str, int | list[int]] | None = None  # the SCF's, as system.occupation takes it
    rotation: NDArray | None = None  # Lz or natural orbitals, as columns in the real ones of the SCF or of the file
    core_orbitals: NDArray[np.float64] | None = None  # (AO, k): the frozen ones, real
    outer: OuterShell | None = None
    active_space: ActiveOrbitals | None = None


class OnCurve(NamedTuple):
    """Stands in for a PySCF object at a point of a scan. `solve` carries on the orbitals of the point before."""

    solve: Callable[[], Any]


def real_orbitals(coefficients: NDArray, rotation: NDArray | None) -> NDArray[np.float64]:
    return np.ascontiguousarray((coefficients if rotation is None else coefficients @ rotation.conj().T).real)


def without_frozen(source: Source) -> Source:
    """The source in its correlated orbitals, which keep their order."""
    frozen = np.concatenate([source.core, source.virtual], axis=1)
    if not frozen.size:
        return source
    kept = np.array([np.setdiff1d(np.arange(source.hamiltonian.orbitals), of_spin) for of_spin in frozen])

    def renumbered(orbitals: tuple[int, ...], spin: int) -> tuple[int, ...]:
        return tuple(np.flatnonzero(np.isin(kept[spin], orbitals)).tolist())

    coefficients, active = source.coefficients, source.active_orbitals
    rotation, real = source.rotation, None if coefficients is None else real_orbitals(coefficients[0], source.rotation)
    return replace(
        source,
        rotation=None if rotation is None else rotation[np.ix_(kept[0], kept[0])],
        core_orbitals=None if real is None else real[:, source.core[0]],
        hamiltonian=freeze(source.hamiltonian, np.sort(source.core), kept),
        determinant=Determinant(renumbered(source.determinant.alpha, ALPHA), renumbered(source.determinant.beta, BETA)),
        shells=np.take_along_axis(source.shells, kept, axis=1),
        core=frozen[:, :0],
        virtual=frozen[:, :0],
        coefficients=None if coefficients is None else np.take_along_axis(coefficients, kept[:, None], axis=2),
        active_orbitals=None if active is None else renumbered(active, ALPHA),
    )
