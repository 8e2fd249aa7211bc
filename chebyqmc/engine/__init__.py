"""A run on plain values: it steps the vector, asks the estimators, and does what the steering decides."""

from chebyqmc.engine.history import History
from chebyqmc.engine.loop import Listener, new_history, sample
from chebyqmc.engine.memory import sampled_density_bytes, walker_bytes
from chebyqmc.engine.run import Run
from chebyqmc.engine.solve import prepare

__all__ = ["History", "Listener", "Run", "new_history", "prepare", "sample", "sampled_density_bytes", "walker_bytes"]
