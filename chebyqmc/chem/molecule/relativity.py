"""`relativity: x2c`: the spin-free exact two-component Hamiltonian of one electron, as PySCF makes it.

Kutzelnigg and Liu, J. Chem. Phys. 123, 241102 (2005), and Liu and Peng, J. Chem. Phys. 131, 031104 (2009).
"""

from typing import Any

from pyscf import gto

from chebyqmc.core.machine import announce
from chebyqmc.io.deck import Deck


def with_relativity(deck: Deck, mol: gto.Mole) -> gto.Mole:
    """The molecule then carries its own one-electron Hamiltonian, and so does any copy of it."""
    if deck.system.relativity:
        from pyscf.x2c.sfx2c1e import SpinFreeX2CHelper  # few runs need it

        announce("the X2C Hamiltonian")
        mol._x2c_hcore = SpinFreeX2CHelper(mol).get_hcore()
    return mol


def in_own_hamiltonian(mean_field: Any) -> Any:
    """PySCF's SCF object, with the one-electron Hamiltonian that its molecule carries, if any."""
    if (hcore := vars(mean_field.mol).get("_x2c_hcore")) is not None:
        mean_field.get_hcore = lambda *_: hcore
    return mean_field
