"""How many determinants a space holds, and a list of them all."""

from itertools import combinations

import numpy as np
from scipy.special import comb

from chebyqmc.core.hamiltonian import Determinant, Hamiltonian
from chebyqmc.core.space.bitstrings import Bits, Floats, single_bits, word_count
from chebyqmc.core.space.problem import Problem
from chebyqmc.core.space.shapes import Integers


def shell_sizes(problem: Problem) -> Floats:
    """The stored determinants at each distance from the references, if symmetry thins all as it thins the doubles."""
    shapes = problem.shapes
    counts = comb(shapes.group_sizes, shapes.counts).prod(axis=1)
    allowed = len(problem.neighbours(problem.reference)[0]) + 1
    return np.bincount(shapes.distance, counts) * allowed / counts[shapes.in_space & (shapes.level <= 2)].sum()


def space_size(problem: Problem) -> float:
    return float(shell_sizes(problem)[: problem.truncation + 1].sum())


def sector_size(hamiltonian: Hamiltonian, member: Determinant, spin_flip: bool) -> float:
    """The stored determinants with this one's electrons, irrep and Lz. Exact, to the precision of a float."""
    irrep, lz = hamiltonian.sector(member)
    width = 2 * int(abs(hamiltonian.lz).sum()) + 1  # Lz is kept modulo this, which no sum exceeds
    alpha, beta = (
        _subsets(hamiltonian.irreps[spin], hamiltonian.lz[spin], count, width)[-1]
        for spin, count in enumerate(member.electrons)
    )
    total = float((alpha * beta[np.arange(8) ^ irrep][:, (lz - np.arange(width)) % width]).sum())
    closed_shells = alpha[:, (2 * np.arange(width) - lz) % width == 0].sum() * (irrep == 0)
    return (total + float(closed_shells)) / 2 if spin_flip else total


def excitation_count(problem: Problem, highest_level: int | None = None) -> float:
    """The excitations of one reference, up to the truncation, that keep its symmetry. Spin flip about halves them."""
    hamiltonian, levels = problem.hamiltonian, highest_level or problem.truncation
    width = 4 * levels * int(abs(hamiltonian.lz).max()) + 1
    by_spin = []
    for irreps, lz, filled in zip(hamiltonian.irreps, hamiltonian.lz, problem.references[0], strict=True):
        holes, particles = (_subsets(irreps[own], lz[own], levels, width) for own in (filled, ~filled))
        changes = np.zeros_like(holes)  # by level, and by what they add to the irrep and to Lz
        for irrep, m in np.argwhere(holes.any(axis=0)):
            changes += holes[:, irrep, m, None, None] * np.roll(particles[:, np.arange(8) ^ irrep], -m, axis=2)
        by_spin.append(changes)
    both = np.einsum("aim,bim->ab", by_spin[0], by_spin[1][:, :, -np.arange(width)])
    return float(both[np.add.outer(range(levels + 1), range(levels + 1)) <= levels].sum()) / (1 + problem.spin_flip)


def whole_sector(hamiltonian: Hamiltonian, member: Determinant) -> Bits:
    """Every determinant with this one's electrons, irrep and Lz."""
    (irrep, lz), words = hamiltonian.sector(member), word_count(hamiltonian.orbitals)
    alpha, beta = (_listed_strings(hamiltonian, spin, count) for spin, count in enumerate(member.electrons))
    pairs = ((strings, beta.get((own ^ irrep, lz - m))) for (own, m), strings in alpha.items())
    return np.vstack([(one[:, None] | other).reshape(-1, words) for one, other in pairs if other is not None])


def _listed_strings(hamiltonian: Hamiltonian, spin: int, electrons: int) -> dict[tuple[int, int], Bits]:
    """Determinants with electrons of this spin alone, by their (irrep, Lz)."""
    words = word_count(hamiltonian.orbitals)
    filled = np.array(list(combinations(range(hamiltonian.orbitals), electrons)), dtype=int, ndmin=2)
    strings = np.bitwise_or.reduce(single_bits(filled + 32 * words * spin, words), axis=1)
    irreps, lz = np.bitwise_xor.reduce(hamiltonian.irreps[spin][filled], axis=1), hamiltonian.lz[spin][filled].sum(1)
    labels = np.unique(np.column_stack([irreps, lz]), axis=0).tolist()
    return {(irrep, m): strings[(irreps == irrep) & (lz == m)] for irrep, m in labels}


def _subsets(irreps: Integers, lz: Integers, most: int, width: int) -> Floats:
    """How many sets of these orbitals there are, by (size, irrep, Lz modulo the width)."""
    counts = np.zeros((most + 1, 8, width))
    counts[0, 0, 0] = 1
    for irrep, m in zip(irreps, lz, strict=True):
        counts[1:] += np.roll(counts[:-1, np.arange(8) ^ irrep], m, axis=2)
    return counts
