"""The density matrices and properties of a run, in the orbitals that the user knows, and their files."""

from dataclasses import dataclass
from typing import Any

import h5py
import numpy as np

from chebyqmc import __version__
from chebyqmc.chem.system import OnCurve, real_orbitals
from chebyqmc.core.analysis import Analysis
from chebyqmc.core.machine import same_cpus_afterwards
from chebyqmc.core.properties import (
    Densities,
    DipoleOperator,
    describe_properties,
    in_other_orbitals,
    spin_correlations,
    spin_density,
)
from chebyqmc.core.space import Floats
from chebyqmc.io.deck import Deck
from chebyqmc.io.files import AtomicFile, Replacement
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.solvers.task import Task

FORMAT, FORMAT_VERSION = "chebyqmc density matrices", 1
_NO_SPINS = dict.fromkeys(("spin_populations", "spin_correlations"))


@dataclass(frozen=True)
class Properties:
    """docs/excited-states.md gives the conventions."""

    summary: dict[str, Any]
    rdm1: Floats  # (state, p, q)
    rdm2: Floats | None  # (state, p, q, r, s)
    orbitals: Floats | None  # (AO, p)
    core_orbitals: Floats | None
    spin_density: Floats | None  # (state, p, q)
    molden: str | None
    warnings: list[str]


def find_properties(deck: Deck, scf: Any, task: Task, densities: Densities, analysis: Analysis) -> Properties:
    system, dipole, molden, warnings = task.system, None, None, []
    rdm1 = in_other_orbitals(densities.one, system.rotation)
    rdm2 = None if densities.two is None else in_other_orbitals(densities.two, system.rotation)
    orbitals = None if system.coefficients is None else real_orbitals(system.coefficients, system.rotation)
    centres = None
    if orbitals is not None and system.coefficients is not None:
        with same_cpus_afterwards():  # this loads PySCF
            from chebyqmc.chem.molecule import (
                atom_projectors,
                build_molecule,
                dipole_integrals,
                molden_text,
                molden_warnings,
            )
        mol = build_molecule(deck) if scf is None or isinstance(scf, OnCurve) else scf.mol
        core = orbitals[:, :0] if system.core_orbitals is None else system.core_orbitals
        if mol.nao_nr() == len(orbitals):  # a model Hamiltonian has no basis
            nuclei, electron = dipole_integrals(mol)
            matrix = (system.coefficients.conj().T @ electron @ system.coefficients).real
            dipole = DipoleOperator(nuclei + 2 * np.einsum("xij,ik,jk->x", electron, core, core), matrix)
            occupations, natural = np.linalg.eigh(rdm1[0])
            filling = np.append(np.full(core.shape[1], 2.0), occupations[::-1])
            molden = molden_text(mol, np.hstack([core, orbitals @ natural[:, ::-1]]), filling)
            warnings, centres = molden_warnings(mol), None if rdm2 is None else atom_projectors(mol, orbitals)
    gaps = [(state.analysis.energy - analysis.energy, state.excitation_error) for state in analysis.all_states]
    summary = describe_properties(densities, dipole, task.reference_energy, gaps)
    spins, twice_ms = None, int(np.subtract(*system.reference.electrons))
    if rdm2 is not None:
        spins = np.array([spin_density(one, two, twice_ms) for one, two in zip(rdm1, rdm2, strict=True)])
    for state, own in enumerate(summary["states"]):
        own |= (
            _local_spins(rdm1[state], rdm2[state], spins[state], centres)
            if rdm2 is not None and spins is not None
            else _NO_SPINS
        )
    summary |= {key: summary["states"][0][key] for key in _NO_SPINS}
    return Properties(summary, rdm1, rdm2, orbitals, system.core_orbitals, spins, molden, warnings)


def _local_spins(one: Floats, two: Floats, spins: Floats, centres: Floats | None) -> dict[str, Any]:
    """Of each atom. Without a molecule, each orbital is a centre."""
    centres = np.eye(len(one))[:, :, None] * np.eye(len(one)) if centres is None else centres
    found = np.tensordot(centres, spins), spin_correlations(one, two, centres)
    return {key: values.tolist() for key, values in zip(_NO_SPINS, found, strict=True)}


def write_properties(files: ResultFiles, properties: Properties, replacement: Replacement) -> None:
    with AtomicFile(files.densities) as stream:
        with h5py.File(stream, "w") as file:
            file.attrs.update(format=np.bytes_(FORMAT), format_version=FORMAT_VERSION, program=np.bytes_(__version__))
            for name in ("rdm1", "rdm2", "orbitals", "core_orbitals", "spin_density"):
                if (array := getattr(properties, name)) is not None:
                    file[name] = array
        replacement.put(stream)
    if properties.molden:
        replacement.write(files.natural_orbitals, properties.molden.encode())
