"""PySCF's part in a scan: orbitals carried along a curve, and coupled cluster energies to compare with."""

from contextlib import suppress
from functools import cache
from typing import Any

import numpy as np
from pyscf import cc, scf

from chebyqmc.chem.molecule import in_own_hamiltonian, read_atoms, with_counted_core
from chebyqmc.chem.orbitals import Solution, quiet_and_serial, solve_orbitals
from chebyqmc.core.machine import announce
from chebyqmc.errors import ChebyqmcError
from chebyqmc.io.deck import Deck
from chebyqmc.workflows.scan.points import Scan

_MAX_CYCLES = 200


class Trail:
    """Along a bond, each point's orbitals start from those of the last point before it that converged.

    The trail always begins at the first point, so a point has the same orbitals whether it runs in turn, after
    --resume, or alone in a job array.
    """

    def __init__(self, scan: Scan) -> None:
        self._scan = scan
        self._reached = -1
        self._last: Solution | None = None
        self._failure: ChebyqmcError | None = None  # of the point reached

    def solution(self, index: int) -> Solution:
        """Indices must not decrease from call to call."""
        with quiet_and_serial():
            if self._scan.unit is None:
                return solve_orbitals(self._scan.points[index].deck)
            while self._reached < index:
                try:
                    self._last, self._failure = (
                        solve_orbitals(self._scan.points[self._reached + 1].deck, self._last),
                        None,
                    )
                except ChebyqmcError as error:
                    self._failure = error
                self._reached += 1  # not before, since the work may be stopped
        if self._failure:
            raise self._failure
        assert self._last is not None
        return self._last


class FirstSpaces:
    """The sizes of active space that labels or auto find at a scan's first point, for the later points to keep."""

    def __init__(self, first: Deck) -> None:
        self._first, self._counts = first, cache(self._counts_of)

    def kept_in(self, deck: Deck, member: str | None) -> Deck:
        """The deck of a later point, or of its species or spin, unless the atoms, the charge or the labels differ."""
        first = self._first.members.get(member or "", self._first)
        if (
            not (space := deck.space_by_character)
            or space[1].has_counts
            or first.members
            or _kind(first) != _kind(deck)
        ):
            return deck
        return deck.with_counts(*counts) if (counts := self._counts(member)) else deck

    def _counts_of(self, member: str | None) -> tuple[int, int] | None:
        announce("the active space of the first point")
        with quiet_and_serial(), suppress(ChebyqmcError):
            if space := solve_orbitals(self._first.members.get(member or "", self._first), optimise=False).active_space:
                return space.electrons, len(space.occupations)
        return None


def _kind(deck: Deck) -> tuple[Any, ...]:
    return [atom.element for atom in read_atoms(deck)], deck.system.charge, deck.system.ecp, deck.space_by_character


def coupled_cluster(deck: Deck, solution: Solution) -> dict[str, float | None]:
    """CCSD and CCSD(T) on real Hartree-Fock orbitals of the same state, with the deck's frozen orbitals.

    None where they do not converge, as is usual for a broken multiple bond.
    """
    real = {"orbitals": "hf", "symmetry": "none" if deck.system.symmetry == "none" else "abelian"}
    with quiet_and_serial():
        try:
            hartree_fock = solve_orbitals(deck.changed(system=real).model_copy(update={"references": None}), solution)
            if hartree_fock.scf_energy is None:
                return {"ccsd": None, "ccsd_t": None}
            solver = _solver(deck, hartree_fock).run(max_cycle=_MAX_CYCLES, conv_tol=1e-9)
            energies = [solver.e_tot, solver.e_tot + solver.ccsd_t()] if solver.converged else [np.nan] * 2
        except (ChebyqmcError, np.linalg.LinAlgError, MemoryError):
            energies = [np.nan] * 2
    return {name: float(e) if np.isfinite(e) else None for name, e in zip(("ccsd", "ccsd_t"), energies, strict=True)}


def _solver(deck: Deck, solution: Solution) -> cc.ccsd.CCSDBase:
    (orbitals,), mol = solution.orbitals, solution.mean_field.mol.copy()
    mol.symmetry = False
    deck = with_counted_core(deck, mol)
    mean_field = in_own_hamiltonian((scf.rohf.ROHF if mol.spin else scf.hf.RHF)(mol))
    mean_field.set(mo_coeff=orbitals.coefficients, mo_occ=orbitals.electrons * 1.0, mo_energy=orbitals.energies)
    stored = solution.mean_field._eri
    mean_field.set(e_tot=solution.scf_energy, converged=True, _eri=stored if isinstance(stored, np.ndarray) else None)
    count = len(orbitals.energies)
    frozen = [*range(deck.system.core_size), *range(count - deck.system.frozen_virtual, count)]
    return cc.CCSD(mean_field, frozen=frozen or None)
