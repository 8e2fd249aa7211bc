"""How many determinants a space holds."""

import numpy as np
from scipy.special import comb

from chebyqmc.space.bitstrings import Floats
from chebyqmc.space.problem import Problem


def shell_sizes(problem: Problem) -> Floats:
    """The stored determinants at each distance from the references, if symmetry thins all as it thins the doubles."""
    shapes = problem.shapes
    counts = comb(shapes.group_sizes, shapes.counts).prod(axis=1)
    allowed = len(problem.neighbours(problem.reference)[0]) + 1
    return np.bincount(shapes.distance, counts) * allowed / counts[shapes.in_space & (shapes.level <= 2)].sum()


def space_size(problem: Problem) -> float:
    return float(shell_sizes(problem)[: problem.truncation + 1].sum())
