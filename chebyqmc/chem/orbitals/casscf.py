"""State-averaged CASSCF orbitals.

The states are the lowest of the SCF's spin in one irrep of the abelian group. Rotations are confined to those that keep
irreps apart and treat x and y alike, so the orbitals can become Lz orbitals whichever states are averaged. The active
orbitals end as natural orbitals, and the reference fills each irrep as the SCF did.
"""

from dataclasses import replace
from math import comb
from typing import Any

import numpy as np
from numpy.typing import NDArray
from pyscf import gto
from pyscf.mcscf import mc1step

from chebyqmc.chem.fcisolver import FCISolver
from chebyqmc.chem.molecule import in_abelian_subgroup, library_basis
from chebyqmc.chem.orbitals.active_states import AMPLE_MEMORY, ActiveStates
from chebyqmc.chem.orbitals.carry import carried_orbitals, orbital_classes
from chebyqmc.chem.orbitals.integrals import xor_labels
from chebyqmc.chem.orbitals.orbitals import Orbitals, Solution, symmetry_adapted
from chebyqmc.core.machine import announce, poll
from chebyqmc.errors import CalculationError
from chebyqmc.io.deck import Casscf, Deck
from chebyqmc.io.deck.irreps import Sector, abelian_label
from chebyqmc.io.results.milestones import Milestones

MAX_DETERMINANTS = 12_000_000  # for PySCF's solver: CAS(14,14) just fits. Larger spaces take ours
_LARGE_SPACE_ERROR, _LARGE_SPACE_CYCLES = 1e-3, 100  # hartree: orbitals need less than an energy does
MAX_ACTIVE_ORBITALS = 63  # a spin string of PySCF's symmetric solver is one word
MAX_CYCLES = 60
_KEY = "system.orbitals.casscf"
_CORE, _ACTIVE, _VIRTUAL = 0, 1, 2
_SPARE_STATES = 4  # solved for as a check that no lower state was missed
_ATTEMPTS = 4
_CLEARLY_LOWER = 4  # errors
_SO_FAR = "casscf so far"  # the milestone of the last cycle


class _SymmetricCasscf(mc1step.CASSCF):
    """Every gradient and step passes through these two methods, which project it."""

    symmetry: Orbitals

    def pack_uniq_var(self, mat: NDArray) -> NDArray:
        return super().pack_uniq_var(self.symmetry.symmetrised(mat))

    def unpack_uniq_var(self, v: NDArray) -> NDArray:
        return self.symmetry.symmetrised(super().unpack_uniq_var(v))


