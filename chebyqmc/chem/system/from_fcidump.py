"""An FCIDUMP as a source. Its orbitals come in any order, so the reference's Fock energies say which to freeze."""

from dataclasses import replace

import numpy as np
from numpy.typing import NDArray

from chebyqmc.chem.system.source import Source
from chebyqmc.core.hamiltonian import DEGENERACY, Determinant, Hamiltonian, lowest_determinant, number_shells
from chebyqmc.io.deck import Deck, check_densities_fit, check_frozen_counts, check_frozen_shells, checked_spin
from chebyqmc.io.deck.irreps import IrrepNames
from chebyqmc.io.fcidump import Fcidump, read_fcidump


def load_fcidump(deck: Deck) -> Source:
    assert deck.system.fcidump is not None
    # Several states lie in one sector, and labels that the user never gave would leave out those of the others.
    fcidump = read_fcidump(deck.system.fcidump, may_recover_labels=deck.states == 1 or deck.system.irrep is not None)
    hamiltonian, names = _with_symmetry(deck, fcidump)
    electrons = _electrons(deck, fcidump)
    check_frozen_counts(deck, hamiltonian.orbitals, electrons)
    check_densities_fit(deck, hamiltonian.orbitals)
    wanted, warnings = names.requested(deck), fcidump.warnings
    if wanted.irrep is None and wanted.lz is None and electrons == fcidump.electrons and len(names.abelian) > 1:
        wanted = wanted._replace(irrep=fcidump.irrep)
    determinant = lowest_determinant(hamiltonian, electrons, wanted.irrep, wanted.lz)
    if determinant is None:
        if deck.system.irrep is None and deck.system.lz is None and deck.system.determinant is None:
            raise deck.error("system.fcidump", "no determinant has the file's ISYM; choose a sector with system.irrep")
        determinant = lowest_determinant(hamiltonian, electrons)  # the deck's own request is judged after freezing
        assert determinant is not None
    energies = hamiltonian.fock_diagonal(determinant)
    if hamiltonian.restricted:
        energies[:] = energies.mean(axis=0)
    shells = _shells(hamiltonian, energies)
    core, virtual = _frozen(deck, hamiltonian, determinant, energies, shells)
    source = Source(hamiltonian, determinant, wanted.irrep is not None, names, shells, core, virtual, warnings=warnings)
    return replace(source, has_recovered_labels=fcidump.has_recovered_labels)


def _with_symmetry(deck: Deck, fcidump: Fcidump) -> tuple[Hamiltonian, IrrepNames]:
    hamiltonian, symmetry = fcidump.hamiltonian, deck.system.symmetry
    with_lz = bool(hamiltonian.lz.any())
    if with_lz and symmetry != "auto":
        raise deck.error("system.symmetry", "the FCIDUMP holds Lz orbitals, which need their symmetry; remove the key")
    if symmetry == "none":
        return replace(hamiltonian, irreps=np.zeros_like(hamiltonian.irreps)), IrrepNames("", fcidump.irrep_names[:1])
    order = 1 << int(hamiltonian.irreps.max()).bit_length()
    return hamiltonian, IrrepNames("", fcidump.irrep_names[: max(order, (fcidump.irrep or 0) + 1)], with_lz)


def _electrons(deck: Deck, fcidump: Fcidump) -> tuple[int, int]:
    """The file's electrons, shared between the spins as the deck says."""
    total, spin = sum(fcidump.electrons), deck.system.twice_ms
    # A determinant with the wrong number of electrons is refused later, and by a better message.
    if spin is None or (deck.system.spin_key == "system.determinant" and (total - spin) % 2):
        return fcidump.electrons
    checked_spin(deck, spin, total, fcidump.hamiltonian.orbitals)
    return (total + spin) // 2, (total - spin) // 2


def _shells(hamiltonian: Hamiltonian, energies: NDArray[np.float64]) -> NDArray[np.int64]:
    """By Fock energy. An open shell splits the energies of +m and -m, so those pairs are matched by h_pp."""
    shells = np.array([number_shells(of_spin) for of_spin in energies])
    for of_spin, h1e, lz in zip(shells, hamiltonian.h1e, hamiltonian.lz, strict=True):
        twins = (lz[:, None] > 0) & (lz[:, None] == -lz) & (abs(np.diag(h1e)[:, None] - np.diag(h1e)) < DEGENERACY)
        for p, q in np.argwhere(twins):
            of_spin[of_spin == of_spin[q]] = of_spin[p]
    return shells


def _frozen(
    deck: Deck, hamiltonian: Hamiltonian, determinant: Determinant, energies: NDArray, shells: NDArray
) -> tuple[NDArray[np.int64], NDArray[np.int64]]:
    """The lowest filled and the highest empty orbitals, as (spin, k)."""
    filled = hamiltonian.occupations(determinant)
    can_fill, can_empty = filled, ~filled
    if hamiltonian.restricted:
        can_fill, can_empty = filled & filled[::-1], ~(filled | filled[::-1])
    frozen = []
    for key, allowed, rank in (("frozen_core", can_fill, energies), ("frozen_virtual", can_empty, -energies)):
        count, most = getattr(deck.system, key), allowed.sum(axis=1).min()
        if count > most:
            raise deck.error(f"system.{key}", f"the reference has too many open shells for that; give at most {most}")
        order = np.lexsort((rank, ~allowed))
        for in_order in np.take_along_axis(shells, order, axis=1):
            check_frozen_shells(deck, key, in_order)
        frozen.append(order[:, :count])
    return frozen[0], frozen[1]
