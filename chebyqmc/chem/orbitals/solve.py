"""The SCF or CASSCF that a deck asks for."""

from dataclasses import replace

import numpy as np
from pyscf import gto

from chebyqmc.chem.molecule import (
    build_molecule,
    check_cores,
    d_or_f_metals,
    irrep_names,
    is_linear,
    labelled_functions,
    most_unpaired_on_metals,
    read_occupation,
    wants_lz,
    with_counted_core,
    with_relativity,
    with_symmetry,
)
from chebyqmc.chem.orbitals.orbitals import Orbitals, Solution
from chebyqmc.chem.orbitals.outer import LARGE_BASIS
from chebyqmc.chem.orbitals.scf import SAME_ENERGY, solve_scf
from chebyqmc.errors import CalculationError
from chebyqmc.io.deck import Deck
from chebyqmc.io.results.milestones import Milestones

_ORTHONORMAL = 1e-4
_FEW_ACTIVE = 12  # orbitals, whose CI vector is held whole


def solve_orbitals(
    deck: Deck,
    previous: Solution | None = None,
    threads: int = 1,
    milestones: Milestones | None = None,
    optimise: bool = True,
) -> Solution:
    """The deck's SCF or CASSCF. It follows the state of `previous`, the same molecule at a nearby geometry.

    Without `optimise`, labels or auto only choose the active orbitals.
    """
    basis_warnings, reached = check_cores(deck), milestones or Milestones()
    mol = with_relativity(deck, build_molecule(deck))
    deck, rough_up_to = _for_large_problem(deck, mol)
    mol, notes = _with_deck_symmetry(deck, mol)
    deck = with_counted_core(deck, mol)
    group = "C1" if deck.system.symmetry == "none" else mol.groupname
    with_lz = wants_lz(deck, mol)
    wanted = irrep_names(group, with_lz).requested(deck)
    if (space := deck.space_by_character) and space[1].labels:  # a mistyped one costs no SCF
        labelled_functions(deck, f"{space[0]}.orbitals", space[1].labels, mol)
    if with_lz and deck.method.name == "nevpt2" and wanted.lz is not None:
        raise deck.error("system.irrep", "nevpt2 keeps no Lz; set `symmetry: abelian`, and name an irrep of that group")
    if isinstance(deck.system.orbitals, str) or not optimise:
        solution = solve_scf(deck, mol, with_lz, previous, reached, rough_up_to)
        if with_lz and optimise and (real := _lower_real_orbitals(deck, mol, solution)):
            solution, with_lz = real, False
        if space:
            from chebyqmc.chem.orbitals.active_space import choose_active

            choice = choose_active(deck, *space, solution, previous, threads)
            solution = solution._replace(orbitals=(choice.orbitals,), active=choice.active)
    else:
        from chebyqmc.chem.orbitals import casscf

        casscf.check_active_space(deck, mol)
        start = solve_scf(deck, mol, with_lz, previous, reached, rough_up_to)
        solution = casscf.state_averaged(deck, start, wanted, with_lz, previous, threads, reached)
    (orbitals,), group = solution.orbitals, solution.group if solution.has_own_axes else group
    _check_orthonormal(mol, orbitals)
    if not with_lz:
        orbitals = replace(orbitals, labels=orbitals.labels % 10 * (group != "C1"), partners=None)
    notes = basis_warnings + notes + solution.warnings
    return solution._replace(
        group=group, orbitals=(orbitals,), spin_down=(deck.system.twice_ms or 0) < 0, warnings=notes
    )


def _for_large_problem(deck: Deck, mol: gto.Mole) -> tuple[Deck, int | None]:
    """For `nevpt2` of one state in any irrep: the deck without symmetry, and the most spin of any rough SCF.

    Symmetry saves it no work, and would keep the orbitals of DMRG from being local.
    """
    system, cas = deck.system, deck.system.casscf
    if not (cas and deck.method.name == "nevpt2" and deck.states == cas.states == 1):
        return deck, None
    if (system.irrep, system.occupation, system.determinant) != (None, None, None):
        return deck, None
    named = len(labelled_functions(deck, "system.orbitals.casscf.orbitals", cas.labels, mol)[1]) if cas.labels else 0
    (electrons, size), is_cluster = cas.counts if cas.has_counts else (named, named), named and d_or_f_metals(mol) > 1
    is_rough = cas.is_by_character and (is_cluster or mol.nao > LARGE_BASIS)
    is_free = is_rough or (size > _FEW_ACTIVE and not isinstance(cas.orbitals, tuple)) or named > _FEW_ACTIVE
    most_unpaired = min(electrons, 2 * size - electrons, most_unpaired_on_metals(mol)) * bool(is_cluster)
    return deck.changed(system={"symmetry": "none"}) if is_free else deck, most_unpaired if is_rough else None


def _check_orthonormal(mol: gto.Mole, orbitals: Orbitals) -> None:
    """No solver could tell from the integrals that they are not, and each would give a wrong energy."""
    products = orbitals.coefficients.T @ mol.intor("int1e_ovlp") @ orbitals.coefficients
    if abs(products - np.eye(len(products))).max() > _ORTHONORMAL:
        raise CalculationError(
            "the orbitals are not orthonormal, as may happen in a nearly linearly dependent basis. Use a less diffuse "
            "one, or converge them yourself in PySCF and pass them to chebyqmc.run(deck, scf=...)"
        )


def _lower_real_orbitals(deck: Deck, mol: gto.Mole, with_lz: Solution) -> Solution | None:
    """For a metal atom with Lz other than 0, the ordinary ROHF if it is lower and the deck does not speak of Lz.

    An atom has no axis of its own. Lz orbitals keep the core from polarising in the field of the open d shell, and once
    that core is frozen no correlation makes up for it: the CCSD of V would be 0.6 millihartree high.
    """
    system = deck.system
    if mol.natm > 1 or not d_or_f_metals(mol) or not with_lz.orbitals[0].imbalance():
        return None
    if (system.lz, system.irrep, system.determinant) != (None, None, None):
        return None
    if system.occupation and is_linear(read_occupation(deck, mol)[0]):
        return None
    real = solve_scf(deck, mol, with_lz=False)
    return real if (real.scf_energy or 0) < (with_lz.scf_energy or 0) - SAME_ENERGY else None


def _with_deck_symmetry(deck: Deck, mol: gto.Mole) -> tuple[gto.Mole, tuple[str, ...]]:
    """The molecule for the SCF, which needs irreps for an occupation even under `symmetry: none`."""
    if deck.system.symmetry == "none" and deck.system.occupation is None:
        return mol, ()
    if (symmetric := with_symmetry(mol)) is not None:
        return symmetric, ()
    fault = "The geometry is nearly, but not quite, symmetric; give exactly symmetric coordinates to use its symmetry."
    if deck.system.occupation is not None:
        raise deck.error("system.occupation", f"needs symmetry. {fault}")
    return mol, (fault,)
