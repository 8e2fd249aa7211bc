"""RHF and ROHF orbitals: the lowest solution that has the usual one's symmetry, or along a curve the same state."""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto

from chebyqmc.chem.molecule import (
    Occupation,
    d_or_f_metals,
    in_abelian_subgroup,
    in_other_subgroup,
    is_linear,
    read_occupation,
    with_symmetry,
)
from chebyqmc.chem.orbitals.carry import carried_determinant, carried_state
from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.orbitals import Orbitals, Solution
from chebyqmc.chem.orbitals.outer import LARGE_BASIS
from chebyqmc.chem.orbitals.scf.constraints import Constraints, keeps, occupation_in
from chebyqmc.chem.orbitals.scf.descent import ScfPoint, Surface
from chebyqmc.chem.orbitals.scf.diis import guesses, new_scf, usual_scf
from chebyqmc.chem.orbitals.scf.rough import rough_scf
from chebyqmc.chem.orbitals.scf.search import SAME_ENERGY, ScfSearch, density_of, is_same_filling
from chebyqmc.core.hamiltonian import MAX_ORBITALS
from chebyqmc.core.machine import announce, memory_limit, require_memory
from chebyqmc.errors import CalculationError
from chebyqmc.io.deck import DEFAULT_TARGET_ERROR, FIRST_TRIPLES, Deck
from chebyqmc.io.results.milestones import Milestones

_MAX_STORED_FUNCTIONS = 280  # up to here the AO integrals are kept (6 GB); past it they are made again as needed
_STORED_SHARE = 0.3  # of the memory limit
_FINEST_BY_CHOLESKY = 1e-4  # a target, in hartree, beside which their error is small
_NARROW_GAP, _WIDE_GAP = 0.2, 0.4  # hartree: of 130 main-group cases, none with a gap over 0.3 had a lower RHF
_BOUND = -0.03  # hartree: an empty orbital below this would hold an electron
_FEW_FUNCTIONS = 50  # up to here a search takes a fraction of a second
_OTHER_SUBGROUP = (
    "The SCF fills part of a degenerate set, and is lowest in another abelian subgroup than PySCF's. The irreps are "
    "named in that one."
)
_UNCONVERGED = "the SCF did not converge, by DIIS or by direct minimisation"


def solve_scf(
    deck: Deck,
    mol: gto.Mole,
    with_lz: bool,
    previous: Solution | None = None,
    milestones: Milestones | None = None,
    rough_up_to: int | None = None,
) -> Solution:
    """The orbitals are paired if `with_lz`, and otherwise whenever that costs no energy.

    `rough_up_to` asks for a rough SCF, which may have as many unpaired electrons as that.
    """
    labelled, pins = read_occupation(deck, mol) if mol.symmetry else (mol, {})
    eri = _atomic_integrals(deck, mol)
    announce("the SCF")
    solver = _Scf(mol, labelled, pins, eri, with_lz)
    names_orbitals = (deck.system.irrep, deck.system.occupation, deck.system.determinant) != (None, None, None)
    other = None if names_orbitals else in_other_subgroup(mol)  # a deck's names are those of PySCF's subgroup

    def solve() -> tuple[ScfPoint, bool]:
        if rough_up_to is not None:
            return rough_scf(mol, eri, rough_up_to), False
        if previous is None:
            return solver.lowest_of_either(other)
        if other and carried_determinant(previous, mol) is None and carried_determinant(previous, other):
            return _Scf(other, other, {}, eri, with_lz).follow(previous), True
        return solver.follow(previous), False

    point, has_own_axes = (milestones or Milestones()).reach("scf", solve)
    mol = other if has_own_axes else mol
    orbitals = replace(point.orbitals, electrons=point.orbitals.lz_filling())
    return Solution(
        new_scf(mol if orbitals.partners is not None else in_abelian_subgroup(mol), {}, eri),
        mol.groupname,
        (orbitals.select(orbitals.order(np.zeros_like(orbitals.labels))),),
        scf_energy=point.energy if point.converged else None,
        pinned=deck.system.occupation is not None or previous is not None,
        warnings=(_OTHER_SUBGROUP,) * has_own_axes + (() if point.converged else _go_on_unconverged(deck)),
        has_own_axes=has_own_axes,
    )


