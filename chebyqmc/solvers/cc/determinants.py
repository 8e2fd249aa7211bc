"""From determinants to the elements of tensors, and from the tensors of one space to those of another."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc.core.machine import poll
from chebyqmc.core.space import Bits, Floats, Integers, excitation_levels, set_bits, single_bits
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.tensors import Division, ExcitationStrings, Numbers, TensorLayout, Values

_LEAST_SHARE = 0.1  # of the largest coefficient: with less on the reference, a wavefunction is no start


class Located(NamedTuple):
    """Those of some determinants that a tensor holds. Each is its sign times the operator of its element."""

    which: Integers
    places: Integers
    signs: Integers
    holes: Numbers  # their strings
    particles: Numbers


def excite(reference: Bits, bits: NDArray) -> tuple[Bits, Integers]:
    """Flips each row's bits, from the last to the first. Each operator passes the electrons in the bits below it."""
    dets, passed = np.tile(reference, (len(bits), 1)), np.zeros(len(bits), np.int64)
    for column in bits.T[::-1].astype(np.int64):
        flips = single_bits(column, len(reference))
        below = (flips - np.uint64(1)) * (np.arange(len(reference)) <= column[:, None] // 64)
        passed += np.bitwise_count(dets & below).sum(axis=1, dtype=np.int64)
        dets ^= flips
    return dets, 1 - 2 * (passed & 1)


def locate(layout: TensorLayout, reference: Bits, dets: Bits) -> Located:
    which = np.flatnonzero(excitation_levels(dets, reference) == layout.shape.holes)
    if not (len(which) and layout.size):
        return Located(which[:0], which[:0], which[:0], np.zeros(0, np.int32), np.zeros(0, np.int32))
    holes, particles = layout.holes.created, layout.particles.created
    lost = _numbers(holes, set_bits(reference & ~dets[which]))[0]
    gained = _numbers(particles, set_bits(dets[which] & ~reference))[0]
    is_held = (lost >= 0) & (gained >= 0) & (holes.charges[lost] == particles.charges[gained])
    lost, gained = lost[is_held], gained[is_held]
    bits = np.hstack([particles.side.bits[particles.members[gained]], holes.side.bits[holes.members[lost]]])
    return Located(which[is_held], layout.places(lost, gained), excite(reference, bits)[1], lost, gained)


def tensors_of(equations: Equations, dets: Bits, coefficients: Floats) -> list[Values]:
    """The levels of a wavefunction, from the singles up, over the coefficient of the primary reference."""
    reference, tensors = equations.problem.reference, []
    leading = coefficients[(dets == reference).all(axis=1)].sum()
    scale = 1 / leading if abs(leading) > _LEAST_SHARE * abs(coefficients).max() else 0
    for level in range(1, equations.space.highest_level + 1):
        tensors.append(equations.zeros(level))
        found = locate_own(equations, level, dets)
        tensors[-1][found.places] = scale * found.signs * coefficients[found.which]
    return tensors


def coefficients_on(equations: Equations, tensors: Sequence[Values], dets: Bits) -> Floats:
    """The way back."""
    coefficients = (dets == equations.problem.reference).all(axis=1).astype(float)
    for level, tensor in enumerate(tensors, 1):
        found, values = locate_own(equations, level, dets), np.zeros(len(dets))
        values[found.which] = found.signs * tensor[found.places]
        coefficients += equations.division.merge(equations.layout(level), values)
    return coefficients


def locate_own(equations: Equations, level: int, dets: Bits) -> Located:
    """Those in this rank's rows."""
    found = locate(layout := equations.layout(level), equations.problem.reference, dets)
    return Located._make(own[equations.division.is_own(layout)[found.holes]] for own in found)


def carried(tensor: Values, old: TensorLayout, new: TensorLayout, division: Division) -> Values:
    """The same operator in another layout of the same orbitals, as far as that holds it."""
    (holes, hole_signs), (particles, particle_signs) = (
        _numbers(there.created, here.created.side.bits[here.created.members])
        for here, there in ((old.holes, new.holes), (old.particles, new.particles))
    )
    result, is_own = division.zeros(new), np.append(division.is_own(new), False)
    if division.is_divided(old):
        takers = np.arange(division.ranks.size)[:, None]
        division.fetch(
            old, tensor, (np.append(division.owners(new), -1)[holes] == takers) | (not division.is_divided(new))
        )
    for charge, block in old.parts(tensor):
        poll()
        rows, columns = old.holes.strings(charge)[0], old.particles.strings(charge)[0]
        is_held = particles[columns] >= 0
        columns = columns[is_held]
        places, signs = new.particles.place(particles[columns], np.zeros_like(columns)), particle_signs[columns]
        for row, values in zip(rows, block, strict=True):
            if is_own[holes[row]]:
                result[new.row_start[0, holes[row]] + places] = hole_signs[row] * signs * values[is_held]
    return result


def _numbers(strings: ExcitationStrings, bits: NDArray) -> tuple[Numbers, NDArray[np.int8]]:
    places = np.zeros(strings.side.bits.max(initial=0) + 1, np.int16)
    places[strings.side.bits] = np.arange(len(strings.side))
    return strings.signed_numbers(places[bits])
