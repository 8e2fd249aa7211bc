"""A rough SCF without symmetry, which only has to start the CASSCF of a large molecule.

DIIS seldom converges there, and a search among the fillings of each irrep would take hours. Without symmetry a descent
can move any electron to any orbital.
"""

from dataclasses import replace
from typing import Any

import numpy as np
from pyscf import gto

from chebyqmc.chem.orbitals.scf.descent import ScfPoint, Surface, turned
from chebyqmc.chem.orbitals.scf.diis import guesses, new_scf
from chebyqmc.core.machine import announce

_SLOPE, _KICK = 5e-3, 2e-3  # the gradient at which it ends; and radians, to leave the symmetry of the guess


def rough_scf(mol: gto.Mole, eri: Any, most_unpaired: int) -> ScfPoint:
    """Of the highest spin, or of lower ones for as long as the energy falls, down to the molecule's own.

    Several metal atoms each keep a high spin however those couple, and only such a determinant shows that.
    """
    surface, first = Surface(new_scf(mol, {}, eri)), next(guesses(mol, {}, eri))
    first = turned(first, _KICK * np.random.RandomState(0).normal(size=(len(first.electrons),) * 2))  # a frozen stream
    best, places = None, np.arange(len(first.electrons))
    for unpaired in reversed(range(mol.spin, max(most_unpaired, mol.spin) + 1, 2)):
        announce(f"the SCF of multiplicity {unpaired + 1}")
        electrons = np.sum([places < (mol.nelectron + sign * unpaired) // 2 for sign in (1, -1)], axis=0)
        point = surface.descend(
            replace(first.select(np.argsort(first.energies, kind="stable")), electrons=electrons), _SLOPE
        )
        if best and point.energy > best.energy:
            break
        best = point
    assert best is not None
    return best
