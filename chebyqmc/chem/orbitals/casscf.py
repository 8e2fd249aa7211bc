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
from pyscf import gto, lib

from chebyqmc.chem.fcisolver import FCISolver
from chebyqmc.chem.molecule import in_abelian_subgroup
from chebyqmc.chem.orbitals.active_space import Choice, choose_active
from chebyqmc.chem.orbitals.active_states import AMPLE_MEMORY, ActiveStates
from chebyqmc.chem.orbitals.carry import carried_orbitals, orbital_classes
from chebyqmc.chem.orbitals.casscf_descent import CasscfSurface
from chebyqmc.chem.orbitals.casscf_objects import DescendingCasscf, SymmetricCasscf
from chebyqmc.chem.orbitals.cholesky import CholeskyVectors
from chebyqmc.chem.orbitals.integrals import closed_shell_field, xor_labels
from chebyqmc.chem.orbitals.orbitals import ACTIVE, CORE, CasscfStates, Orbitals, Solution, symmetry_adapted
from chebyqmc.core.machine import announce, poll
from chebyqmc.errors import CalculationError
from chebyqmc.io.deck import DEFAULT_TARGET_ERROR, Casscf, Deck
from chebyqmc.io.deck.irreps import Sector, abelian_label
from chebyqmc.io.results.milestones import Milestones

MAX_DETERMINANTS = 12_000_000  # for PySCF's solver, in all the states: CAS(14,14) just fits. Larger spaces take ours
MAX_FOR_NEVPT2 = 1_500_000  # in one state: beyond these, matrix product states are the faster
_LARGE_SPACE_ERROR, _FIRST_ERROR = 1e-3, 8e-3  # hartree: orbitals need less than an energy does, and far less at first
_FIRST_SLOPE = 1e-2  # the gradient at which the first, rough steps end
_NOISE = 2e-3  # of the solver's error: a fall that means nothing
_OF_TARGET, _SLOPE_OF_TARGET = 1.5, 0.3  # for NEVPT2, which is of first order in both
MAX_ACTIVE_ORBITALS = 63  # a spin string of PySCF's symmetric solver is one word
MAX_CYCLES = 60
_KEY = "system.orbitals.casscf"
_SPARE_STATES = 4  # solved for as a check that no lower state was missed
_ATTEMPTS = 4
_CLEARLY_LOWER = 4  # errors
_SO_FAR = "casscf so far"  # the milestone of the last cycle


