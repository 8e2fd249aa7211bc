"""FCIQMC and (multireference) coupled cluster Monte Carlo with a wall-Chebyshev projector.

The names in `__all__` are the public interface. The modules below this one are internal, and may change.
"""

from typing import TYPE_CHECKING, Any

from chebyqmc.errors import CalculationError, ChebyqmcError, InputError

if TYPE_CHECKING:
    from chebyqmc.api import Result, run

__version__ = "0.1.0"
__all__ = ["CalculationError", "ChebyqmcError", "InputError", "Result", "__version__", "run"]


def __getattr__(name: str) -> Any:
    """The kernels and libraries load on first use, so that the command line starts at once."""
    if name in ("Result", "run"):
        from chebyqmc import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
