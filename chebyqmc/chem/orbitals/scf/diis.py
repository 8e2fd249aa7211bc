"""The usual SCF: PySCF's DIIS from its usual guess. And the first orbitals of other guesses."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto, lib, scf, symm
from pyscf.symm.basis import linearmole_irrep2momentum

from chebyqmc.chem.molecule import Occupation, by_label, in_own_hamiltonian, is_cylindrical, is_linear
from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.orbitals import Orbitals, symmetry_adapted
from chebyqmc.chem.orbitals.scf.descent import GRADIENT_TOLERANCE
from chebyqmc.errors import CalculationError

MAX_CYCLES = 100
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
            if is_cylindrical(by_label(labels, electrons)):
                return electrons
        fixed = [symm.irrep_name2id(self.mol.groupname, name) for name in self.irrep_nelec]
        for label in np.unique(labels[(m > 0) & (labels % 2 == 0)]):  # PySCF copies these orbitals to label + 1
            if label not in fixed and label + 1 not in fixed:
                shaping, copied = labels == label, labels == label + 1
                electrons[copied], electrons[shaping] = np.sort([electrons[copied], electrons[shaping]], axis=0)
        return electrons


def usual_scf(mol: gto.Mole, occupation: Occupation, eri: Any, density: Any = None) -> tuple[Orbitals, float] | None:
    """The orbitals and their energy from DIIS, or else from DIIS with a level shift. None if neither converges."""
    last: dict[str, Any] = {}
    for settings in ({}, {"level_shift": _LEVEL_SHIFT, "diis_start_cycle": 8}):
        mean_field = new_scf(mol, occupation, eri).set(**settings)
        mean_field.callback = lambda cycle: last.update(fock=cycle["fock"])
        try:
            mean_field.kernel(density)
        except np.linalg.LinAlgError:
            continue
        if mean_field.converged:
            # PySCF's energies belong to the shifted and extrapolated Fock matrix, which can hide an inverted order.
            fock, coefficients = np.asarray(last["fock"]), np.asarray(mean_field.mo_coeff)
            mean_field.mo_energy = (coefficients * (fock @ coefficients)).sum(axis=0)
            return _orbitals_of(mean_field), float(mean_field.e_tot)
    return None


def guesses(mol: gto.Mole, occupation: Occupation, eri: Any, density: Any = None) -> Iterator[Orbitals]:
    """Orbitals in the field of `density` or of the free atoms, and then of the bare nuclei, which favour 3d over 4s."""
    mean_field = new_scf(mol, occupation, eri).set(max_cycle=1, diis=None)
    density = np.asarray(mean_field.get_init_guess() if density is None else density)
    for start in (density, 0 * density):
        mean_field.kernel(start)
        yield _orbitals_of(mean_field)


def new_scf(mol: gto.Mole, occupation: Occupation, eri: Any) -> Any:
    if mol.symmetry:
        open_shell = _LinearROHF if is_linear(mol) else scf.hf_symm.ROHF
        mean_field = (open_shell if mol.spin else scf.hf_symm.RHF)(mol)
        names = dict(zip(mol.irrep_id, mol.irrep_name, strict=True))
        mean_field.irrep_nelec = {names[label]: pair if mol.spin else sum(pair) for label, pair in occupation.items()}
    else:
        mean_field = (scf.rohf.ROHF if mol.spin else scf.hf.RHF)(mol)
    mean_field._eri = eri
    if isinstance(eri, CholeskyVectors):
        mean_field.get_jk = lambda mol, dm, *_, **__: eri.fields(dm)
    mean_field._is_mem_enough = lambda: False  # the route must not depend on the memory that happens to be in use
    mean_field.gcp = mean_field.disp = False  # looking for a missing attribute makes PySCF import all of its modules
    in_own_hamiltonian(mean_field)
    return mean_field.set(chkfile=None, max_cycle=MAX_CYCLES, conv_check=False, check_convergence=_has_converged)


def _has_converged(state: dict[str, Any]) -> bool:
    """PySCF gives y the orbitals of x, so a partly filled pair keeps a gradient. That SCF only settles the filling."""
    change = abs(state["e_tot"] - state["last_hf_e"])
    if is_linear(state["mol"]) and not is_cylindrical(by_label(state["mo_coeff"].orbsym, state["mo_occ"])):
        return bool(change < 1e-6)
    return bool(change < 1e-9 and state["norm_gorb"] < GRADIENT_TOLERANCE)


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
