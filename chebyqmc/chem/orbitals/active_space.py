"""Which of the SCF's orbitals are active: a count about the Fermi level, a list, atomic labels, or `auto`.

Filled orbitals mix only with filled ones, and empty with empty, so the SCF's determinant stays the same.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from pyscf import gto

from chebyqmc.chem.molecule import characters, labelled_projector, valence_projector
from chebyqmc.chem.orbitals.occupations import natural_candidates
from chebyqmc.chem.orbitals.orbitals import ACTIVE, CLOSED, CORE, EMPTY, HELD, OPEN, VIRTUAL, Orbitals, Solution
from chebyqmc.chem.references.limits import CLOSE_LEVELS, count_warning
from chebyqmc.core.space import Floats
from chebyqmc.io.deck import Cas, Deck

_ON_LABELS, _PARTLY_FILLED = 0.2, 0.02  # the least that an active orbital has: of its weight; of electrons, or holes
_SAME_WEIGHT = 1e-6


class Choice(NamedTuple):
    """In the order core, active, virtual."""

    orbitals: Orbitals
    classes: NDArray[np.int64]
    warnings: tuple[str, ...] = ()

    @property
    def active(self) -> range:
        return range(int((self.classes == CORE).sum()), int((self.classes != VIRTUAL).sum()))

    @property
    def electrons(self) -> int:
        return int(self.orbitals.electrons[self.classes == ACTIVE].sum())


def choose_active(deck: Deck, key: str, cas: Cas, start: Solution, previous: Solution | None, threads: int) -> Choice:
    """`key` is that of `cas` in the deck. The space has the size that it had in `previous`, at a nearby geometry."""
    if not cas.is_by_character:
        return _by_number(deck, key, cas, start)
    if previous and previous.active:
        held = int(previous.orbitals[0].electrons[previous.active].sum())
        cas = cas.model_copy(update={"electrons": held, "size": len(previous.active)})
    kinds = _kinds(deck, start.orbitals[0])
    if cas.labels:  # AVAS: Sayfutyarova, Sun, Chan and Knizia, J. Chem. Theory Comput. 13, 4063 (2017)
        projector = labelled_projector(
            deck, f"{key}.orbitals", cas.labels, start.mean_field.mol, start.orbitals[0].coefficients
        )
        orbitals, weights = start.orbitals[0].diagonalising(projector, kinds)
    else:
        orbitals, weights = natural_candidates(start, kinds, threads)
    classes = np.where(orbitals.electrons > 0, CORE, VIRTUAL)
    classes[_heaviest(deck, key, cas, orbitals, kinds, weights)] = ACTIVE
    fock = _fock_in(start, orbitals)
    canonical, energies = orbitals.diagonalising(fock, np.where(kinds < OPEN, -1 - kinds - 2 * classes, HELD))
    orbitals = replace(canonical, energies=np.where(kinds < OPEN, energies, orbitals.energies))
    order = orbitals.order(classes)
    return Choice(orbitals.select(order), classes[order])


def _kinds(deck: Deck, orbitals: Orbitals) -> NDArray[np.int64]:
    electrons = orbitals.electrons
    kinds = np.where(
        (electrons == 1) | (electrons != electrons[orbitals.mates]), OPEN, np.where(electrons, CLOSED, EMPTY)
    )
    kinds[: deck.system.core_size] = kinds[len(kinds) - deck.system.frozen_virtual :] = HELD
    return kinds


def _fock_in(start: Solution, orbitals: Orbitals) -> Floats:
    (canonical,) = start.orbitals
    rotation = canonical.coefficients.T @ start.mean_field.get_ovlp() @ orbitals.coefficients
    return rotation.T @ (canonical.energies[:, None] * rotation)


def _heaviest(
    deck: Deck, key: str, cas: Cas, orbitals: Orbitals, kinds: NDArray[np.int64], weights: Floats
) -> NDArray[np.bool_]:
    """The open shells, and the others above a threshold. The deck's `electrons` and `size` take the place of that."""
    is_active, least = kinds == OPEN, _ON_LABELS if cas.labels else _PARTLY_FILLED
    unpaired = int(orbitals.electrons[is_active].sum())
    for kind, name, given in ((CLOSED, "electrons", cas.electrons), (EMPTY, "size", cas.size)):
        ranked = np.flatnonzero(kinds == kind)[np.argsort(-weights[kinds == kind], kind="stable")]
        whole = np.flatnonzero(-np.diff(weights[ranked], prepend=np.inf, append=-np.inf) > _SAME_WEIGHT)  # counts
        count = int((weights[ranked] >= least).sum())
        if given is not None:
            possible = unpaired + 2 * whole if kind == CLOSED else is_active.sum() + whole
            if given not in possible:
                near = " or ".join(map(str, sorted(sorted(possible, key=lambda one: abs(one - given))[:2])))
                text = "does not fit the open shells and the sets of like orbitals"
                raise deck.error(f"{key}.{name}", f"{given} {text}; give {near}, or remove the key")
            count = int(whole[possible == given][0])
        elif not (count or cas.labels or unpaired):  # the smallest space that has any correlation
            count = int(whole[:2][-1])
        is_active[ranked[:count]] = True
    if not 0 < (held := orbitals.electrons[is_active].sum()) < 2 * is_active.sum():
        state = "full" if held else "empty"
        raise deck.error(
            f"{key}.orbitals", f"the active orbitals would all be {state}; name those that they bond to as well"
        )
    return is_active


