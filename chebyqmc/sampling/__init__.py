"""A vector of walkers, and the Monte Carlo step that applies 1 - w (H - S) to it."""

from chebyqmc.sampling.composites import holds_active_space
from chebyqmc.sampling.gaps import Gaps, spawn_rate, spawn_sizes
from chebyqmc.sampling.projector import chebyshev_weights
from chebyqmc.sampling.routes import LARGEST_TABLE_BYTES, heat_bath_fits, table_bytes
from chebyqmc.sampling.start import first_wavefunction, from_mp1, from_trial
from chebyqmc.sampling.store import Wavefunction, shard_bits_for, with_core_first
from chebyqmc.sampling.subspace import Subspace
from chebyqmc.sampling.tables import StepOptions, Tables
from chebyqmc.sampling.vector import Instability, Step, Vector, anchor_name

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
