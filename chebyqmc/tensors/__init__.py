"""Antisymmetric tensors of spin orbitals, stored by symmetry, and their products as matrix multiplications."""

from chebyqmc.tensors.charges import charge_of, minus, plus, twice_ms
from chebyqmc.tensors.layout import Layout, Layouts, Shape, Values
from chebyqmc.tensors.product import Join, Product

__all__ = ["Join", "Layout", "Layouts", "Product", "Shape", "Values", "charge_of", "minus", "plus", "twice_ms"]
