"""A source or a Hamiltonian in other orbitals."""

from dataclasses import replace

import numpy as np

from chebyqmc.chem.system.source import Source
from chebyqmc.core.hamiltonian import DenseIntegrals, Determinant, Hamiltonian
from chebyqmc.core.machine import same_cpus_afterwards
from chebyqmc.core.space import Floats
from chebyqmc.core.states import (
    Rotation,
)


def in_orbitals(source: Source, rotation: Rotation) -> Source:
    return replace(
        source,
        hamiltonian=rotated(source.hamiltonian, rotation.orbitals),
        determinant=source.determinant if source.coefficients is not None else _fullest(source, rotation.fullness),
        coefficients=None if source.coefficients is None else source.coefficients @ rotation.orbitals,
        rotation=rotation.orbitals if source.rotation is None else source.rotation @ rotation.orbitals,
        scf_energy=None,
    )


def _fullest(source: Source, occupations: Floats) -> Determinant:
    """The determinant with as many electrons in each symmetry as the source's, in the fullest orbitals."""
    hamiltonian = source.hamiltonian
    labels, order = hamiltonian.irreps[0] + 8 * hamiltonian.lz[0], np.argsort(-occupations.round(8), kind="stable")
    chosen = (
        [p for label in set(labels) for p in order[labels[order] == label][: (labels[list(filled)] == label).sum()]]
        for filled in source.determinant
    )
    return Determinant(*(tuple(sorted(map(int, orbitals))) for orbitals in chosen))


def rotated(hamiltonian: Hamiltonian, rotation: Floats) -> Hamiltonian:
    """The rotation mixes only orbitals of one Lz, so the packed cells of Lz orbitals transform like real ones."""
    with same_cpus_afterwards():
        from chebyqmc.chem.orbitals import packed_integrals, quiet_and_serial

    with quiet_and_serial():
        eri = packed_integrals(hamiltonian.eri.packed()[0], rotation)
    return replace(hamiltonian, h1e=rotation.T @ hamiltonian.h1e @ rotation, eri=DenseIntegrals((eri,)))
