"""The equations to solve: a Hamiltonian and a space of determinants, in the form that the kernels read."""

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.connections import Connections
from chebyqmc._kernels.slater_condon import MatrixElements
from chebyqmc.hamiltonian import Hamiltonian
from chebyqmc.space.bitstrings import Bits, Floats, pack
from chebyqmc.space.references import ReferenceSpace
from chebyqmc.space.search import build_acceptance, choose_search
from chebyqmc.space.shapes import ShapeTable


class Problem:
    """Coupled cluster within `truncation` excitations of the references, or full CI when that is None."""

    def __init__(
        self, hamiltonian: Hamiltonian, space: ReferenceSpace, truncation: int | None, search: str = "auto"
    ) -> None:
        self.hamiltonian = hamiltonian
        self.references = space.occupations
        self.spin_flip = space.spin_flip
        self.coupled_cluster = truncation is not None
        self.electrons = int(self.references[0].sum())
        self.truncation = min(truncation or self.electrons, self.electrons)
        self.reference = pack(self.references[0])
        self.reference_energy = hamiltonian.energy(space.primary)
        self.orbital_energies = hamiltonian.fock_diagonal(space.primary)
        self.elements = MatrixElements(hamiltonian, self.reference, self.spin_flip)
        self.shapes = ShapeTable(self.references, self.orbital_energies, self.truncation)
        self.search = choose_search(self.references, space.complete, search)
        self.acceptance = build_acceptance(self.references, self.shapes, self.search)

    def contains(self, dets: Bits) -> NDArray[np.bool_]:
        return self.acceptance.within(dets, self.truncation)

    def row(self, det: Bits) -> tuple[Bits, Floats]:
        """The other stored determinants that H connects to one, in the space or not, and their matrix elements."""
        described = self.elements.describe(det[None])
        stored = described["representative"]
        dets, elements = Connections(self.elements, stored, np.ones(1, np.float32), described["diagonal"][0]).entries()
        others = (dets != stored).any(axis=1)
        return dets[others], elements[others]

    def neighbours(self, det: Bits) -> tuple[Bits, Floats]:
        """The part of its row that lies in the space."""
        dets, elements = self.row(det)
        inside = self.contains(dets)
        return dets[inside], elements[inside]
