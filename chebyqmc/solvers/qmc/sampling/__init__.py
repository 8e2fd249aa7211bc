"""A vector of walkers, and the Monte Carlo step that applies 1 - w (H - S) to it."""

from chebyqmc.solvers.projector import chebyshev_weights
from chebyqmc.solvers.qmc.sampling.composites import holds_active_space
from chebyqmc.solvers.qmc.sampling.gaps import Gaps, spawn_rate, spawn_sizes
from chebyqmc.solvers.qmc.sampling.routes import LARGEST_TABLE_BYTES, heat_bath_fits, table_bytes
from chebyqmc.solvers.qmc.sampling.start import first_wavefunction, from_mp1, from_trial
from chebyqmc.solvers.qmc.sampling.store import Wavefunction, shard_bits_for, with_core_first
from chebyqmc.solvers.qmc.sampling.subspace import Subspace
from chebyqmc.solvers.qmc.sampling.tables import StepOptions, Tables
from chebyqmc.solvers.qmc.sampling.vector import Instability, Step, Vector, anchor_name

__all__ = [
    "LARGEST_TABLE_BYTES",
    "Gaps",
    "Instability",
    "Step",
    "StepOptions",
    "Subspace",
    "Tables",
    "Vector",
    "Wavefunction",
    "anchor_name",
    "chebyshev_weights",
    "first_wavefunction",
    "from_mp1",
    "from_trial",
    "heat_bath_fits",
    "holds_active_space",
    "shard_bits_for",
    "spawn_rate",
    "spawn_sizes",
    "table_bytes",
    "with_core_first",
]