def _atomic_integrals(deck: Deck, mol: gto.Mole) -> Any:
    """Only `fci` and `nevpt2` take Cholesky vectors, since their errors have a place for them."""
    stored, correlated = (
        (mol.nao * (mol.nao + 1.0)) ** 2,
        mol.nao - deck.system.core_size - deck.system.frozen_virtual,
    )
    target = deck.run.target_error or DEFAULT_TARGET_ERROR * (deck.method.name == "nevpt2")
    is_rough = deck.method.name == FIRST_TRIPLES or target >= _FINEST_BY_CHOLESKY
    most = MAX_ORBITALS if deck.may_have_outer_orbitals else _MAX_STORED_FUNCTIONS - (mol.nao - correlated)
    most = LARGE_BASIS if is_rough else most
    if deck.may_have_large_basis and (correlated > most or stored > _STORED_SHARE * memory_limit()):
        return CholeskyVectors(mol)
    if mol.nao > _MAX_STORED_FUNCTIONS:
        return None
    announce("the SCF")
    require_memory(stored, f"the integrals of {mol.nao} basis functions")
    return mol.intor("int2e", aosym="s8")


def _go_on_unconverged(deck: Deck) -> tuple[str, ...]:
    """The warning, if any. Full CI needs only orthonormal orbitals, and other kinds of orbital only a start."""
    if deck.system.orbitals != "hf":
        return ()
    if deck.method.truncation is not None:
        raise CalculationError(
            f"{_UNCONVERGED}, and coupled cluster needs it. Check the geometry, unit, charge and spin, fix the "
            "electrons of each irrep with system.occupation, use fciqmc or CASSCF orbitals, or converge it yourself "
            "in PySCF and pass it to chebyqmc.run(deck, scf=...)"
        )
    frozen = deck.system.core_size or deck.system.frozen_virtual
    effect = "depends on them only through the frozen ones" if frozen else "does not depend on them"
    return (f"Going on with the best orbitals found, since {_UNCONVERGED}. The full CI energy {effect}.",)


