"""The density matrices of the exact states, extrapolated from those of the last rungs.

A rung's matrices miss the exact ones in proportion to what its variational energy misses. So the line through two
rungs is followed until the energy of the matrices is the ladder's own result.
"""

import numpy as np

from chebyqmc.analysis import Analysis
from chebyqmc.ladder.following import aligned, degenerate_states
from chebyqmc.ladder.rungs import Ladder
from chebyqmc.properties import ENERGY, OVERLAP, Densities, DensityMeter, Measured, one_particle
from chebyqmc.selection import Solved
from chebyqmc.space import Floats

_LONGEST_LEVER = 4.0  # the distance extrapolated, over that between the rungs
_OF_DISTANCE, _OF_CHANGE = 0.4, 0.7  # the error: of the distance extrapolated, and of its change since the rung before
_OF_ALL_ELEMENTS, _DIRECTIONS = 1.2, 12


def wanted_rungs(ladder: Ladder, analysis: Analysis) -> list[Solved]:
    """The states asked for, lowest first, on each rung that the result rests on."""
    places, degenerate = [state.place for state in analysis.all_states], degenerate_states(analysis)
    rungs = [
        Solved(rung.dets, rung.vectors[places], rung.energies[places]) for rung in ladder.rungs[-analysis.averaged :]
    ]
    return [aligned(rung, rungs[-1], degenerate) for rung in rungs[:-1]] + rungs[-1:]


def levers(earlier: Solved, later: Solved, analysis: Analysis) -> Floats:
    limits = np.array([state.analysis.energy for state in analysis.all_states]) - analysis.reference_energy
    return np.clip((later.energies - limits) / np.maximum(earlier.energies - later.energies, 1e-12), 0, _LONGEST_LEVER)


def extrapolated(earlier: Measured, later: Measured, lever: Floats) -> Measured:
    moments = later.moments + (later.moments - earlier.moments) * (lever + lever[:, None])[..., None] / 2
    if earlier.two is None or later.two is None:
        return later._replace(moments=moments)
    return Measured(moments, later.two + (later.two - earlier.two) * lever[:, None, None, None, None], later.pairs)


def ladder_densities(ladder: Ladder, analysis: Analysis, rank: int) -> Densities:
    meter, rungs = DensityMeter(ladder.problem, rank, ladder.threads), wanted_rungs(ladder, analysis)
    last = meter.of_states(rungs[-1])
    if len(rungs) == 1:
        return Densities(last.moments, last.two, np.zeros((1, *last.moments.shape)) if analysis.reliable else None)
    before = meter.of_states(rungs[-2])
    moments, two, _ = extrapolated(before, last, levers(rungs[-2], rungs[-1], analysis))
    if not analysis.reliable:
        return Densities(moments, two, None)
    first = meter.of_states(rungs[0])._replace(two=None)
    previous = extrapolated(first, before, levers(rungs[0], rungs[1], analysis)).moments
    doubts = np.array([_OF_DISTANCE * (moments - last.moments), _OF_CHANGE * (moments - previous)])
    doubts[..., ENERGY] = [
        np.diag([state.analysis.error for state in analysis.all_states]),
        np.zeros(doubts.shape[1:3]),
    ]
    return Densities(moments, two, np.concatenate([doubts, _in_any_direction(np.hypot(*doubts))]))


def _in_any_direction(change: Floats) -> Floats:
    """Changes of the one-particle matrices that are together about as large as this one, and spread over all elements.

    Any one property may happen to stand still from rung to rung, and yet be far from its limit.
    """
    one = one_particle(change)
    orbitals, sizes = one.shape[-1], np.linalg.norm(one, axis=(-2, -1))
    signs = np.random.default_rng(0).choice([-1.0, 1.0], (_DIRECTIONS, orbitals, orbitals))
    signs = (np.triu(signs) + np.triu(signs, 1).swapaxes(1, 2)).reshape(_DIRECTIONS, 1, 1, -1)
    spread = _OF_ALL_ELEMENTS * signs * sizes[..., None] / (orbitals * _DIRECTIONS**0.5)
    return np.pad(spread, [(0, 0)] * 3 + [(0, -OVERLAP)])
