"""What the wavefunction looks like: its largest amplitudes, and its weight at each excitation level."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from chebyqmc.parallel import Ranks
from chebyqmc.sampling import Vector
from chebyqmc.space import Bits, Floats, Problem, excitation_levels, mirror_images, unpack

_LISTED = 10


@dataclass(frozen=True)
class Amplitude:
    """Orbitals count from 1, as in the deck. One of each spin-flip pair is listed, with the value of either."""

    alpha: list[int]
    beta: list[int]
    level: int
    value: float  # relative to the reference's: c for FCIQMC, t for CCMC

    @property
    def deck_line(self) -> str:
        return f"determinant: {{alpha: {self.alpha}, beta: {self.beta}}}"


def survey(vector: Vector) -> tuple[list[Amplitude], list[float]]:
    """The largest amplitudes, and the share of the sum of squares at each level. Every rank must call it."""
    problem, ranks = vector.tables.problem, vector.tables.ranks
    dets, stored = vector.store.walkers.export(vector.tables.threads)
    on_reference = vector.reference_population / (1 + problem.paired_reference)
    values = stored / _members(problem, dets) / (on_reference or vector.store.largest)
    return survey_determinants(problem, dets, values, ranks)


def survey_selected(problem: Problem, dets: Bits, vector: Floats) -> tuple[list[Amplitude], list[float]]:
    """The same for a vector in the normalised basis. If the reference has no part in it, the largest stands in."""
    coefficients = vector / np.sqrt(_members(problem, dets))
    on_reference = coefficients[(dets == problem.reference).all(axis=1)].sum()
    scale = on_reference if abs(on_reference) > 1e-6 else abs(coefficients).max()
    return survey_determinants(problem, dets, coefficients / scale, Ranks())


def survey_determinants(
    problem: Problem, dets: Bits, values: Floats, ranks: Ranks
) -> tuple[list[Amplitude], list[float]]:
    """The same for this rank's stored determinants, with their coefficients relative to the reference's."""
    members, levels = _members(problem, dets), excitation_levels(dets, problem.reference)
    squares = np.bincount(levels, members * values**2, minlength=problem.electrons + 1)
    weights = np.trim_zeros(ranks.concatenate(squares[None]).sum(axis=0), "b")
    largest = np.argpartition(-abs(values), _LISTED)[:_LISTED] if len(values) > _LISTED else slice(None)
    dets, values, levels = (ranks.concatenate(array[largest]) for array in (dets, values, levels))
    amplitudes = []
    for k in np.argsort(-abs(values), kind="stable")[:_LISTED]:
        alpha, beta = ((np.flatnonzero(spin) + 1).tolist() for spin in unpack(dets[k], problem.hamiltonian.orbitals))
        amplitudes.append(Amplitude(alpha, beta, int(levels[k]), float(values[k])))
    return amplitudes, (weights / weights.sum()).tolist()


def leading_determinants(problem: Problem, dets: Bits, vector: Floats) -> list[dict[str, Any]]:
    """Of a state in the normalised basis, as plain values. One of each spin-flip pair is listed."""
    coefficients = vector / np.sqrt(_members(problem, dets) * (vector @ vector))
    coefficients *= np.sign(coefficients[abs(coefficients).argmax()])
    listed = survey_determinants(problem, dets, coefficients, Ranks())[0]
    return [{"alpha": one.alpha, "beta": one.beta, "coefficient": one.value} for one in listed if abs(one.value) > 1e-6]


def _members(problem: Problem, dets: Bits) -> NDArray[np.int64]:
    return 1 + (problem.spin_flip & (mirror_images(dets) != dets).any(axis=1))


def name_rival(amplitudes: list[Amplitude], coupled_cluster: bool) -> str:
    """The warning that a determinant has outgrown the reference. `amplitudes` fall in size, from above 1."""
    rivals = [amplitude for amplitude in amplitudes if abs(amplitude.value) > 1]
    # A large cluster amplitude of a higher level may only be cancelling the products of lower ones.
    rival = min(rivals, key=lambda amplitude: amplitude.level) if coupled_cluster else rivals[0]
    return (
        f"Another determinant has outgrown the reference, {abs(rival.value):.2f} to 1. "
        f"To make it the reference, put this under system: {rival.deck_line}"
    )
