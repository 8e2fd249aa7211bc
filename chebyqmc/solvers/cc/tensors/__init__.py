"""Antisymmetric tensors of spin orbitals, stored by symmetry, and their products as matrix multiplications."""

from chebyqmc.solvers.cc.tensors.division import Division, dot
from chebyqmc.solvers.cc.tensors.layout import NO_LIMIT, Layouts, Limit, Shape, StringPairs, TensorLayout, Values
from chebyqmc.solvers.cc.tensors.product import ANY, Join, Products
from chebyqmc.solvers.cc.tensors.sharing import Product, Sums
from chebyqmc.solvers.cc.tensors.strings import ExcitationStrings, Numbers, Side, starts_of_runs, string_counts

__all__ = [
    "ANY",
    "NO_LIMIT",
    "Division",
    "ExcitationStrings",
    "Join",
    "Layouts",
    "Limit",
    "Numbers",
    "Product",
    "Products",
    "Shape",
    "Side",
    "StringPairs",
    "Sums",
    "TensorLayout",
    "Values",
    "dot",
    "starts_of_runs",
    "string_counts",
]
