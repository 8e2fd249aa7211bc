"""A molecule as a source: the deck's own, or a user's PySCF object."""

from dataclasses import replace
from typing import Any

import numpy as np

from chebyqmc.chem.molecule import irrep_names, named_occupation, with_counted_core
from chebyqmc.chem.orbitals import (
    Orbitals,
    Solution,
    build_hamiltonian,
    inner_orbitals,
    quiet_and_serial,
    solve_orbitals,
)
from chebyqmc.chem.system.source import OnCurve, Source
from chebyqmc.core.hamiltonian import MAX_ORBITALS, Determinant
from chebyqmc.io.deck import FIRST_TRIPLES, Deck, check_frozen_counts, check_frozen_shells
from chebyqmc.io.deck.irreps import ABELIAN_SUBGROUP
from chebyqmc.io.results.milestones import Milestones

# The most of MP2 that the outer orbitals may hold. With the first triples alone, little else needs a part of the error.
_OF_TARGET = {"fci": 2.0, FIRST_TRIPLES: 6.0}
_OUTER = "The basis is large, so the run is in {} natural orbitals, and adds the other {} by a scaled MP2."


def load_pyscf(deck: Deck, scf: Any, threads: int, milestones: Milestones) -> Source:
    """`scf` is None, a user's PySCF object, or a point of a curve."""
    with quiet_and_serial():
        if scf is None:
            return _to_source(deck, solve_orbitals(deck, None, threads, milestones))
        if isinstance(scf, OnCurve):
            return replace(_to_source(deck, scf.solve()), on_a_curve=True)
        from chebyqmc.chem.orbitals.external import adopt

        return _to_source(deck, adopt(deck, scf), is_adopted=True)


def _to_source(deck: Deck, solution: Solution, is_adopted: bool = False) -> Source:
    """Frozen virtuals are dropped before the integrals are made, so that they may go past the limit on orbitals."""
    deck = with_counted_core(deck, solution.mean_field.mol)
    sets, core = solution.orbitals, deck.system.core_size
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
    sets, outer = tuple(of_spin.select(np.arange(stop)) for of_spin in sets), None
    if deck.may_have_outer_orbitals and not is_adopted:
        allowed = _OF_TARGET[deck.method.name] * (deck.run.target_error or 0.0)
        inner, outer = inner_orbitals(solution.mean_field, sets[0], core, allowed)
        if outer and outer.outer_orbitals:
            sets, stop, shells = (inner,), stop - outer.outer_orbitals, np.array([inner.shells()] * 2)
            determinant, note = _determinant(sets, solution.spin_down), _OUTER.format(stop - core, outer.outer_orbitals)
            solution = solution._replace(warnings=(*solution.warnings, note))
    if len(sets[0].labels) - core > MAX_ORBITALS:
        raise deck.error("system.frozen_core", "leaves too many filled orbitals for so large a basis; raise it")
    sets = tuple(of_spin.phased() for of_spin in sets)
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
        first_scf_energy=solution.scf_energy,
        coefficients=np.array(coefficients),
        rotation=sets[0].lz_rotation() if with_lz else None,
        active_orbitals=None if active is None else tuple(active),
        warnings=solution.warnings,
        occupation=None if solution.has_own_axes else _occupation(solution.group, sets, determinant),
        has_own_axes=solution.has_own_axes,
        outer=outer,
        active_space=None if is_adopted else solution.active_space,
    )


def _occupation(group: str, sets: tuple[Orbitals, ...], filled: Determinant) -> dict[str, int | list[int]] | None:
    """In the irreps that the orbitals are named by."""
    if group == "C1":
        return None
    labels = sets[0].labels[list(filled.alpha)], sets[-1].labels[list(filled.beta)]
    return named_occupation(group if sets[0].partners is not None else ABELIAN_SUBGROUP.get(group, group), *labels)


def _determinant(sets: tuple[Orbitals, ...], spin_down: bool) -> Determinant:
    if len(sets) == 2:
        filled = [of_spin.electrons > 0 for of_spin in sets]
    else:
        filled = [sets[0].electrons > 0, sets[0].electrons > 1]
        if spin_down:
            filled.reverse()
    return Determinant(*(tuple(np.flatnonzero(of_spin).tolist()) for of_spin in filled))
