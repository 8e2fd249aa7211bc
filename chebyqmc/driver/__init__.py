"""One calculation from start to finish: the engine's run, with its files, its clock and its summary."""

from chebyqmc.driver.api import run
from chebyqmc.driver.calculation import calculate
from chebyqmc.driver.observer import Observer, Running

__all__ = ["Observer", "Running", "calculate", "run"]