def _by_number(deck: Deck, key: str, cas: Cas, start: Solution) -> Choice:
    (electrons, size), mol, (orbitals,) = cas.counts, start.mean_field.mol, start.orbitals
    if isinstance(cas.orbitals, int):
        orbitals = _valence_first(mol, orbitals)
        active = (mol.nelectron - electrons) // 2 + np.arange(size)
    else:
        active = np.array(cas.orbitals) - 1 + deck.system.core_size
    if active.max() >= len(orbitals.labels):
        raise deck.error(f"{key}.orbitals", f"the basis has only {len(orbitals.labels)} independent orbitals")
    classes = np.where(orbitals.electrons > 0, CORE, VIRTUAL)
    classes[active] = ACTIVE
    if (held := orbitals.electrons[active].sum()) != electrons or (orbitals.electrons[classes == CORE] < 2).any():
        raise deck.error(
            key,
            f"the listed orbitals hold {held} electrons in the SCF. They must hold {electrons}, and include "
            "every singly occupied one; `chebyqmc check` with `orbitals: hf` shows their order",
        )
    shells = orbitals.shells()
    if (split := np.isin(shells, shells[active]) & (classes != ACTIVE)).any():
        raise deck.error(
            f"{key}.orbitals",
            f"splits a set of degenerate orbitals, leaving out {split.sum()} of them; take all of the set or none",
        )
    order = orbitals.order(classes)
    warnings = _cuts(mol, orbitals, active) if isinstance(cas.orbitals, int) else ()
    return Choice(orbitals.select(order), classes[order], warnings)


def _cuts(mol: gto.Mole, orbitals: Orbitals, active: NDArray[np.int64]) -> tuple[str, ...]:
    """A warning for each end of the count that falls between close levels."""
    ends = [[active[0], active[0] - 1], [active[-1], active[-1] + 1]]
    warnings = []
    for pair in (pair for pair in ends if 0 <= pair[1] < len(orbitals.energies)):
        if (gap := np.ptp(orbitals.energies[pair])) < CLOSE_LEVELS:
            taken, left_out = characters(mol, orbitals.coefficients[:, pair])
            warnings.append(count_warning(taken, left_out, gap))
    return tuple(warnings)


def _valence_first(mol: gto.Mole, orbitals: Orbitals) -> Orbitals:
    """With the empty orbitals that a minimal basis spans before the rest.

    In a good basis the lowest empty orbitals are diffuse, and an antibonding one can lie far above them: 3 sigma_u in
    compressed C2. Starting from those would change the active space along a binding curve.
    """
    if (projector := valence_projector(mol, orbitals.coefficients)) is None:
        return orbitals
    shells = orbitals.shells()
    empty = ~np.isin(shells, shells[orbitals.electrons > 0])
    weights, to_valence = orbitals.eigenvectors(projector, np.where(empty, -1, shells))
    diffuse = empty & (weights < 0.5)
    fock = to_valence.T @ np.diag(orbitals.energies) @ to_valence
    energies, to_canonical = orbitals.eigenvectors(fock, np.where(empty, -1, shells) - diffuse)
    coefficients = np.where(empty, orbitals.coefficients @ to_valence @ to_canonical, orbitals.coefficients)
    orbitals = replace(orbitals, coefficients=coefficients, energies=np.where(empty, energies, orbitals.energies))
    return orbitals.select(orbitals.order(diffuse))
