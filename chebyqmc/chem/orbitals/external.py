"""A user's own PySCF object: RHF, ROHF, UHF, their Kohn-Sham forms, CASSCF or CASCI. It is read and never changed."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.fci import cistring
from pyscf.mcscf import casci, ucasci
from pyscf.scf import hf, uhf

from chebyqmc.chem.fcisolver import Root
from chebyqmc.chem.molecule import (
    check_size,
    in_abelian_subgroup,
    is_linear,
    missing_core_warnings,
    wants_lz,
    with_counted_core,
    with_symmetry,
)
from chebyqmc.chem.orbitals.integrals import closed_shell_field, hcore_by_spin
from chebyqmc.chem.orbitals.orbitals import Orbitals, Solution, symmetry_adapted
from chebyqmc.chem.orbitals.own_integrals import check_active_integrals, is_model, refusal, with_own_integrals
from chebyqmc.io.deck import Deck
from chebyqmc.io.deck.irreps import ABELIAN_SUBGROUP

_REPLACED_KEYS = ("atoms", "xyz", "fcidump", "basis", "ecp", "unit", "charge", "spin", "occupation")
_BROKEN_SYMMETRY = 1e-6  # hartree: a larger forbidden h_pq means a field, or a model, of lower symmetry


def adopt(deck: Deck, given: Any) -> Solution:
    """The object's orbitals, with as much of its molecule's symmetry as they have."""
    is_cas = isinstance(given, casci.CASBase)
    original = given._scf if is_cas else given
    _check_kind(given, original)
    mean_field = with_own_integrals(given, original)
    _check_orbitals(given, mean_field)
    sets = (_cas_orbitals(given, mean_field),) if is_cas else _scf_orbitals(given)
    filled = sets[0].electrons > 0, sets[-1].electrons > 2 - len(sets)
    functions, count = sets[0].coefficients.shape
    check_size(with_counted_core(deck, mean_field.mol), functions, count, (int(filled[0].sum()), int(filled[1].sum())))
    group, sets, warnings = _with_most_symmetry(deck, mean_field, sets)
    warnings += missing_core_warnings(mean_field.mol) + (check_active_integrals(given, mean_field) if is_cas else ())
    classes, active = np.zeros_like(sets[0].labels), None
    if is_cas:
        active = range(given.ncore, given.ncore + given.ncas)
        classes = np.digitize(np.arange(len(classes)), [active.start, active.stop])
    unused = [key for key in _REPLACED_KEYS if getattr(deck.system, key) != getattr(type(deck.system)(), key)]
    unused += ["orbitals"] * (not isinstance(deck.system.orbitals, str))
    if unused:
        warnings += (f"The system comes from the PySCF object, so the deck's {', '.join(unused)} went unused.",)
    alpha, beta = given.nelecas if is_cas else getattr(given, "nelec", (0, 0))
    return Solution(
        mean_field,
        group,
        tuple(orbitals.select(orbitals.order(classes)) for orbitals in sets),
        scf_energy=None if is_cas or hasattr(given, "xc") else float(given.e_tot),
        pinned=not is_cas or bool(getattr(mean_field, "irrep_nelec", None)),
        active=active,
        spin_down=alpha < beta,
        warnings=warnings,
    )


def _check_kind(given: Any, mean_field: Any) -> None:
    if hasattr(getattr(mean_field, "mol", mean_field), "lattice_vectors"):
        raise refusal(given, "is periodic, and only molecules are supported; pass the SCF of a gto.Mole")
    if isinstance(given, ucasci.UCASBase) or not isinstance(mean_field, hf.RHF | uhf.UHF):
        raise refusal(given, "is not supported; pass a PySCF RHF, ROHF, UHF or restricted CASSCF object that has run")
    if any(getattr(part, "with_solvent", None) is not None for part in (given, mean_field)):
        raise refusal(given, "has a solvent model, whose field depends on the state; pass a gas-phase object")


def _check_orbitals(given: Any, mean_field: Any) -> None:
    if given.mo_coeff is None or getattr(given, "ci", getattr(given, "mo_occ", None)) is None:
        raise refusal(given, "has not been run; call its run() first")
    if not np.all(given.converged):
        group = mean_field.mol.groupname
        hint = (
            f" (a partly filled pair needs symmetry='{ABELIAN_SUBGROUP[group]}')" if group in ABELIAN_SUBGROUP else ""
        )
        raise refusal(given, f"has not converged; converge it{hint}, or set its `converged` to True to use it as it is")
    if np.iscomplexobj(given.mo_coeff):
        raise refusal(given, "has complex orbitals; pass real ones")
    overlap = mean_field.get_ovlp()
    for coefficients in np.reshape(given.mo_coeff, (-1, *np.shape(given.mo_coeff)[-2:])):
        if len(coefficients) != len(overlap) or not np.allclose(
            coefficients.T @ overlap @ coefficients, np.eye(coefficients.shape[1]), rtol=0, atol=1e-6
        ):
            raise refusal(given, "has orbitals that are not orthonormal, as when its molecule changes; run it again")


def _scf_orbitals(given: Any) -> tuple[Orbitals, ...]:
    electrons = np.rint(np.atleast_2d(given.mo_occ)).astype(np.int64)
    if not np.allclose(electrons, given.mo_occ, rtol=0, atol=1e-8):
        raise refusal(given, "has fractional occupations, so it is not one determinant; pass an ordinary SCF")
    coefficients = np.array(given.mo_coeff).reshape(len(electrons), -1, electrons.shape[1])
    energies = np.array(given.mo_energy).reshape(electrons.shape)
    return tuple(map(Orbitals, coefficients, energies, electrons, 0 * electrons))


def _cas_orbitals(given: Any, mean_field: Any) -> Orbitals:
    """Filled as the SCF is, if that determinant takes part in the first state; else as that state's leading one."""
    vector = given.ci[0] if isinstance(given.ci, list | tuple) else given.ci
    coefficients = np.array(given.mo_coeff)
    electrons = 2 * (np.arange(coefficients.shape[1]) < given.ncore)
    for filled in _active_filling(given, mean_field, vector):
        electrons[given.ncore + filled] += 1
    if (electrons == 1).sum() != abs(given.nelecas[0] - given.nelecas[1]):
        raise refusal(
            given,
            "is led by a determinant with unpaired electrons of both spins; run it with Ms = S, or write an FCIDUMP "
            "and name the state with system.determinant",
        )
    density = given.make_rdm1(ci=given.ci if hasattr(given, "weights") else vector)
    fock = mean_field.get_hcore() + closed_shell_field(mean_field, density)
    return Orbitals(coefficients, (coefficients * (fock @ coefficients)).sum(axis=0), electrons, 0 * electrons)


