"""Pulay's direct inversion in the iterative subspace: the mixture of recent iterates whose step is the shortest."""

from collections.abc import Callable, Collection
from dataclasses import dataclass, field

import numpy as np

from chebyqmc.core.space import Floats
from chebyqmc.solvers.cc.tensors import Values, dot

_IN_CACHE = 1 << 15  # elements
_DAMPING = 1e-7  # relative: about the rounding of the overlaps


@dataclass
class Diis:
    """`points` are the iterates after their Jacobi `steps`, the oldest first."""

    length: int
    dot: Callable[[Values, Values], float] = dot
    points: list[Values] = field(default_factory=list)
    steps: list[Values] = field(default_factory=list)
    overlaps: Floats = field(default_factory=lambda: np.zeros((0, 0)))

    def as_arrays(self, prefix: str) -> dict[str, np.ndarray]:
        kinds = {"point": self.points, "step": self.steps}
        return {f"{prefix}{kind}{number}": one for kind, own in kinds.items() for number, one in enumerate(own)}

    def emptied(self) -> "Diis":
        return Diis(self.length, self.dot)

    def take_arrays(self, names: Collection[str], read: Callable[[str], Values]) -> None:
        """The names have lost the prefix."""
        for number in range(sum(name.startswith("point") for name in names)):
            self.add(read(f"point{number}"), read(f"step{number}"))

    def add(self, point: Values, step: Values) -> None:
        dropped = max(len(self.steps) + 1 - self.length, 0)
        self.points, self.steps = [*self.points[dropped:], point], [*self.steps[dropped:], step]
        self.overlaps = np.pad(self.overlaps[dropped:, dropped:], (0, 1))
        self.overlaps[-1] = self.overlaps[:, -1] = [self.dot(step, other) for other in self.steps]

    def extrapolate(self) -> Values:
        """It is summed as changes to the last point, which keeps the rounding small."""
        scale = 1 / np.sqrt(np.maximum(np.diag(self.overlaps), 1e-60))
        matrix = scale[:, None] * self.overlaps * scale + _DAMPING * np.eye(len(scale))
        weights = scale * np.linalg.solve(matrix, scale)
        mixed, earlier = self.points[-1].copy(), (weights / weights.sum()).tolist()[:-1]
        for part in (slice(first, first + _IN_CACHE) for first in range(0, len(mixed), _IN_CACHE)):
            for weight, point in zip(earlier, self.points, strict=False):
                change = point[part] - self.points[-1][part]
                change *= weight
                mixed[part] += change
        return mixed
