"""Antisymmetric tensors of spin orbitals, stored by symmetry, and their products as matrix multiplications."""

from chebyqmc.solvers.cc.tensors.layout import NO_LIMIT, Layouts, Limit, Shape, TensorLayout, Values
from chebyqmc.solvers.cc.tensors.product import ANY, Join, Products
from chebyqmc.solvers.cc.tensors.strings import ExcitationStrings, Numbers, Side, starts_of_runs, string_counts

__all__ = [
    "ANY",
    "NO_LIMIT",
    "ExcitationStrings",
    "Join",
    "Layouts",
    "Limit",
    "Numbers",
    "Products",
    "Shape",
    "Side",
    "TensorLayout",
    "Values",
    "starts_of_runs",
    "string_counts",
]
