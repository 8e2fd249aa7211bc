"""The equilibrium length r_e and the well depth D_e of a binding curve, and a diatomic's spectroscopic constants.

A cubic in 1/r is fitted to the lowest point and up to two on each side: 1/r follows a bond's steep wall and soft
tail far better than r does (the Simons-Parr-Finlan expansion). D_e is the energy at the longest bond less the
minimum. The standard errors come from fitting again to energies drawn within their error bars. The fit errors are
the change when another polynomial goes through the same points, and shrink as the points close in on the minimum.

The other constants are the leading terms of Dunham, Phys. Rev. 41, 721 (1932). With x = r / r_e - 1, the reduced mass
mu, and V = a_0 x^2 (1 + a_1 x + a_2 x^2 + ...), they are in atomic units

    B_e = 1 / (2 mu r_e^2),    omega_e = 2 sqrt(a_0 B_e),    omega_e x_e = -3/2 B_e (a_2 - 5/4 a_1^2)
    D_0 = D_e - omega_e / 2 + omega_e x_e / 4 - B_e (3 a_2 - 7/4 a_1^2) / 8
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.polynomial import Polynomial
from numpy.typing import NDArray

from chebyqmc.core.units import ELECTRON_MASSES_PER_DALTON, PER_HARTREE
from chebyqmc.workflows.scan.curve import Curve

_DRAWS = 300
_SIGNIFICANT = 3.0  # standard errors
_LEVEL = 0.01  # of D_e: the last two points differ by less than this once the bond is broken
# For each number of points, the degree of a polynomial and the power of r that it is in. The second is the first's
# rival, and any others are its own.
_FORMS = {3: ((2, -1), (2, 1)), 4: ((3, -1), (2, -1)), 5: ((3, -1), (4, -1), (4, -2), (4, -0.5))}
_FAR = 2.0  # times the step before
_NUDGE = 1e-8  # hartree, for a derivative
_NAMES = ("r_e", "d_e", "omega_e", "omega_e_x_e", "b_e", "d_0")
_OF_HIGH_ORDER = ("omega_e", "omega_e_x_e", "d_0")  # these take the quartic, unless noise would spoil that
_ROUGH = "With fewer than five points about the minimum, omega_e x_e is only a guess. Add points on both sides of it."


class Constant(NamedTuple):
    value: float
    error: float  # at the limit, it holds that of the basis
    fit_error: float


@dataclass(frozen=True)
class Binding:
    """r_e is in the deck's unit, D_e and D_0 are in hartree, and the others per cm."""

    constants: dict[str, Constant]  # only the first two of _NAMES, unless it is a diatomic
    measured_to: float  # the longest bond, or infinity where the free atoms were run

    def comments(self) -> dict[str, float]:
        endings = ("", "_error", "_fit_error")
        own = {name + end: part for name, one in self.constants.items() for end, part in zip(endings, one, strict=True)}
        return own | {"d_e_measured_to": self.measured_to}


class Well(NamedTuple):
    length: float
    energy: float
    polynomial: Polynomial  # in r to this power:
    power: float
    window: slice  # the points fitted

    def taylor_series(self) -> NDArray[np.float64]:
        """Of the energy in x, up to x^4."""
        variable = self.length**self.power * Polynomial(
            np.cumprod([1, *((self.power - k) / (k + 1) for k in range(4))])
        )
        offset, scale = self.polynomial.mapparms()
        return np.pad(Polynomial(self.polynomial.coef)(offset + scale * variable).coef, (0, 5))[:5]


def fit_well(lengths: NDArray, energies: NDArray, form: int = 0, lowest: int | None = None) -> Well:
    """By that one of the _FORMS, and about the point `lowest` if that is given."""
    lowest, steps = lowest or 1 + int(np.argmin(energies[1:-1])), np.diff(lengths)
    end = len(lengths) - (steps[-1] > _FAR * steps[-2])  # the last point may be there for D_e alone
    window = slice(max(lowest - 2, 0), max(lowest + 2, min(lowest + 3, end)))
    degree, power = _FORMS[len(near := lengths[window])][form]
    polynomial = Polynomial.fit(near**power, energies[window] - energies[lowest], degree) + energies[lowest]
    candidates = np.clip(np.append(polynomial.deriv().roots().real, polynomial.domain), *polynomial.domain)
    bottom = candidates[np.argmin(polynomial(candidates))]
    return Well(float(bottom ** (1 / power)), float(polynomial(bottom)), polynomial, power, window)


