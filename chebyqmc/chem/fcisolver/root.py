"""What stands in for a CI vector, and the refusal of all that needs a real one."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple, NoReturn

import numpy as np

from chebyqmc.core.space import Floats
from chebyqmc.errors import InputError

if TYPE_CHECKING:
    from chebyqmc.chem.fcisolver.whole_vectors import WholeVectors

NO_VECTOR = (
    "chebyqmc.FCISolver holds no full CI vector, which second-order CASSCF (newton), state-averaged gradients, "
    "transition density matrices and mc.chk_ci need. Use mc.kernel() or mc.mc2step(), and gradients of a CASSCF for "
    "one state. To go back to PySCF's own solver, also set mc.ci = None."
)


class NotServed(InputError, NotImplementedError):
    """PySCF's own solvers raise the second."""


class Absent(NotServed, AttributeError):
    """For a method that PySCF looks for, and can do without."""


def refusal(text: str) -> Any:
    def refuse(*_: Any, **__: Any) -> NoReturn:
        raise NotServed(text)

    return refuse


class ActiveState(NamedTuple):
    """Of one state, in the caller's orbitals. The energy leaves out the core."""

    energy: float
    error: float
    s_squared: float
    rdm1: Floats
    rdm2: Floats
    spin_density: Callable[[], Floats]


class Root:
    """An entry of `mc.ci`. `spin_share` is Ms / S, since a given spin is solved at Ms = S.

    `whole` has the vectors of all the roots, and this one's number. It is not pickled.
    """

    def __init__(
        self, solution: ActiveState, spin_share: float, whole: "tuple[WholeVectors, int] | None" = None
    ) -> None:
        self.solution, self.spin_share, self.whole = solution, spin_share, whole

    def __reduce__(self) -> tuple[type, tuple[ActiveState, float]]:
        """The kernels' tables cannot be pickled, so the spin density is summed now."""
        return Root, (
            self.solution._replace(spin_density=partial(np.copy, self.solution.spin_density())),
            self.spin_share,
        )

    ravel = reshape = __iter__ = __getitem__ = __abs__ = __array__ = refusal(NO_VECTOR)
    size = shape = ndim = property(refusal(NO_VECTOR))
