"""The density matrices of the exact states, extrapolated from those of the last stages.

A stage's matrices miss the exact ones in proportion to what its variational energy misses. So the line through two
stages is followed until the energy of the matrices is the extrapolated one.
"""

import numpy as np

from chebyqmc.core.analysis import Analysis, is_indistinct
from chebyqmc.core.properties import ENERGY, Densities, DensityMeter, Measured, in_any_direction
from chebyqmc.core.selection import Solved, aligned
from chebyqmc.core.space import Floats
from chebyqmc.solvers.sci import calibration
from chebyqmc.solvers.sci.stages import Stages


def wanted_selections(stages: Stages, analysis: Analysis) -> list[Solved]:
    """The states asked for, lowest first, on each stage that the result rests on."""
    places, degenerate = (
        [stages.places.index(state.place) for state in analysis.all_states],
        degenerate_states(analysis),
    )
    selections = [
        Solved(one.dets, one.vectors[places], one.energies[places]) for one in stages.selections[-analysis.averaged :]
    ]
    return [aligned(one, selections[-1], degenerate) for one in selections[:-1]] + selections[-1:]


def reaches(earlier: Solved, later: Solved, analysis: Analysis) -> Floats:
    """For each state, the distance to extrapolate over that between the two selections."""
    limits = np.array([state.analysis.energy for state in analysis.all_states]) - analysis.reference_energy
    return np.clip(
        (later.energies - limits) / np.maximum(earlier.energies - later.energies, 1e-12), 0, calibration.LONGEST_REACH
    )


def extrapolated(earlier: Measured, later: Measured, reach: Floats) -> Measured:
    moments = later.moments + (later.moments - earlier.moments) * (reach + reach[:, None])[..., None] / 2
    if earlier.two is None or later.two is None:
        return later._replace(moments=moments)
    return Measured(moments, later.two + (later.two - earlier.two) * reach[:, None, None, None, None], later.pairs)


def extrapolated_densities(stages: Stages, analysis: Analysis, bodies: int) -> Densities:
    meter, selections = (
        DensityMeter(stages.problem, bodies, stages.ranks.threads, stages.ranks),
        wanted_selections(stages, analysis),
    )
    last = meter.of_states(selections[-1])
    if len(selections) == 1:
        return Densities(last.moments, last.two, np.zeros((1, *last.moments.shape)) if analysis.reliable else None)
    before = meter.of_states(selections[-2])
    moments, two, _ = extrapolated(before, last, reaches(selections[-2], selections[-1], analysis))
    if not analysis.reliable:
        return Densities(moments, two, None)
    first = meter.of_states(selections[0])._replace(two=None)
    previous = extrapolated(first, before, reaches(selections[0], selections[1], analysis)).moments
    doubts = np.array(
        [calibration.OF_DISTANCE * (moments - last.moments), calibration.OF_CHANGE * (moments - previous)]
    )
    doubts[..., ENERGY] = [
        np.diag([state.analysis.error for state in analysis.all_states]),
        np.zeros(doubts.shape[1:3]),
    ]
    return Densities(moments, two, np.concatenate([doubts, in_any_direction(np.hypot(*doubts))]))


def degenerate_states(analysis: Analysis) -> list[list[int]]:
    """The runs of states, counted from the lowest, whose energies cannot be told apart."""
    states, sets = [state.analysis for state in analysis.all_states], [[0]]
    for number in range(1, len(states)):
        if not is_indistinct(states[number - 1], states[number]):
            sets.append([])
        sets[-1].append(number)
    return [members for members in sets if len(members) > 1]
