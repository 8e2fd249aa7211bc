"""The entropies and the mutual information of the orbitals, as the summary has them."""

from typing import Any

import numpy as np

from chebyqmc.chem.system import OnCurve
from chebyqmc.core.machine import announce, same_cpus_afterwards
from chebyqmc.core.space import Floats
from chebyqmc.core.system import System
from chebyqmc.io.deck import Deck
from chebyqmc.solvers.base import Solver

_DIGITS = 6


def describe_entanglement(deck: Deck, scf: Any, solver: Solver) -> dict[str, Any] | None:
    announce("the entropies of the orbitals")
    if not (found := solver.entanglement()):
        return None
    numbers = {name: values.round(_DIGITS).tolist() for name, values in found._asdict().items() if name != "orbitals"}
    return {"orbitals": _names(deck, scf, solver.task.system, found.orbitals), **numbers}


def _names(deck: Deck, scf: Any, system: System, orbitals: Floats) -> list[str]:
    """Where each mostly lies: on an atom and a shell, or without a molecule on one of the given orbitals."""
    if system.coefficients is not None:
        with same_cpus_afterwards():  # this loads PySCF
            from chebyqmc.chem.molecule import build_molecule, leading_shells
        mol, columns = (
            build_molecule(deck) if scf is None or isinstance(scf, OnCurve) else scf.mol,
            system.coefficients @ orbitals,
        )
        if mol.nao_nr() == len(columns):  # a model Hamiltonian has no basis
            return leading_shells(mol, columns.real + columns.imag)
    given = orbitals if system.rotation is None else system.rotation @ orbitals
    return [str(1 + number) for number in np.argmax(abs(given), axis=0)]
