"""The determinants that a calculation may use, in the form that the kernels read."""

from chebyqmc.space.bitstrings import Bits, Floats, excitation_levels, keys, mirror_images, unpack
from chebyqmc.space.problem import Problem
from chebyqmc.space.references import ReferenceSpace
from chebyqmc.space.shapes import Integers, ShapeTable
from chebyqmc.space.size import shell_sizes, space_size

__all__ = [
    "Bits",
    "Floats",
    "Integers",
    "Problem",
    "ReferenceSpace",
    "ShapeTable",
    "excitation_levels",
    "keys",
    "mirror_images",
    "shell_sizes",
    "space_size",
    "unpack",
]