def _constants(curve: Curve, energies: NDArray, form: int = 0, lowest: int | None = None) -> NDArray:
    """In the order of _NAMES."""
    well = fit_well(curve.lengths, energies, form, lowest)
    depth = (0.0 if curve.is_from_atoms else energies[-1]) - well.energy
    if curve.reduced_mass is None:
        return np.array([well.length, depth])
    quadratic, cubic, quartic = well.taylor_series()[2:]
    a_1, a_2 = cubic / quadratic, quartic / quadratic
    rotation = 1 / (2 * curve.reduced_mass * ELECTRON_MASSES_PER_DALTON * (well.length * curve.bohr_per_unit) ** 2)
    harmonic, anharmonic = 2 * math.sqrt(abs(quadratic) * rotation), -1.5 * rotation * (a_2 - 1.25 * a_1**2)
    zero_point = harmonic / 2 - anharmonic / 4 + rotation * (3 * a_2 - 1.75 * a_1**2) / 8
    wavenumbers = PER_HARTREE["per cm"] * np.array([harmonic, anharmonic, rotation])
    return np.array([well.length, depth, *wavenumbers, depth - zero_point])


def _basis_errors(curve: Curve) -> NDArray | float:
    """To first order each constant is a difference between the points, in which most of their errors cancel."""
    if curve.basis_error is None:
        return 0.0
    lowest, energies = (
        1 + int(np.argmin(curve.energies[1:-1])),
        curve.energies - curve.energies.min() * (not curve.is_from_atoms),
    )
    nudged = (energies + _NUDGE * own for own in np.eye(len(energies)))
    slopes = (
        np.array([_constants(curve, one, lowest=lowest) for one in nudged]) - _constants(curve, energies, lowest=lowest)
    ) / _NUDGE
    return np.array([curve.basis_error(factors) for factors in slopes.T])


def fit_binding(curve: Curve) -> tuple[Binding | None, list[str]]:
    """Also what the reader should know about the result, or why there is none."""
    lengths, energies, errors = curve[:3]
    if len(lengths) < 3:
        return None, ["r_e and D_e need three or more points with error bars."]
    lowest = int(np.argmin(energies))
    if any(energies[end] - energies[lowest] <= _SIGNIFICANT * np.hypot(*errors[[end, lowest]]) for end in (0, -1)):
        return None, ["r_e and D_e need a minimum that lies clearly below both ends of the curve."]
    is_full = len(lengths[fit_well(lengths, energies).window]) == max(_FORMS)
    fits = np.array([_constants(curve, energies, form) for form in range(len(_FORMS[5]) if is_full else 2)])
    changes = np.array([abs(fits[1] - fits[0]), abs(fits[1:] - fits[1]).max(axis=0)])
    draws = np.random.default_rng(0).normal(energies, errors, (_DRAWS, len(lengths)))
    spreads = np.std([[_constants(curve, draw, form) for form in (0, 1)] for draw in draws], axis=0, ddof=1)
    is_quartic = is_full & np.isin(_NAMES[: fits.shape[1]], _OF_HIGH_ORDER) & (_SIGNIFICANT * spreads[1] < changes[0])
    chosen = is_quartic.astype(int), np.arange(fits.shape[1])
    rows = np.transpose([fits[chosen], np.hypot(spreads[chosen], _basis_errors(curve)), changes[chosen]]).tolist()
    constants = {name: Constant(*row) for name, row in zip(_NAMES, rows, strict=False)}
    warnings = [_ROUGH] * (curve.reduced_mass is not None and not is_full)
    if curve.is_from_atoms:
        return Binding(constants, math.inf), warnings
    rise = abs(energies[-1] - energies[-2])
    slope_ahead = rise * max(1, 0.1 * lengths[-1] / (lengths[-1] - lengths[-2]))  # a short last step hides the rise
    if slope_ahead > _LEVEL * constants["d_e"].value and rise > _SIGNIFICANT * np.hypot(*errors[-2:]):
        warnings.insert(
            0, f"The curve is not seen to level off by {lengths[-1]:g}. For the true D_e, add longer bonds."
        )
    return Binding(constants, float(lengths[-1])), warnings
