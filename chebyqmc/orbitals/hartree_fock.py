"""RHF and ROHF orbitals from PySCF, converged tightly."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto, lib, scf, symm
from pyscf.symm.basis import linearmole_irrep2momentum

from chebyqmc.deck import Deck
from chebyqmc.errors import CalculationError
from chebyqmc.molecule import Occupation, in_abelian_subgroup, is_linear, read_occupation
from chebyqmc.orbitals.carry import carried_state
from chebyqmc.orbitals.cylindrical import GRADIENT_TOLERANCE, cylindrical_scf
from chebyqmc.orbitals.orbitals import Orbitals, Solution, symmetry_adapted

MAX_CYCLES = 100
_MAX_STORED_FUNCTIONS = 280  # up to here the AO integrals are kept (6 GB); past it they are made again as needed
_LEVEL_SHIFT = 0.5  # hartree
_TIE_BREAK = 1e-9  # hartree


class _LinearROHF(scf.hf_symm.ROHF):
    """Fills degenerate orbitals by rule. Left to rounding, an electron hops between x and y from cycle to cycle."""

    def get_occ(self, mo_energy: Any, mo_coeff: Any) -> Any:
        labels = self.get_orbsym(mo_coeff)
        m = np.array([abs(linearmole_irrep2momentum(label)) for label in labels])
        for bias in (-_TIE_BREAK * m, _TIE_BREAK * m):  # in an atom, prefer a filling that leaves x and y alike
            by_spin = {key: getattr(mo_energy, key, mo_energy) + bias for key in ("mo_ea", "mo_eb")}
            electrons = super().get_occ(lib.tag_array(mo_energy + bias, **by_spin), mo_coeff)
            if _is_cylindrical(_by_label(labels, electrons)):
                return electrons
        fixed = [symm.irrep_name2id(self.mol.groupname, name) for name in self.irrep_nelec]
        for label in np.unique(labels[(m > 0) & (labels % 2 == 0)]):  # PySCF copies these orbitals to label + 1
            if label not in fixed and label + 1 not in fixed:
                shaping, copied = labels == label, labels == label + 1
                electrons[copied], electrons[shaping] = np.sort([electrons[copied], electrons[shaping]], axis=0)
        return electrons


def hartree_fock(deck: Deck, mol: gto.Mole, with_lz: bool, previous: Solution | None = None) -> Solution:
    """The orbitals are paired if `with_lz`, and otherwise whenever that costs no energy."""
    labelled, occupation = read_occupation(deck, mol) if mol.symmetry else (mol, {})
    density = None
    if previous:
        occupation, density = carried_state(previous, labelled, occupation)
    eri = mol.intor("int2e", aosym="s8") if mol.nao <= _MAX_STORED_FUNCTIONS else None
    mean_field = _converge(labelled, occupation, eri, density)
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
    pinned = deck.system.occupation is not None or previous is not None
    return Solution(mean_field, mol.groupname, (orbitals,), energy, pinned)


def _converge(mol: gto.Mole, occupation: Occupation, eri: Any, density: Any = None) -> Any:
    """Tries DIIS, then DIIS with a level shift, then a second-order solver."""
    for attempt in ("plain", "shifted", "second order"):
        mean_field = _new_scf(mol, occupation, eri)
        try:
            if attempt != "plain":
                mean_field.set(level_shift=_LEVEL_SHIFT, diis_start_cycle=8 if attempt == "shifted" else 1)
            if attempt == "second order":
                newton = _new_scf(mol, occupation, eri).newton().set(check_convergence=None, max_cycle=MAX_CYCLES // 2)
                density = newton.run(conv_tol=1e-10).make_rdm1()
            mean_field.kernel(density)
        except np.linalg.LinAlgError:
            continue
        if mean_field.converged:
            if mean_field.level_shift:
                mean_field.mo_energy = _unshifted_energies(mean_field)
            return mean_field
    raise _unconverged()


def _unshifted_energies(mean_field: Any) -> Any:
    """The level shift commutes with the converged Fock matrix, so the orbitals stand."""
    fock, coefficients = np.asarray(mean_field.get_fock()), np.asarray(mean_field.mo_coeff)
    return (coefficients * (fock @ coefficients)).sum(axis=0)


def _new_scf(mol: gto.Mole, occupation: Occupation, eri: Any) -> Any:
    if mol.symmetry:
        open_shell = _LinearROHF if is_linear(mol) else scf.hf_symm.ROHF
        mean_field = (open_shell if mol.spin else scf.hf_symm.RHF)(mol)
        names = dict(zip(mol.irrep_id, mol.irrep_name, strict=True))
        mean_field.irrep_nelec = {names[label]: pair if mol.spin else sum(pair) for label, pair in occupation.items()}
    else:
        mean_field = (scf.rohf.ROHF if mol.spin else scf.hf.RHF)(mol)
    mean_field._eri = eri
    mean_field._is_mem_enough = lambda: False  # the route must not depend on the memory that happens to be in use
    return mean_field.set(chkfile=None, max_cycle=MAX_CYCLES, conv_check=False, check_convergence=_has_converged)


def _has_converged(state: dict[str, Any]) -> bool:
    """PySCF gives y the orbitals of x, so a partly filled pair keeps a gradient. That SCF only settles the filling."""
    change = abs(state["e_tot"] - state["last_hf_e"])
    if is_linear(state["mol"]) and not _is_cylindrical(_by_label(state["mo_coeff"].orbsym, state["mo_occ"])):
        return bool(change < 1e-6)
    return bool(change < 1e-9 and state["norm_gorb"] < GRADIENT_TOLERANCE)


def _by_label(labels: Any, electrons: Any) -> Occupation:
    groups = {int(label): electrons[labels == label] for label in np.unique(labels)}
    return {label: (int((group > 0).sum()), int((group > 1).sum())) for label, group in groups.items()}


def _occupation_of(mean_field: Any, mol: gto.Mole) -> Occupation:
    """The SCF's electrons in the irreps of `mol`, each orbital counted where most of it lies."""
    overlap, coefficients = mean_field.get_ovlp(), np.asarray(mean_field.mo_coeff)
    weights = [((block.T @ coefficients) * (block.T @ overlap @ coefficients)).sum(axis=0) for block in mol.symm_orb]
    return _by_label(np.array(mol.irrep_id)[np.argmax(weights, axis=0)], mean_field.mo_occ)


def _is_cylindrical(occupation: Occupation) -> bool:
    """Whether every x irrep is filled like its y."""
    return all(
        occupation.get(label ^ 1) == pair for label, pair in occupation.items() if linearmole_irrep2momentum(label)
    )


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
