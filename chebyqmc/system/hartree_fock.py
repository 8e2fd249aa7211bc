"""RHF and ROHF orbitals from PySCF, converged tightly."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto, scf
from pyscf.symm.basis import linearmole_irrep2momentum

from chebyqmc.deck import Deck
from chebyqmc.errors import CalculationError
from chebyqmc.system.cylindrical import GRADIENT_TOLERANCE, cylindrical_scf
from chebyqmc.system.molecule import in_abelian_subgroup, is_linear
from chebyqmc.system.occupation import Occupation, read_occupation
from chebyqmc.system.orbitals import Orbitals, Solution, symmetry_adapted

MAX_CYCLES = 100
_MAX_STORED_FUNCTIONS = 280  # up to here the AO integrals are kept (6 GB); past it they are made again as needed
_LEVEL_SHIFT = 0.5  # hartree


def hartree_fock(deck: Deck, mol: gto.Mole, with_lz: bool) -> Solution:
    """The orbitals are paired if `with_lz`, and otherwise whenever that costs no energy."""
    labelled, occupation = read_occupation(deck, mol) if mol.symmetry else (mol, {})
    eri = mol.intor("int2e", aosym="s8") if mol.nao <= _MAX_STORED_FUNCTIONS else None
    mean_field = _converge(labelled, occupation, eri)
    if is_linear(mol) and not is_linear(labelled):
        occupation = _occupation_of(mean_field, mol)
        if with_lz or _is_cylindrical(occupation):
            mean_field = _converge(mol, occupation, eri, mean_field.make_rdm1())
    partly_filled = is_linear(mean_field.mol) and not _is_cylindrical(_occupation_of(mean_field, mol))
    if partly_filled and not with_lz:
        abelian = in_abelian_subgroup(mol)
        mean_field = _converge(abelian, _occupation_of(mean_field, abelian), eri, mean_field.make_rdm1())
    orbitals, energy = _orbitals_of(mean_field), float(mean_field.e_tot)
    if partly_filled and with_lz:
        relaxed = cylindrical_scf(mean_field, orbitals, MAX_CYCLES)
        if relaxed is None:
            raise _unconverged(" Real orbitals, with `symmetry: abelian`, may converge.")
        orbitals, energy = relaxed
    orbitals = orbitals.select(orbitals.order(np.zeros_like(orbitals.labels)))
    return Solution(mean_field, mol.groupname, (orbitals,), energy, pinned=deck.system.occupation is not None)


def _converge(mol: gto.Mole, occupation: Occupation, eri: Any, density: Any = None) -> Any:
    """Tries DIIS, then DIIS with damping and a level shift, then a second-order solver."""
    for attempt in ("plain", "shifted", "second order"):
        mean_field = _new_scf(mol, occupation, eri)
        try:
            if attempt != "plain":
                mean_field.set(level_shift=_LEVEL_SHIFT, damp=0.5, diis_start_cycle=8 * (attempt == "shifted"))
            if attempt == "second order":
                newton = _new_scf(mol, occupation, eri).newton().set(check_convergence=None, max_cycle=MAX_CYCLES // 2)
                density = newton.run(conv_tol=1e-10).make_rdm1()
            mean_field.kernel(density)
        except np.linalg.LinAlgError:
            continue
        if mean_field.converged:
            if mean_field.level_shift:  # the shift is in the orbital energies
                mean_field.mo_energy, mean_field.mo_coeff = _canonical(mean_field)
            return mean_field
    raise _unconverged()


def _canonical(mean_field: Any) -> tuple[Any, Any]:
    """Orbital energies without the shift. It commutes with the converged Fock matrix, so the orbitals stand."""
    fock, coefficients = mean_field.get_fock(), mean_field.mo_coeff
    return (np.asarray(coefficients) * (fock @ coefficients)).sum(axis=0), coefficients


def _new_scf(mol: gto.Mole, occupation: Occupation, eri: Any) -> Any:
    if mol.symmetry:
        mean_field = (scf.hf_symm.ROHF if mol.spin else scf.hf_symm.RHF)(mol)
        names = dict(zip(mol.irrep_id, mol.irrep_name, strict=True))
        mean_field.irrep_nelec = {names[label]: pair if mol.spin else sum(pair) for label, pair in occupation.items()}
    else:
        mean_field = (scf.rohf.ROHF if mol.spin else scf.hf.RHF)(mol)
    mean_field._eri = eri
    mean_field._is_mem_enough = lambda: False  # the route must not depend on the memory that happens to be in use
    return mean_field.set(chkfile=None, max_cycle=MAX_CYCLES, conv_check=False, check_convergence=_has_converged)


def _has_converged(state: dict[str, Any]) -> bool:
    """PySCF gives y the orbitals of x, so a partly filled pair keeps a gradient. That SCF only settles the filling."""
    mol, change = state["mol"], abs(state["e_tot"] - state["last_hf_e"])
    if is_linear(mol) and change < 1e-6:
        labels, electrons = state["mo_coeff"].orbsym, state["mo_occ"]
        if not _is_cylindrical({label: _count(electrons[labels == label]) for label in mol.irrep_id}):
            return True
    return bool(change < 1e-9 and state["norm_gorb"] < GRADIENT_TOLERANCE)


def _count(electrons: Any) -> tuple[int, int]:
    return int((electrons > 0).sum()), int((electrons > 1).sum())


def _occupation_of(mean_field: Any, mol: gto.Mole) -> Occupation:
    """The SCF's electrons in the irreps of `mol`, each orbital counted where most of it lies."""
    overlap, coefficients = mean_field.get_ovlp(), np.asarray(mean_field.mo_coeff)
    weights = [((block.T @ coefficients) * (block.T @ overlap @ coefficients)).sum(axis=0) for block in mol.symm_orb]
    largest = np.argmax(weights, axis=0)
    return {label: _count(mean_field.mo_occ[largest == index]) for index, label in enumerate(mol.irrep_id)}


def _is_cylindrical(occupation: Occupation) -> bool:
    """Whether every x irrep is filled like its y."""
    return all(occupation[label ^ 1] == pair for label, pair in occupation.items() if linearmole_irrep2momentum(label))


def _orbitals_of(mean_field: Any) -> Orbitals:
    electrons = np.rint(mean_field.mo_occ).astype(np.int64)
    orbitals = Orbitals(np.array(mean_field.mo_coeff), np.array(mean_field.mo_energy), electrons, 0 * electrons)
    mol = mean_field.mol
    if not mol.symmetry:
        return orbitals
    adapted = symmetry_adapted(mol, orbitals, paired=is_linear(mol))
    if adapted is None:
        raise CalculationError("the SCF's orbitals lost the molecule's symmetry; try `symmetry: none`")
    if adapted.partners is not None:
        adapted = replace(adapted, energies=(adapted.energies + adapted.energies[adapted.partners]) / 2)
    return adapted


def _unconverged(hint: str = "") -> CalculationError:
    return CalculationError(
        "the SCF did not converge, even with a level shift and a second-order solver. Check the geometry, unit, "
        "charge and spin, fix the electrons of each irrep with system.occupation, or converge it yourself in PySCF "
        f"and pass it to chebyqmc.run(deck, scf=...).{hint}"
    )
