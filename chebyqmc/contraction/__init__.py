"""Single-reference coupled cluster of any rank, with every term summed by tensor contraction and none sampled."""

from chebyqmc.contraction.cost import contraction_bytes, is_affordable
from chebyqmc.contraction.diis import Diis
from chebyqmc.contraction.loop import contraction_history, converge
from chebyqmc.contraction.solver import Solver, Standing

__all__ = ["Diis", "Solver", "Standing", "contraction_bytes", "contraction_history", "converge", "is_affordable"]