def check_active_space(deck: Deck, mol: gto.Mole) -> None:
    """Refuses what can be seen to be impossible before the SCF."""
    if not (cas := _cas(deck)).has_counts:
        return
    (electrons, size), frozen = cas.counts, deck.system.core_size
    inactive, alpha = mol.nelectron - electrons, (electrons + mol.spin) // 2
    if inactive % 2 or inactive < 2 * frozen or electrons < mol.spin:
        raise deck.error(
            f"{_KEY}.electrons",
            f"must leave the other correlated electrons in pairs; give {'an odd' if mol.spin % 2 else 'an even'} "
            f"number from {mol.spin or 2} to {mol.nelectron - 2 * frozen}",
        )
    most = min(mol.nao - deck.system.frozen_virtual - inactive // 2, MAX_ACTIVE_ORBITALS)
    if not alpha <= size <= most:
        raise deck.error(f"{_KEY}.orbitals", f"for {electrons} electrons, give from {alpha} to {most} orbitals")
    highest = max(cas.orbitals) if isinstance(cas.orbitals, tuple) and not cas.labels else 0
    if int(highest) > mol.nao - frozen - deck.system.frozen_virtual:
        raise deck.error(f"{_KEY}.orbitals", f"there is no correlated orbital {highest}; see chebyqmc check")
    _check_room(deck, size)


def _check_room(deck: Deck, size: int) -> None:
    if size > MAX_ACTIVE_ORBITALS:
        raise deck.error(f"{_KEY}.orbitals", f"gives {size}, past the limit of {MAX_ACTIVE_ORBITALS}; name fewer")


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
    carried = previous and _carried(deck, start, previous)
    choice = carried or choose_active(deck, _KEY, _cas(deck), start, previous, threads)
    _check_room(deck, len(choice.active))
    choice = _with_spin(choice, start.mean_field.mol.spin)
    if deck.system.symmetry == "none":
        choice = choice._replace(orbitals=replace(choice.orbitals, labels=0 * choice.orbitals.labels, partners=None))
    irrep = _target_irrep(choice.orbitals, wanted, with_lz)

    def optimise() -> tuple[Orbitals, CasscfStates]:
        casscf = _converge(deck, start.mean_field, choice, irrep, threads, milestones)
        orbitals = replace(choice.orbitals, coefficients=np.array(casscf.mo_coeff))
        final, occupations = _final_orbitals(casscf, orbitals, choice.classes)
        order, error = final.order(choice.classes), float(np.max(vars(casscf.fcisolver).get("error") or 0))
        gradient = vars(casscf).get("slope", casscf.conv_tol_grad)
        held = tuple(occupations[order][choice.active].tolist())
        return final.select(order), CasscfStates(irrep, _cas(deck).states, float(casscf.e_tot), error, gradient, held)

    final, states = milestones.reach("casscf", optimise, replaces=[_SO_FAR])
    warnings = start.warnings + choice.warnings
    return start._replace(orbitals=(final,), scf_energy=None, active=choice.active, warnings=warnings, casscf=states)


def _with_spin(choice: Choice, unpaired: int) -> Choice:
    """The SCF of a cluster may have had a higher one."""
    electrons, places = choice.orbitals.electrons.copy(), np.arange(len(choice.active))
    if np.count_nonzero(electrons == 1) > unpaired:
        electrons[choice.active] = sum(places < (choice.electrons + sign * unpaired) // 2 for sign in (1, -1))
    return choice._replace(orbitals=replace(choice.orbitals, electrons=electrons))


def _cas(deck: Deck) -> Casscf:
    assert deck.system.casscf is not None
    return deck.system.casscf


def _carried(deck: Deck, start: Solution, previous: Solution) -> Choice | None:
    """The orbitals of a nearby geometry and the class of each, or None if they lack the symmetry of this one."""
    mol, (here,) = start.mean_field.mol, start.orbitals
    orbitals = replace(carried_orbitals(previous, mol), labels=0 * previous.orbitals[0].labels, partners=None)
    symmetric = mol.symmetry and deck.system.symmetry != "none"
    adapted = symmetry_adapted(mol, orbitals, paired=here.partners is not None) if symmetric else orbitals
    return Choice(adapted, orbital_classes(previous)) if adapted and len(adapted.labels) == len(here.labels) else None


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
    choice: Choice,
    irrep: int,
    threads: int,
    milestones: Milestones,
    by_selection: bool = False,
) -> Any:
    """The converged CASSCF. Our own solver takes an active space that is large, or where PySCF missed a state."""
    cas, mol, orbitals, size = _cas(deck), in_abelian_subgroup(mean_field.mol), choice.orbitals, len(choice.active)
    electrons = (choice.electrons + mol.spin) // 2, (choice.electrons - mol.spin) // 2
    states = ActiveStates(orbitals.labels[choice.active] % 10, electrons, irrep)
    available = states.count()
    if cas.states > available:
        raise deck.error(
            f"{_KEY}.states",
            f"this active space has {available} states of the target spin and irrep; ask for fewer, or enlarge it",
        )
    target = (deck.run.target_error or DEFAULT_TARGET_ERROR) if deck.method.name == "nevpt2" else None
    most = min(MAX_DETERMINANTS / cas.states, MAX_FOR_NEVPT2 if target else np.inf)
    is_large = by_selection or comb(size, electrons[0]) * comb(size, electrons[1]) > most
    descends = is_large or isinstance(mean_field._eri, CholeskyVectors)
    casscf = (DescendingCasscf if descends else SymmetricCasscf)(mean_field, size, electrons)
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
    error = min(_OF_TARGET * target, _FIRST_ERROR) if target and is_large else _LARGE_SPACE_ERROR
    solver = FCISolver(mol, seed=0, target_error=error, threads=threads, multiplicity=mol.spin + 1)
    solver.set(orbsym=states.labels, wfnsym=irrep, max_memory=AMPLE_MEMORY)
    if descends:
        slope = _SLOPE_OF_TARGET * (target or error)
        casscf.set(surface=CasscfSurface(mean_field, choice.classes), conv_tol_grad=slope)
        casscf.set(conv_tol=_NOISE * error if is_large else casscf.conv_tol)
    casscf.fcisolver = solver if is_large else states.solver(mol)
    if cas.states > 1:
        casscf = casscf.state_average([1 / cas.states] * cas.states)
    if not (_roughly_and_then_closely(casscf) if is_large else _converge_on_lowest(casscf, states, cas.states)):
        raise CalculationError(
            f"the CASSCF({choice.electrons},{size}) did not converge. Try other active orbitals or another number of "
            "states, or converge it yourself in PySCF and pass it to chebyqmc.run(deck, scf=...)"
        )
    if is_large or states.is_solved_whole or not _finds_lower(solver, casscf, cas.states):
        return casscf
    return _converge(deck, mean_field, choice, irrep, threads, milestones, by_selection=True)


def _roughly_and_then_closely(casscf: Any) -> bool:
    """The first steps move the integrals so far that the solver must often select again."""
    with (
        lib.temporary_env(casscf.fcisolver, target_error=_FIRST_ERROR),
        lib.temporary_env(casscf, conv_tol_grad=_FIRST_SLOPE, conv_tol=_NOISE * _FIRST_ERROR),
    ):
        _optimise(casscf)
    return _optimise(casscf)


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


def _final_orbitals(casscf: Any, orbitals: Orbitals, classes: NDArray[np.int64]) -> tuple[Orbitals, NDArray]:
    """Natural active orbitals and canonical inactive ones, for the states' mean density; and their occupations."""
    active = np.ix_(classes == ACTIVE, classes == ACTIVE)
    density = np.diag(2.0 * (classes == CORE))
    density[active] = casscf.fcisolver.make_rdm1(casscf.ci, casscf.ncas, casscf.nelecas)
    density, coefficients = orbitals.symmetrised(density), orbitals.coefficients
    field = closed_shell_field(casscf._scf, coefficients @ density @ coefficients.T)
    fock = orbitals.symmetrised(coefficients.T @ (casscf.get_hcore() + field) @ coefficients)
    to_diagonalise = fock.copy()
    to_diagonalise[active] = -density[active]  # in each irrep the fullest comes first, where the SCF's electrons are
    rotation = orbitals.eigenvectors(to_diagonalise, classes)[1]
    energies, occupations = (np.diag(rotation.T @ matrix @ rotation) for matrix in (fock, density))
    return replace(orbitals, coefficients=coefficients @ rotation, energies=energies), occupations
