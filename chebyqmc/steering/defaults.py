"""The settings that a run begins with. docs/method.md gives the reasons for the defaults."""

import math
import secrets
from typing import Any

from chebyqmc.sampling import LARGEST_TABLE_BYTES, heat_bath_fits, spawn_rate, table_bytes
from chebyqmc.selection import default_size
from chebyqmc.space import Problem
from chebyqmc.steering.request import Request, SettingError
from chebyqmc.steering.settings import GAP_FLOOR, Settings
from chebyqmc.steering.spectrum import estimate_spectral_range

_DEFAULT_ORDER = 5
_INITIATOR = 3.0
_SAFE_GAIN, _THRESHOLD_PER_DOUBLING = 10.0, 2.0
_RANGE_SCALE, _INITIATOR_RANGE_SCALE = 1.1, 1.5
QUASI_NEWTON_RANGE = 2.7  # of (H - E) / gap, whose diagonal is near 1
_REFERENCE_POPULATION = 5000.0
_TABLES_TOO_LARGE = "Heat-bath tables would not fit in 4 GB, so the slower renormalised generator is used."
_HOPELESS = 50.0  # the spectral range, over the part of it that the projector damps


def choose_settings(request: Request, problem: Problem) -> Settings:
    names_projector = bool(request.order or request.time_step)
    quasi_newton = not names_projector if request.quasi_newton is None else request.quasi_newton
    initiator = None
    if request.initiator_rule:
        initiator = _default_threshold(problem) if request.initiator is None else request.initiator
    range_scale, spectral_range = None, request.spectral_range
    if spectral_range is None:
        range_scale = request.range_scale or (
            _RANGE_SCALE if initiator is None or quasi_newton else _INITIATOR_RANGE_SCALE
        )
        spectral_range = range_scale * _range_needed(problem, quasi_newton)
    heat_bath = _uses_heat_bath(request, problem)
    accelerated = request.semi_stochastic or request.trial_vector
    start = request.start or ("trial" if accelerated else "mp1")
    settings = Settings(
        seed=secrets.randbits(48) if request.seed is None else request.seed,
        start=start,
        quasi_newton=quasi_newton,
        semi_stochastic=request.semi_stochastic,
        trial_vector=request.trial_vector,
        core_size=(request.core_size or default_size(problem)) if accelerated or start == "trial" else 1,
        heat_bath=heat_bath,
        fallback_warning=None if heat_bath or request.heat_bath is not None else _TABLES_TOO_LARGE,
        initiator=initiator,
        initiator_is_free=request.initiator_rule and request.initiator is None,
        has_plateau=not (problem.coupled_cluster or request.initiator_rule),
        order=None if request.time_step else request.order or (1 if quasi_newton else _DEFAULT_ORDER),
        time_step=request.time_step,
        range_scale=range_scale,
        spectral_range=spectral_range,
        projector_is_fixed=bool(request.time_step or request.spectral_range or request.range_scale),
        initial=request.initial,
        **population_and_shift(request),
    )
    if settings.projector_is_fixed:
        _refuse_hopeless_step(settings, _range_needed(problem, quasi_newton))
    return settings


def population_and_shift(request: Request) -> dict[str, Any]:
    """The settings that may change when a run is resumed."""
    return {
        "target": request.target,
        "reference_population": None if request.target else request.reference_population or _REFERENCE_POPULATION,
        "population_is_fixed": bool(request.target or request.reference_population),
        "damping": request.damping,
        "forcing": request.forcing,
    }


def _range_needed(problem: Problem, quasi_newton: bool) -> float:
    return QUASI_NEWTON_RANGE if quasi_newton else estimate_spectral_range(problem)


def _refuse_hopeless_step(settings: Settings, needed: float) -> None:
    """The work of a step grows with its length, so such a step could fill the memory before it showed the runaway."""
    covered = 2 / settings.time_step if settings.time_step else settings.spectral_range
    if needed <= _HOPELESS * covered:
        return
    key, cure = "time_step", f"below {2 / needed:.2g}"
    if not settings.time_step:
        key, cure = ("range_scale", "above 1") if settings.range_scale else ("spectral_range", f"above {needed:.3g}")
    text = f"the population would run away at once. Use a value {cure}, or leave it out"
    raise SettingError(f"projector.{key}", text, fails=True)


def _default_threshold(problem: Problem) -> float:
    """Spawns that meet by chance make an initiator. If its spawns make more than one in turn, noise feeds itself and
    swamps the reference. That chance falls exponentially with the threshold, and the spawns rise with the gain."""
    doublings = math.log2(max(spawn_rate(problem, GAP_FLOOR) / _SAFE_GAIN, 1))
    return _INITIATOR + round(_THRESHOLD_PER_DOUBLING * doublings)


def _uses_heat_bath(request: Request, problem: Problem) -> bool:
    if request.heat_bath is None:
        return heat_bath_fits(problem)
    if (size := table_bytes(problem, request.heat_bath)) > LARGEST_TABLE_BYTES:
        raise SettingError("method.excitations", f"heat-bath tables would take {size / 1e9:.0f} GB; use renormalised")
    return request.heat_bath