def check_active_space(deck: Deck, mol: gto.Mole) -> None:
    """Refuses what can be seen to be impossible before the SCF."""
    cas, frozen = _cas(deck), deck.system.core_size
    inactive, alpha = mol.nelectron - cas.electrons, (cas.electrons + mol.spin) // 2
    if inactive % 2 or inactive < 2 * frozen or cas.electrons < mol.spin:
        raise deck.error(
            f"{_KEY}.electrons",
            f"must leave the other correlated electrons in pairs; give {'an odd' if mol.spin % 2 else 'an even'} "
            f"number from {mol.spin or 2} to {mol.nelectron - 2 * frozen}",
        )
    most = min(mol.nao - deck.system.frozen_virtual - inactive // 2, MAX_ACTIVE_ORBITALS)
    if not alpha <= cas.size <= most:
        raise deck.error(f"{_KEY}.orbitals", f"for {cas.electrons} electrons, give from {alpha} to {most} orbitals")
    if not isinstance(cas.orbitals, int) and max(cas.orbitals) > mol.nao - frozen - deck.system.frozen_virtual:
        raise deck.error(f"{_KEY}.orbitals", f"there is no correlated orbital {max(cas.orbitals)}; see chebyqmc check")


def state_averaged(
    deck: Deck,
    start: Solution,
    wanted: Sector,
    with_lz: bool,
    previous: Solution | None,
    threads: int,
    milestones: Milestones,
) -> Solution:
    """CASSCF orbitals from the SCF's or a nearby geometry's, ordered as core, active and virtual."""
    orbitals, classes = (previous and _carried(deck, start, previous)) or _initial_orbitals(deck, start)
    if deck.system.symmetry == "none":
        orbitals = replace(orbitals, labels=0 * orbitals.labels, partners=None)
    irrep = _target_irrep(orbitals, wanted, with_lz)

    def optimise() -> Orbitals:
        casscf = _converge(deck, start.mean_field, orbitals, classes, irrep, threads, milestones)
        return _final_orbitals(casscf, replace(orbitals, coefficients=np.array(casscf.mo_coeff)), classes)

    final, core = milestones.reach("casscf", optimise, replaces=[_SO_FAR]), int((classes == _CORE).sum())
    active = range(core, core + _cas(deck).size)
    return start._replace(orbitals=(final.select(final.order(classes)),), scf_energy=None, active=active)


def _cas(deck: Deck) -> Casscf:
    assert not isinstance(deck.system.orbitals, str)
    return deck.system.orbitals.casscf


def _carried(deck: Deck, start: Solution, previous: Solution) -> tuple[Orbitals, NDArray[np.int64]] | None:
    """The orbitals of a nearby geometry and the class of each, or None if they lack the symmetry of this one."""
    mol, (here,) = start.mean_field.mol, start.orbitals
    orbitals = replace(carried_orbitals(previous, mol), labels=0 * previous.orbitals[0].labels, partners=None)
    symmetric = mol.symmetry and deck.system.symmetry != "none"
    adapted = symmetry_adapted(mol, orbitals, paired=here.partners is not None) if symmetric else orbitals
    return (adapted, orbital_classes(previous)) if adapted and len(adapted.labels) == len(here.labels) else None


def _initial_orbitals(deck: Deck, start: Solution) -> tuple[Orbitals, NDArray[np.int64]]:
    """The SCF's orbitals in the order core, active, virtual, and the class of each."""
    cas, mol, (orbitals,) = _cas(deck), start.mean_field.mol, start.orbitals
    if isinstance(cas.orbitals, int):
        orbitals = _valence_first(mol, orbitals)
        active = (mol.nelectron - cas.electrons) // 2 + np.arange(cas.size)
    else:
        active = np.array(cas.orbitals) - 1 + deck.system.core_size
    if active.max() >= len(orbitals.labels):
        raise deck.error(f"{_KEY}.orbitals", f"the basis has only {len(orbitals.labels)} independent orbitals")
    classes = np.where(orbitals.electrons > 0, _CORE, _VIRTUAL)
    classes[active] = _ACTIVE
    if (held := orbitals.electrons[active].sum()) != cas.electrons or (orbitals.electrons[classes == _CORE] < 2).any():
        raise deck.error(
            _KEY,
            f"the listed orbitals hold {held} electrons in the SCF. They must hold {cas.electrons}, and include "
            "every singly occupied one; `chebyqmc check` with `orbitals: hf` shows their order",
        )
    shells = orbitals.shells()
    if (split := np.isin(shells, shells[active]) & (classes != _ACTIVE)).any():
        raise deck.error(
            f"{_KEY}.orbitals",
            f"splits a set of degenerate orbitals, leaving out {split.sum()} of them; take all of the set or none",
        )
    order = orbitals.order(classes)
    return orbitals.select(order), classes[order]


def _valence_first(mol: gto.Mole, orbitals: Orbitals) -> Orbitals:
    """With the empty orbitals that a minimal basis spans before the rest.

    In a good basis the lowest empty orbitals are diffuse, and an antibonding one can lie far above them: 3 sigma_u in
    compressed C2. Starting from those would change the active space along a binding curve.
    """
    elements = [mol.atom_pure_symbol(atom).rpartition("-")[2] for atom in range(mol.natm)]
    basis = {element: library_basis("sto-3g", element) for element in elements}
    if not all(basis.values()):  # STO-3G ends at iodine
        return orbitals
    minimal = gto.Mole(atom=list(zip(elements, mol.atom_coords(), strict=True)), unit="bohr", basis=basis)
    minimal.build(dump_input=False, parse_arg=False, verbose=0, spin=None)
    cross = gto.intor_cross("int1e_ovlp", minimal, mol) @ orbitals.coefficients
    projector = cross.T @ np.linalg.solve(minimal.intor("int1e_ovlp"), cross)
    shells = orbitals.shells()
    empty = ~np.isin(shells, shells[orbitals.electrons > 0])
    weights, to_valence = orbitals.eigenvectors(projector, np.where(empty, -1, shells))
    diffuse = empty & (weights < 0.5)
    fock = to_valence.T @ np.diag(orbitals.energies) @ to_valence
    energies, to_canonical = orbitals.eigenvectors(fock, np.where(empty, -1, shells) - diffuse)
    coefficients = np.where(empty, orbitals.coefficients @ to_valence @ to_canonical, orbitals.coefficients)
    orbitals = replace(orbitals, coefficients=coefficients, energies=np.where(empty, energies, orbitals.energies))
    return orbitals.select(orbitals.order(diffuse))


def _target_irrep(orbitals: Orbitals, wanted: Sector, with_lz: bool) -> int:
    """The SCF's irrep in the abelian group, unless the deck asks for another sector."""
    unpaired = orbitals.electrons == 1
    irrep = int(np.bitwise_xor.reduce(orbitals.labels[unpaired] % 10))
    if not with_lz:
        return irrep if wanted.irrep is None else wanted.irrep
    parity, lz = int(np.bitwise_xor.reduce(xor_labels(orbitals)[unpaired])), int(orbitals.lz @ orbitals.electrons)
    if wanted.reflection is None and (wanted.holds(parity, lz) or wanted.holds(parity, -lz)):
        return irrep
    ungerade = parity if wanted.irrep is None else wanted.irrep
    return abelian_label(abs(lz if wanted.lz is None else wanted.lz), bool(ungerade), wanted.reflection == -1)


def _converge(
    deck: Deck,
    mean_field: Any,
    orbitals: Orbitals,
    classes: NDArray[np.int64],
    irrep: int,
    threads: int,
    milestones: Milestones,
    by_selection: bool = False,
) -> Any:
    """PySCF's converged CASSCF. Selected CI solves an active space that is large, or where PySCF missed a state."""
    cas, mol = _cas(deck), in_abelian_subgroup(mean_field.mol)
    electrons = (cas.electrons + mol.spin) // 2, (cas.electrons - mol.spin) // 2
    states = ActiveStates(orbitals.labels[classes == _ACTIVE] % 10, electrons, irrep)
    available = states.count()
    if cas.states > available:
        raise deck.error(
            f"{_KEY}.states",
            f"this active space has {available} states of the target spin and irrep; ask for fewer, or enlarge it",
        )
    casscf = _SymmetricCasscf(mean_field, cas.size, electrons)
    first = orbitals.coefficients if milestones.recall(_SO_FAR) is None else milestones.recall(_SO_FAR)
    casscf.set(symmetry=orbitals, chkfile=None, canonicalization=False, mo_coeff=first)

    def after_a_step(cycle: dict[str, Any]) -> None:
        poll()
        announce(f"cycle {cycle['imacro']} of the CASSCF")
        milestones.note(_SO_FAR, np.array(cycle["mo"]))

    announce("the CASSCF")
    casscf.callback = after_a_step
    casscf.set(conv_tol=1e-10, conv_tol_grad=1e-5, max_cycle_macro=MAX_CYCLES)
    rotations = np.count_nonzero(casscf.pack_uniq_var(np.ones((first.shape[1],) * 2)))  # that the symmetry allows
    casscf.ah_max_cycle = int(np.clip(rotations, 1, casscf.ah_max_cycle))
    if mean_field._eri is not None:
        casscf.max_memory = AMPLE_MEMORY
    is_large = (
        by_selection or comb(cas.size, electrons[0]) * comb(cas.size, electrons[1]) * cas.states > MAX_DETERMINANTS
    )
    solver = FCISolver(mol, seed=0, target_error=_LARGE_SPACE_ERROR, threads=threads, multiplicity=mol.spin + 1)
    solver.set(orbsym=states.labels, wfnsym=irrep, max_memory=AMPLE_MEMORY)
    if is_large:
        casscf.set(conv_tol=1e-6, conv_tol_grad=None, max_cycle_macro=_LARGE_SPACE_CYCLES)
    casscf.fcisolver = solver if is_large else states.solver(mol)
    if cas.states > 1:
        casscf = casscf.state_average([1 / cas.states] * cas.states)
    if not (_optimise(casscf) if is_large else _converge_on_lowest(casscf, states, cas.states)):
        raise CalculationError(
            f"the CASSCF({cas.electrons},{cas.size}) did not converge. Try other active orbitals or another number of "
            "states, or converge it yourself in PySCF and pass it to chebyqmc.run(deck, scf=...)"
        )
    if is_large or states.is_solved_whole or not _finds_lower(solver, casscf, cas.states):
        return casscf
    return _converge(deck, mean_field, orbitals, classes, irrep, threads, milestones, by_selection=True)


def _finds_lower(solver: FCISolver, casscf: Any, count: int) -> bool:
    """Davidson's method in PySCF cannot leave the hidden symmetry of its first guess."""
    h1e, core_energy = casscf.get_h1eff()
    energies = solver.kernel(h1e, casscf.get_h2eff(), casscf.ncas, casscf.nelecas, ecore=core_energy, nroots=count)[0]
    return bool(np.mean(energies) + _CLEARLY_LOWER * np.max(solver.error or 0) + 1e-6 < casscf.e_tot)


def _converge_on_lowest(casscf: Any, states: ActiveStates, count: int) -> bool:
    """It restarts when it stalls, or when it has followed a state that is not the lowest."""
    checker, checked = states.solver(casscf.fcisolver.mol), min(count + _SPARE_STATES, states.count())
    for attempt in range(_ATTEMPTS + 1):
        h1e, core_energy = casscf.get_h1eff()
        energies, vectors = checker.kernel(h1e, casscf.get_h2eff(), casscf.ncas, casscf.nelecas, nroots=checked)
        vectors = [vectors] if checked == 1 else list(vectors[:count])
        lowest = core_energy + np.atleast_1d(energies)[:count].mean()
        if casscf.converged and casscf.e_tot < lowest + 1e-7 and all(map(states.has_target_spin, vectors)):
            return True
        if attempt < _ATTEMPTS:
            casscf.max_stepsize = 0.02 / (attempt + 1)
            _optimise(casscf, vectors if count > 1 else vectors[0])
    return False


def _optimise(casscf: Any, guess: Any = None) -> bool:
    """With very few rotations PySCF's step may solve its equations exactly, and then divides zero by zero."""
    try:
        with np.errstate(divide="ignore", invalid="ignore"):
            casscf.kernel(casscf.mo_coeff, ci0=guess)
    except ValueError as error:
        if "infs or NaNs" not in str(error):
            raise
        casscf.converged = False
    return bool(casscf.converged)


def _final_orbitals(casscf: Any, orbitals: Orbitals, classes: NDArray[np.int64]) -> Orbitals:
    """Natural active orbitals and canonical inactive ones, for the density averaged over the states."""
    active = np.ix_(classes == _ACTIVE, classes == _ACTIVE)
    density = np.diag(2.0 * (classes == _CORE))
    density[active] = casscf.fcisolver.make_rdm1(casscf.ci, casscf.ncas, casscf.nelecas)
    density, coefficients = orbitals.symmetrised(density), orbitals.coefficients
    coulomb, exchange = casscf._scf.get_jk(casscf.mol, coefficients @ density @ coefficients.T)
    fock = orbitals.symmetrised(coefficients.T @ (casscf.get_hcore() + coulomb - exchange / 2) @ coefficients)
    to_diagonalise = fock.copy()
    to_diagonalise[active] = -density[active]  # in each irrep the fullest comes first, where the SCF's electrons are
    rotation = orbitals.eigenvectors(to_diagonalise, classes)[1]
    return replace(orbitals, coefficients=coefficients @ rotation, energies=np.diag(rotation.T @ fock @ rotation))
