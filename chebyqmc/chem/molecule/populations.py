"""Which atoms and shells an orbital lies on, by the meta-Loewdin orbitals of Sun and Chan, JCTC 10, 3784 (2014)."""

import warnings
from collections import defaultdict

import numpy as np
from pyscf import gto

from chebyqmc.core.space import Floats

_NOTABLE, _MOST_NAMED = 0.1, 3  # a share of an orbital, and the shells that its character names


def _in_atomic_orbitals(mol: gto.Mole, orbitals: Floats) -> Floats:
    """They are orthonormal, and numbered like the basis functions."""
    from pyscf.lo import orth_ao  # few runs need it

    with warnings.catch_warnings(action="ignore"):
        return orth_ao(mol, "meta_lowdin").T @ mol.intor("int1e_ovlp") @ orbitals


def atom_projectors(mol: gto.Mole, orbitals: Floats) -> Floats:
    """As (atom, p, q)."""
    rows = _in_atomic_orbitals(mol, orbitals)
    return np.array([rows[start:stop].T @ rows[start:stop] for *_, start, stop in mol.aoslice_by_atom()])


def characters(mol: gto.Mole, orbitals: Floats) -> list[str]:
    """Such as 'Fe 3d 71%, S 3p 24%', summed over the atoms of an element."""
    shares = defaultdict[str, Floats](lambda: np.zeros(orbitals.shape[1]))
    for (atom, _, shell, _), row in zip(mol.ao_labels(fmt=False), _in_atomic_orbitals(mol, orbitals), strict=True):
        shares[f"{mol.atom_pure_symbol(atom)} {shell}"] += row**2
    names, table = list(shares), np.array(list(shares.values()))
    leading = np.argsort(-table.round(3), axis=0, kind="stable")[:_MOST_NAMED]
    return [
        ", ".join(f"{names[row]} {own[row]:.0%}" for row in rows if row == rows[0] or own[row] >= _NOTABLE)
        for own, rows in zip(table.T, leading.T, strict=True)
    ]


def leading_shells(mol: gto.Mole, orbitals: Floats) -> list[str]:
    """Such as 'Fe2 3d', for the second of all the atoms."""
    labels = [f"{mol.atom_pure_symbol(atom)}{atom + 1} {shell}" for atom, _, shell, _ in mol.ao_labels(fmt=False)]
    names, members = np.unique(labels, return_inverse=True)
    shares = np.eye(len(names))[members].T @ _in_atomic_orbitals(mol, orbitals) ** 2
    return names[shares.round(3).argmax(axis=0)].tolist()
