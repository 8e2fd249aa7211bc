"""The result of a run, as Python sees it and as STEM.json holds it."""

from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from chebyqmc.core.analysis import Analysis, format_energy
from chebyqmc.core.space import Floats
from chebyqmc.workflows.analysis import analyse
from chebyqmc.workflows.properties import Properties

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True)
class Result:
    """`summary` is what STEM.json holds, and `table` what STEM.csv holds."""

    summary: dict[str, Any] = field(repr=False)
    table: pd.DataFrame = field(repr=False)
    _analysis: Analysis | None = field(default=None, repr=False, compare=False)
    _properties: Properties | None = field(default=None, repr=False, compare=False)

    @property
    def energy(self) -> float:
        """The total energy in hartree, by the best estimator."""
        return self.summary["energy"]

    @property
    def error(self) -> float | None:
        """Its standard error; None when the run is too short to have one."""
        return self.summary["error"]

    @property
    def difference(self) -> float | None:
        """The weighted sum of the species' energies in hartree, if the deck has any. `energy` is then the same."""
        return self.summary.get("difference")

    @property
    def difference_error(self) -> float | None:
        return self.summary.get("difference_error")

    @property
    def ladder(self) -> list[dict[str, Any]] | None:
        """For a list of multiplicities, the `energy` of each state and its `gap` from the lowest, with their errors."""
        return self.summary.get("ladder")

    @property
    def reliable(self) -> bool:
        """Whether the error can be trusted. If not, `warnings` says why."""
        return self.summary["reliable"]

    @property
    def warnings(self) -> list[str]:
        return self.summary["warnings"]

    @property
    def rdm1(self) -> Floats | None:
        """The lowest state's spin-summed one-particle density matrix in `orbitals`, if the deck asked for it."""
        return None if self.states_rdm1 is None else self.states_rdm1[0]

    @property
    def rdm2(self) -> Floats | None:
        """The same for two particles. As in PySCF, rdm2[p, q, r, s] = <p+ r+ s q>."""
        return None if self.states_rdm2 is None else self.states_rdm2[0]

    @property
    def states_rdm1(self) -> Floats | None:
        """`rdm1` of each state, lowest first."""
        return self._properties.rdm1 if self._properties else None

    @property
    def states_rdm2(self) -> Floats | None:
        """`rdm2` of each state, lowest first."""
        return self._properties.rdm2 if self._properties else None

    @property
    def orbitals(self) -> Floats | None:
        """The real orbitals of the density matrices, as (AO, p). None for an FCIDUMP, whose own are used."""
        return self._properties.orbitals if self._properties else None

    def plot(self) -> "Figure":
        """The picture that `chebyqmc analyse` draws. A notebook shows it, and its `savefig` writes it."""
        from chebyqmc.core.analysis.figure import PlottedRun
        from chebyqmc.workflows.picture import draw

        analysis = self._analysis or analyse(self.table, {"reference_energy": str(self.summary["reference_energy"])})
        return draw([PlottedRun(self.summary["method"], self.table, analysis, self.summary.get("entanglement"))])

    def __str__(self) -> str:
        line = f"{self.summary['method']}: {format_energy(self.energy, self.error)}"
        return "\n".join([line + "; NOT RELIABLE" * (not self.reliable), *(f"warning: {one}" for one in self.warnings)])

    def _repr_pretty_(self, printer: Any, _cycle: bool) -> None:
        """What IPython and notebooks show."""
        printer.text(str(self))

    def __repr__(self) -> str:
        return f"Result(energy={self.energy}, error={self.error}, reliable={self.reliable})"
