"""The determinants that a calculation may use, in the form that the kernels read."""

from chebyqmc.core.space.bitstrings import (
    Bits,
    Floats,
    Occupations,
    determinant_of,
    distinct_numbers,
    excitation_levels,
    join_strings,
    keys,
    mirror_images,
    multiplicities,
    on_one_list,
    pack,
    places_in,
    representatives,
    set_bits,
    single_bits,
    spin_strings,
    unpack,
)
from chebyqmc.core.space.problem import Problem
from chebyqmc.core.space.references import ReferenceSpace, references_up_to, with_all_singles
from chebyqmc.core.space.shapes import Integers, ShapeTable
from chebyqmc.core.space.size import excitation_count, sector_size, shell_sizes, space_size, whole_sector

__all__ = [
    "Bits",
    "Floats",
    "Integers",
    "Occupations",
    "Problem",
    "ReferenceSpace",
    "ShapeTable",
    "determinant_of",
    "distinct_numbers",
    "excitation_count",
    "excitation_levels",
    "join_strings",
    "keys",
    "mirror_images",
    "multiplicities",
    "on_one_list",
    "pack",
    "places_in",
    "references_up_to",
    "representatives",
    "sector_size",
    "set_bits",
    "shell_sizes",
    "single_bits",
    "space_size",
    "spin_strings",
    "unpack",
    "whole_sector",
    "with_all_singles",
]
