"""The determinants that a calculation may use, in the form that the kernels read."""

from chebyqmc.space.bitstrings import (
    Bits,
    Floats,
    Occupations,
    determinant_of,
    excitation_levels,
    join_strings,
    keys,
    mirror_images,
    multiplicities,
    on_one_list,
    pack,
    places_in,
    set_bits,
    single_bits,
    spin_strings,
    unpack,
)
from chebyqmc.space.problem import Problem
from chebyqmc.space.references import ReferenceSpace
from chebyqmc.space.shapes import Integers, ShapeTable
from chebyqmc.space.size import sector_size, shell_sizes, space_size, whole_sector

__all__ = [
    "Bits",
    "Floats",
    "Integers",
    "Occupations",
    "Problem",
    "ReferenceSpace",
    "ShapeTable",
    "determinant_of",
    "excitation_levels",
    "join_strings",
    "keys",
    "mirror_images",
    "multiplicities",
    "on_one_list",
    "pack",
    "places_in",
    "sector_size",
    "set_bits",
    "shell_sizes",
    "single_bits",
    "space_size",
    "spin_strings",
    "unpack",
    "whole_sector",
]
