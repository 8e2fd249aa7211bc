"""A molecule as a source: the deck's own, or a user's PySCF object."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto
from threadpoolctl import threadpool_limits

from chebyqmc.deck import Deck
from chebyqmc.system.hamiltonian import Determinant
from chebyqmc.system.hartree_fock import hartree_fock
from chebyqmc.system.integrals import build_hamiltonian
from chebyqmc.system.molecule import build_molecule, irrep_names, requested_spin, wants_lz, with_symmetry
from chebyqmc.system.orbitals import Orbitals, Solution
from chebyqmc.system.source import Source, check_frozen_counts, check_frozen_shells


@contextmanager
def quiet_and_serial() -> Iterator[None]:
    """Limits the threads again, because PySCF's own OpenMP and BLAS were loaded only with this module."""
    with threadpool_limits(1), warnings.catch_warnings():
        warnings.simplefilter("ignore")
        yield


def load_pyscf(deck: Deck, scf: Any) -> Source:
    """`scf` is None, a user's PySCF object, or what `solve` gave for this deck."""
    with quiet_and_serial():
        if scf is None or isinstance(scf, Solution):
            return _to_source(deck, scf or solve(deck))
        from chebyqmc.system.external import adopt

        return _to_source(deck, adopt(deck, scf))


def solve(deck: Deck, previous: Solution | None = None) -> Solution:
    """The deck's SCF or CASSCF. It follows the state of `previous`, the same molecule at a nearby geometry."""
    mol, notes = _with_deck_symmetry(deck, build_molecule(deck))
    group = "C1" if deck.system.symmetry == "none" else mol.groupname
    with_lz = wants_lz(deck, mol)
    wanted = irrep_names(group, with_lz).requested(deck)
    if deck.system.orbitals == "hf":
        solution = hartree_fock(deck, mol, with_lz, previous)
    else:
        from chebyqmc.system import casscf

        casscf.check_active_space(deck, mol)
        solution = casscf.state_averaged(deck, hartree_fock(deck, mol, with_lz, previous), wanted, with_lz, previous)
    (orbitals,) = solution.orbitals
    if not with_lz:
        orbitals = replace(orbitals, labels=orbitals.labels % 10 * (group != "C1"), partners=None)
    return solution._replace(
        group=group, orbitals=(orbitals,), spin_down=(requested_spin(deck) or 0) < 0, warnings=notes
    )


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


def _to_source(deck: Deck, solution: Solution) -> Source:
    """Frozen virtuals are dropped before the integrals are made, so that they may go past the limit on orbitals."""
    sets, core = solution.orbitals, deck.system.frozen_core
    count = len(sets[0].labels)
    determinant = _determinant(sets, solution.spin_down)
    check_frozen_counts(deck, count, (len(determinant.alpha), len(determinant.beta)))
    stop = count - deck.system.frozen_virtual
    if (active := solution.active) is not None:
        for key, most in (("frozen_core", active.start), ("frozen_virtual", count - active.stop)):
            if getattr(deck.system, key) > most:
                raise deck.error(f"system.{key}", f"reaches into the CASSCF's active orbitals; give at most {most}")
    shells = np.array([of_spin.shells() for of_spin in (sets[0], sets[-1])])
    for of_spin in shells:
        check_frozen_shells(deck, "frozen_core", of_spin)
        check_frozen_shells(deck, "frozen_virtual", of_spin[::-1])
    sets = tuple(of_spin.select(np.arange(stop)).phased() for of_spin in sets)
    with_lz = sets[0].partners is not None
    coefficients = [s.coefficients @ s.lz_rotation() if with_lz else s.coefficients for s in (sets[0], sets[-1])]
    return Source(
        hamiltonian=build_hamiltonian(solution.mean_field, sets),
        determinant=determinant,
        pinned=solution.pinned,
        names=irrep_names(solution.group, with_lz),
        shells=shells[:, :stop],
        core=np.tile(np.arange(core), (2, 1)),
        virtual=np.zeros((2, 0), dtype=np.int64),
        scf_energy=solution.scf_energy,
        coefficients=np.array(coefficients),
        active_orbitals=None if active is None else tuple(active),
        warnings=solution.warnings,
    )


def _determinant(sets: tuple[Orbitals, ...], spin_down: bool) -> Determinant:
    if len(sets) == 2:
        filled = [of_spin.electrons > 0 for of_spin in sets]
    else:
        filled = [sets[0].electrons > 0, sets[0].electrons > 1]
        if spin_down:
            filled.reverse()
    return Determinant(*(tuple(np.flatnonzero(of_spin).tolist()) for of_spin in filled))
