"""The estimators of the energy. Each is a ratio, whose two parts are averaged separately."""

import math
from collections.abc import Sequence

from chebyqmc.estimators.estimator import Estimator
from chebyqmc.estimators.weight import TrialWeight
from chebyqmc.sampling import Step, Tables, Vector


class ProjectedEnergy:
    """<0|H|Psi> / <0|Psi>"""

    columns: tuple[str, ...] = ("numerator", "reference_population", "energy")

    def __init__(self, reference_energy: float) -> None:
        self._reference_energy = reference_energy

    def measure(self, vector: Vector, step: Step) -> Sequence[float]:
        return step.numerator, step.reference_population

    def cells(self, means: Sequence[float]) -> Sequence[float]:
        numerator, denominator = means
        return numerator, denominator, self._reference_energy + numerator / (denominator or math.nan)

    def energy(self, means: Sequence[float]) -> float | None:
        numerator, denominator = means
        return numerator / denominator if denominator > 0 else None


class TrialEnergy(ProjectedEnergy):
    """<psi|H|Psi> / <psi|Psi>: the projection on the trial vector psi."""

    columns: tuple[str, ...] = ("trial_numerator", "trial_denominator", "trial_energy")

    def measure(self, vector: Vector, step: Step) -> Sequence[float]:
        return step.trial_residual + vector.tables.core.energy * step.trial_overlap, step.trial_overlap


def estimators_for(tables: Tables) -> list[Estimator]:
    """Those that a run has. Of the energies, the best comes last."""
    estimators: list[Estimator] = [ProjectedEnergy(tables.problem.reference_energy)]
    if tables.options.trial_vector:
        estimators.append(TrialEnergy(tables.problem.reference_energy))
        if not tables.problem.coupled_cluster:
            estimators.append(TrialWeight())
    return estimators