def _active_filling(given: Any, mean_field: Any, vector: Any) -> list[NDArray[np.int64]]:
    """The orbitals of each spin. Our own solver has no vector to look at, so there the fullest are filled."""
    if isinstance(vector, Root):
        return [np.argsort(-np.diag(vector.solution.rdm1), kind="stable")[:count] for count in given.nelecas]
    strings = [cistring.gen_occslst(range(given.ncas), count) for count in given.nelecas]
    if not isinstance(vector, np.ndarray) or vector.size != len(strings[0]) * len(strings[1]):
        raise refusal(given, "has no full CI vector to take the state from; use PySCF's own FCI solver, or ours")
    weights = abs(vector).reshape(len(strings[0]), -1)
    alpha, beta = divmod(int(weights.argmax()), weights.shape[1])
    if mean_field.mo_coeff is not None and np.ndim(mean_field.mo_occ) == 1:
        active = np.array(given.mo_coeff)[:, given.ncore : given.ncore + given.ncas]
        populations = (active.T @ mean_field.get_ovlp() @ mean_field.mo_coeff) ** 2 @ mean_field.mo_occ
        like_scf = tuple(int(populations[of_spin].sum(axis=1).argmax()) for of_spin in strings)
        if weights[like_scf] > 1e-4:
            alpha, beta = like_scf
    return [strings[0][alpha], strings[1][beta]]


def _with_most_symmetry(
    deck: Deck, mean_field: Any, sets: tuple[Orbitals, ...]
) -> tuple[str, tuple[Orbitals, ...], tuple[str, ...]]:
    """The group, the labelled orbitals and any warning. Tries Lz, then the abelian group, then none."""
    mol: gto.Mole = mean_field.mol
    if deck.system.symmetry == "none" or not mol.symmetry:
        return "C1", sets, ()
    if is_model(mean_field):
        return "C1", sets, ("The PySCF object has no basis to take symmetry from. A system.fcidump keeps its ORBSYM.",)
    warnings: tuple[str, ...] = ()
    full = mol if is_linear(mol) or mol.cart else with_symmetry(mol)
    if full is not None and wants_lz(deck, full):
        paired = _adapted(full, mean_field, sets, paired=True)
        if paired is not None and _half_filled_pairs(paired) <= 1:
            return full.groupname, paired, ()
        warnings = ("The PySCF object's orbitals or filling lack cylindrical symmetry, so Lz is not used.",)
    labelled = _adapted(in_abelian_subgroup(mol), mean_field, sets, paired=False)
    if labelled is None:
        return "C1", sets, ("The PySCF object's orbitals lack the symmetry of its molecule; going on without it.",)
    return "D2h" if mol.groupname == "SO3" else mol.groupname, labelled, warnings


def _adapted(mol: gto.Mole, mean_field: Any, sets: tuple[Orbitals, ...], paired: bool) -> tuple[Orbitals, ...] | None:
    """None unless both the orbitals and the core Hamiltonian have the symmetry."""
    adapted = []
    for orbitals, hcore in zip(sets, hcore_by_spin(mean_field), strict=False):
        labelled = symmetry_adapted(mol, orbitals, paired)
        if labelled is None:
            return None
        h1e = labelled.coefficients.T @ hcore @ labelled.coefficients
        if abs(h1e - labelled.symmetrised(h1e)).max() > _BROKEN_SYMMETRY:
            return None
        adapted.append(labelled)
    return tuple(adapted)


def _half_filled_pairs(sets: tuple[Orbitals, ...]) -> int:
    """Counted for each spin. With two or more, moving the electrons from x and y to +m and -m changes the state."""
    return sum(int(abs(orbitals.electrons - orbitals.electrons[orbitals.partners]).sum()) for orbitals in sets) // 2
