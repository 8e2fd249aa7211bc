"""The correction, and the tables from which the kernel works out its terms.

Let P be the space, Psi the part of exp(T)|0> within it, and C the part on the references. An excitation L outside P
has the linked moment M_L = <L| exp(-T) H exp(T) |0>, which gives it a first-order amplitude. The correction is

    dE = <Psi| H dT |C> / <C|C>,    dT = -sum_L M_L / (D_L (1 + v_L)) a_L

D_L is a difference of orbital energies, in the mean field of C. v_L is the largest vacancy among the holes of L: the
sum of t^2 over the excitations from that hole, other than the references. It keeps dE finite as a bond breaks.
Once P holds all the triples, Psi and C are made without the singles, as in CCSDT(Q). Those only turn the orbitals, and
their products would count in the bra but not in the ket.

Moments are used as by Kowalski and Piecuch, J. Chem. Phys. 113, 18 (2000), but the bra is our own. Each factor of a
term belongs to one fragment of a system that has come apart, or cancels against <C|C>, so dE is size extensive.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from chebyqmc._kernels.correction_terms import EXCITATION, HIGHEST
from chebyqmc.core.space import Floats, pack
from chebyqmc.solvers.cc.correction.lines import Lines, Moves, lines_number, lines_of, moves_of
from chebyqmc.solvers.cc.correction.parents import as_excitations
from chebyqmc.solvers.cc.correction.stretches import Holder, Stretch
from chebyqmc.solvers.cc.determinants import locate, locate_own
from chebyqmc.solvers.cc.diagrams import ElementProgram, Node
from chebyqmc.solvers.cc.equations import Equations
from chebyqmc.solvers.cc.space import Membership
from chebyqmc.solvers.cc.tensors import Numbers, Side, TensorLayout, Values

SMALLEST_GAP = 0.5  # hartree
_STORED_LINES = 4  # a node with no more than those of H is stored whole
_TERM = np.dtype([("source", np.int32), ("cluster", np.int32), ("lines", np.int32), ("factor", np.float32)])


class Tables(NamedTuple):
    """As in moments.pxd and correction_terms.pyx. The first tensors are the levels of Psi, and then those of T."""

    sides: tuple[Side, Side]
    lines: list[Lines]
    tensors: list[tuple[TensorLayout, Values | Stretch | None]]
    nodes: Numbers
    terms: NDArray
    moments: Numbers
    couplings: Numbers
    memberships: list[Membership]
    references: NDArray
    coefficients: Floats
    energies: tuple[Floats, Floats]
    vacancies: Floats
    smallest_gap: float
    moves: Moves


def tables_of(equations: Equations, clusters: Sequence[Values], holder: Holder, threads: int) -> Tables:
    layouts, highest = equations.layouts, len(clusters)
    program = ElementProgram(highest)
    nodes, stored = program.nodes, _stored_nodes(program)
    used = {term.source for number, node in enumerate(nodes) if number not in stored for term in node.terms}
    wanted = sorted(stored & (used | set(program.results)))
    values = equations.run(nodes, set(wanted), clusters, threads)
    in_exponent = [None, *clusters[1:]] if equations.space.whole_level > 2 else clusters
    wavefunction = [np.ones(1, np.float32), *equations.wavefunction(in_exponent, threads)]
    (references, coefficients), vacancies = _references(equations, wavefunction), vacancies_of(equations, clusters)
    _drop_inner_parents(equations, wavefunction)
    tensors: list[tuple[TensorLayout, Values | Stretch | None]] = [
        (equations.layout(level), holder.hold(equations.layout(level), own))
        for level, own in (*enumerate(wavefunction), *enumerate(clusters, 1))
    ]
    places = {number: len(tensors) + place for place, number in enumerate(wanted)}
    for number in wanted:
        layout = layouts.of(nodes[number].shape)
        tensors.append((layout, equations.division.whole(layout, values[number]) if number in values else None))
    rows = []
    terms: list[tuple[int, int, int, float]] = []
    for number, node in enumerate(nodes):
        own = _terms(nodes, node, 0 if number in program.couplings else highest)
        rows.append((places.get(number, -1), lines_number(*node.shape[2:]), len(terms), len(terms) + len(own)))
        terms += own
    fock = _mean_field_energies(equations, references, coefficients)
    return Tables(
        sides=(layouts.particles, layouts.holes),
        lines=[lines_of(layouts, lengths) for lengths in product(range(3), range(3))],
        tensors=tensors,
        nodes=np.array(rows, np.int32),
        terms=np.array(terms, _TERM),
        moments=np.array([-1 if number is None else number for number in program.results], np.int32),
        couplings=np.array(program.couplings, np.int32),
        memberships=[equations.membership(level) for level in range(highest + 1)],
        references=references,
        coefficients=coefficients,
        energies=(fock[layouts.particles.bits], -fock[layouts.holes.bits]),
        vacancies=vacancies,
        smallest_gap=SMALLEST_GAP * equations.problem.hamiltonian.energy_unit,
        moves=moves_of(equations),
    )


def _stored_nodes(program: ElementProgram) -> set[int]:
    stored: set[int] = set()
    for number, node in enumerate(program.nodes):
        is_small = sum(node.shape) <= _STORED_LINES and number not in program.couplings
        if is_small and all(term.source in stored for term in node.terms):
            stored.add(number)
    return stored


def _terms(nodes: Sequence[Node], node: Node, tensor_before_first: int) -> list[tuple[int, int, int, float]]:
    return [
        (
            source,
            tensor_before_first + join.level,
            lines_number(join.particles, join.holes),
            factor * join.sign(nodes[source].shape),
        )
        if join
        else (source, -1, 0, factor)
        for factor, source, join in node.terms
    ]


def _references(equations: Equations, wavefunction: Sequence[Values]) -> tuple[NDArray, Floats]:
    """Those in the sector, with their coefficients."""
    dets, references, coefficients = pack(equations.space.references), [np.zeros(1, EXCITATION)], [np.ones(1)]
    for level, values in enumerate(wavefunction[1:], 1):
        found = locate(layout := equations.layout(level), equations.problem.reference, dets)
        references.append(as_excitations(layout, found.holes, found.particles))
        own = np.where(equations.division.is_own(layout)[found.holes], values[found.places], 0)
        coefficients.append(equations.division.merge(layout, own.astype(float)))
    takes_part = np.concatenate(coefficients) != 0
    return np.concatenate(references)[takes_part], np.concatenate(coefficients)[takes_part]


def _drop_inner_parents(equations: Equations, wavefunction: Sequence[Values]) -> None:
    """H cannot take them out of the space, and they have the largest coefficients."""
    space = equations.space
    for level, values in enumerate(wavefunction):
        if level + 2 <= space.whole_level:
            values[:] = 0
        elif space.truncation >= 2:
            values[locate_own(equations, level, pack(space.references)).places] = 0


def vacancies_of(equations: Equations, clusters: Sequence[Values]) -> Floats:
    """For each hole, the summed t^2 of the excitations from it, other than the references."""
    dets, vacancies = pack(equations.space.references), np.zeros(len(equations.layouts.holes))
    for level, cluster in enumerate(clusters, 1):
        layout = equations.layout(level)
        found, holes = locate_own(equations, level, dets), layout.holes.created
        squares = -np.bincount(found.holes, cluster[found.places].astype(float) ** 2, len(holes)).astype(float)
        for charge, rows, (block,) in equations.division.parts(layout, cluster):
            squares[layout.rows_of(charge)[rows]] += np.vecdot(block, block)
        squares = equations.division.merge(layout, squares)
        vacancies += np.bincount(holes.members.ravel(), squares.repeat(holes.length), len(vacancies))
    return vacancies


def _mean_field_energies(equations: Equations, references: NDArray, coefficients: Floats) -> Floats:
    """By the bits of a determinant, in the field of the occupations of C. A broken bond then has no gap."""
    energies, half = np.diag(equations.integrals.fock).copy(), 32 * len(equations.problem.reference)
    pairs, weights = equations.problem.hamiltonian.pair_energies(), coefficients**2 / (coefficients @ coefficients)
    changes, is_member = np.zeros(2 * half), np.arange(HIGHEST) < references["level"][:, None]
    for side, members, sign in zip(
        (equations.layouts.particles, equations.layouts.holes),
        references["members"].swapaxes(0, 1),
        (1, -1),
        strict=True,
    ):
        np.add.at(changes, side.bits[members[is_member]], sign * np.repeat(weights, references["level"]))
    orbitals = pairs.shape[1]
    energies.reshape(2, half)[:, :orbitals] += np.tensordot(pairs, changes.reshape(2, half)[:, :orbitals])
    return energies
