"""The energies of a scan along a bond, and how far any combination of them may be off for want of a larger basis."""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.workflows.composite.estimate import Estimate, estimate
from chebyqmc.workflows.composite.records import Record
from chebyqmc.workflows.scan.outcome import Outcome
from chebyqmc.workflows.scan.points import Scan


class Curve(NamedTuple):
    """In order of length. The errors of different points are independent."""

    lengths: NDArray[np.float64]
    energies: NDArray[np.float64]
    errors: NDArray[np.float64]
    basis_error: Callable[[NDArray[np.float64]], float] | None = None  # at the limit: of the sum with these factors
    reduced_mass: float | None = None  # in dalton, if it is the curve of a diatomic
    bohr_per_unit: float = 1.0
    is_from_atoms: bool = False  # the free atoms have no energy on this scale


def measured_curve(scan: Scan, outcomes: Sequence[Outcome]) -> Curve:
    """The points that have an error bar. At the limit, they all take the bases that they all have."""
    pairs = zip(scan.points, outcomes, strict=True)
    known = sorted(((float(point.value), one) for point, one in pairs if one.error is not None), key=lambda one: one[0])
    table = np.array([(length, one.energy, one.error) for length, one in known], dtype=float).reshape(-1, 3)
    curve = Curve(
        table[:, 0], table[:, 1], table[:, 2], None, scan.reduced_mass, scan.bohr_per_unit, scan.is_from_atoms
    )
    if not known or not all(one.limit for _, one in known):
        return curve
    runs = [
        Record(**run | {"species": f"{number} {run['species']}", "truncation_error": np.nan})
        for number, (_, one) in enumerate(known)
        for run in one.limit["runs"]
    ]

    def combined(factors: NDArray[np.float64]) -> Estimate:
        weights = {
            f"{number} {name}": factor * weight
            for number, (factor, (_, one)) in enumerate(zip(factors.tolist(), known, strict=True))
            for name, weight in one.limit["weights"].items()
        }
        return estimate(runs, weights, known[0][1].limit["method"])

    alike = [combined(factors) for factors in np.eye(len(known))]
    return curve._replace(
        energies=np.array([one.energy for one in alike]),
        errors=np.array([one.run_error for one in alike]),
        basis_error=lambda factors: combined(factors).basis_error,
    )
