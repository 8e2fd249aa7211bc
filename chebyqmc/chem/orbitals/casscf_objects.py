"""PySCF's CASSCF object, made to keep the orbitals' symmetry, and to take our own steps in a large problem."""

from dataclasses import replace
from typing import Any

from numpy.typing import NDArray
from pyscf.mcscf import mc1step

from chebyqmc.chem.fcisolver import FCISolver
from chebyqmc.chem.orbitals.casscf_descent import CasscfSurface
from chebyqmc.chem.orbitals.integrals import atomic_integrals, closed_shell_field
from chebyqmc.chem.orbitals.orbitals import Orbitals
from chebyqmc.chem.orbitals.transformation import packed_integrals


class SymmetricCasscf(mc1step.CASSCF):
    """Every gradient and step passes through these two methods, which project it."""

    symmetry: Orbitals

    def pack_uniq_var(self, mat: NDArray) -> NDArray:
        return super().pack_uniq_var(self.symmetry.symmetrised(mat))

    def unpack_uniq_var(self, v: NDArray) -> NDArray:
        return self.symmetry.symmetrised(super().unpack_uniq_var(v))


class DescendingCasscf(SymmetricCasscf):
    """For a large basis or a large active space. PySCF's object is left to hold the solver and the states."""

    surface: CasscfSurface
    slope: float

    def kernel(self, mo_coeff: NDArray, ci0: Any = None) -> None:
        self.ci, start = ci0, replace(self.symmetry, coefficients=mo_coeff)

        def after_a_step(count: int, columns: NDArray) -> None:
            self.callback({"imacro": count, "mo": columns})

        point, self.converged = self.surface.descend(
            start, self._solve, self.conv_tol_grad, self.conv_tol, after_a_step
        )
        self.mo_coeff, self.e_tot, self.slope = point.orbitals.coefficients, point.energy, point.slope

    def _solve(
        self, h1e: NDArray, eri: NDArray, constant: float, may_select: bool
    ) -> tuple[float, NDArray, NDArray, bool]:
        solver, counts = self.fcisolver, (self.ncas, self.nelecas)
        own = {"keep_selection": not may_select} if isinstance(solver, FCISolver) else {}
        energy, self.ci = solver.kernel(h1e, eri, *counts, ci0=self.ci, ecore=constant, **own)
        one, two = solver.make_rdm12(self.ci, *counts)
        return float(energy), one, two, bool(own) and not solver._suits(h1e, eri)

    def get_h2eff(self, mo_coeff: Any = None) -> NDArray:
        return packed_integrals(atomic_integrals(self._scf), self.mo_coeff[:, self.ncore :][:, : self.ncas])

    def get_veff(self, mol: Any, density: NDArray, hermi: int = 1) -> NDArray:
        return closed_shell_field(self._scf, density)