class _Scf:
    """One molecule's SCF. `pins` is the deck's occupation, in the irreps of `labelled`."""

    def __init__(self, mol: gto.Mole, labelled: gto.Mole, pins: Occupation, eri: Any, with_lz: bool) -> None:
        self._mol, self._labelled, self._pins, self._eri, self._with_lz = mol, labelled, pins, eri, with_lz
        self._surface = Surface(new_scf(mol, {}, eri))

    def lowest_of_either(self, other: gto.Mole | None) -> tuple[ScfPoint, bool]:
        """The lowest solution, and whether it has the symmetry of `other`, the molecule in another subgroup."""
        own = self.lowest()
        if other is None or not Constraints(self._surface, own, self._mol, {}).splits_degenerate_set:
            return own, False
        turned = _Scf(other, other, {}, self._eri, with_lz=False).lowest()
        return (turned, True) if turned.converged and turned.energy < own.energy - SAME_ENERGY else (own, False)

    def lowest(self) -> ScfPoint:
        usual = self._usual(self._pins)
        if self._is_beyond_doubt(usual):
            return usual
        if not self._mol.symmetry and (symmetric := with_symmetry(self._mol)) and symmetric.groupname != "C1":
            found = _Scf(symmetric, symmetric, {}, self._eri, False).lowest_of_either(in_other_subgroup(symmetric))[0]
            if found.energy < usual.energy + SAME_ENERGY:  # otherwise the usual solution has broken the symmetry
                orbitals = replace(found.orbitals, labels=0 * found.orbitals.labels, partners=None)
                return self._lower(usual, found._replace(orbitals=orbitals))
        constraints = Constraints(self._surface, usual, self._labelled, self._pins)
        rules = self._surface, constraints.may_fill, constraints.may_keep
        occupation = self._occupation(usual.orbitals) if self._pins else {}
        leaders = ScfSearch(*rules).lowest(
            [self._surface.at(usual.orbitals)], guesses(self._mol, occupation, self._eri)
        )
        if not self._with_lz and any(point.orbitals.imbalance() for point in leaders):
            usual = self._released(usual)
            real = [self._released(point) for point in leaders]
            real = [usual, *(point for point in real if constraints.may_keep(point))]
            leaders = sorted(real, key=lambda point: point.energy)
            if leaders[0].orbitals.partners is None:
                leaders = ScfSearch(*rules).lowest(point for point in leaders if point.orbitals.partners is None)
        return self._lower(self._released(usual), leaders[0])

    def follow(self, previous: Solution) -> ScfPoint:
        """DIIS can leave the state, even with the electrons of each irrep fixed. A descent then takes its place."""
        occupation, density = carried_state(previous, self._labelled, self._pins)
        point = self._released(self._usual(occupation, density))
        carried = carried_determinant(previous, self._mol)
        if carried is None or (self._with_lz and carried.partners is None):
            return point
        densities = (density_of(orbitals, self._surface) for orbitals in (carried, point.orbitals))
        stayed = point.converged and is_same_filling(*densities)
        if stayed or not keeps(self._pins, self._labelled, carried, self._surface.overlap):
            return point
        return self._released(self._surface.descend(carried))

    def _usual(self, occupation: Occupation, density: Any = None) -> ScfPoint:
        """What DIIS finds, or failing that a descent from its first orbitals. A linear molecule's are paired."""
        if is_linear(self._mol) and not is_linear(self._labelled):
            real = usual_scf(self._labelled, occupation, self._eri, density)
            orbitals = real[0] if real else next(guesses(self._labelled, occupation, self._eri, density))
            densities = (orbitals.coefficients * orbitals.filled()[:, None]) @ orbitals.coefficients.T
            occupation, density = self._occupation(orbitals), densities if self._mol.spin else sum(densities)
        found = usual_scf(self._mol, occupation, self._eri, density)
        if found is None:
            return self._surface.descend(next(guesses(self._mol, occupation, self._eri, density)))
        orbitals, energy = found
        if orbitals.imbalance():  # DIIS has only settled the filling
            return self._surface.descend(orbitals)
        return ScfPoint(orbitals, energy, focks=np.empty(0), converged=True)

    def _occupation(self, orbitals: Orbitals) -> Occupation:
        return occupation_in(self._mol, orbitals, self._surface.overlap)

    def _released(self, point: ScfPoint) -> ScfPoint:
        """Without Lz, the x and y of a partly filled pair are free to take their own shapes."""
        if self._with_lz or not point.orbitals.imbalance():
            return point
        return self._surface.descend(replace(point.orbitals, labels=point.orbitals.labels % 10, partners=None))

    def _lower(self, usual: ScfPoint, found: ScfPoint) -> ScfPoint:
        """The usual solution, untouched, unless the one found is lower."""
        if usual.converged and usual.energy < found.energy + SAME_ENERGY:
            return usual
        found = self._surface.descend(found.orbitals)
        return found if found.converged or not usual.converged else usual

    def _is_beyond_doubt(self, usual: ScfPoint) -> bool:
        """Whether this is a closed shell with so wide a gap that it needs no search.

        A middling gap may be that of a stretched bond, whose empty orbital is bound, or only that of a diffuse basis.
        The gap says nothing of d and f shells: an empty orbital there lies far above a filled one, whichever is filled.
        """
        orbitals, mol = usual.orbitals, self._mol
        if not usual.converged or mol.spin or orbitals.imbalance() or d_or_f_metals(mol):
            return False
        labels = orbitals.labels if is_linear(self._labelled) else orbitals.labels % 10
        pools = np.where(np.isin(labels, list(self._pins)), labels, -1)  # an electron can move only within its pool
        filled, energies = orbitals.electrons > 0, orbitals.energies
        moves = filled[:, None] & ~filled & (pools[:, None] == pools)
        gap = (energies - energies[:, None])[moves].min(initial=np.inf)
        if _NARROW_GAP < gap < _WIDE_GAP:
            return mol.nao > _FEW_FUNCTIONS and bool(energies[~filled].min() > _BOUND)
        return bool(gap >= _WIDE_GAP)
