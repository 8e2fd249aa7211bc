"""The extrapolation of selected CI, on stages whose limit is known."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from chebyqmc.errors import InputError
from chebyqmc.workflows.analysis import analyse

EXACT, METADATA = -75.123456789, {"reference_energy": -74.987654321}


def stages(missing, above, **columns):
    missing = np.array(missing)
    cells = {
        "iteration": np.arange(len(missing)) + 1,
        "states": 300 * 3 ** np.arange(len(missing)),
        "second_order": -missing,
    }
    cells |= {"variational_energy": EXACT + above + missing, "second_order_error": 0.0, "residual": 1e-4}
    return pd.DataFrame(
        cells | {"spin_mixing": 0.0, "open_shell_states": 4, "first_order_weight": missing / 4} | columns
    )


@settings(derandomize=True, deadline=None, max_examples=60)
@given(st.floats(1e-4, 0.1), st.floats(0.2, 0.7), st.floats(-0.2, 0.5), st.floats(1, 1.6))
def test_a_power_law_is_extrapolated_within_the_error(first, fall, slope, power):
    missing = first * fall ** np.arange(4)
    analysis = analyse(stages(missing, slope * first * (missing / first) ** power), METADATA)
    assert analysis.reliable and analysis.error == pytest.approx(math.hypot(*analysis.error_budget.values()))
    assert abs(analysis.energy - EXACT) < 1.5 * analysis.error < missing[-1]


@pytest.mark.parametrize(
    ("frame", "cause"),
    [
        (stages([2e-2, 1e-2], np.array([2e-3, 1e-3])), "Fewer than three stages"),
        (stages([9e-3, 9e-3, 1e-2], np.array([0.14, 0.13, 0.11])), "does not yet account"),
        (stages([4e-3, 2e-3, 1e-3], np.array([0.05, 0.03, 0.02])), "does not yet account"),
        (stages([7e-2, 5e-3, 2e-3], np.array([0.059, 0.022, 0.019]), open_shell_states=8000), "unpaired electrons"),
        (stages([0.6, 0.4, 0.3], np.zeros(3)), "Too much of the wavefunction"),
        (stages([4e-3, 2e-3, 1e-3], np.zeros(3)).round({"variational_energy": 3}), "lost digits"),
    ],
)
def test_what_cannot_be_extrapolated_is_not_reliable(frame, cause):
    analysis = analyse(frame, METADATA)
    assert not analysis.reliable and cause in analysis.warnings[0]


@pytest.mark.parametrize(
    ("published", "variational", "missing", "weight"),
    [
        (-102.55837, [-102.169061, -102.265568, -102.349619], [0.366672, 0.260561, 0.171929], 0.0246),
        (-102.55837, [-102.265568, -102.349619, -102.410023], [0.260561, 0.171929, 0.114923], 0.0146),
        (-154.2321, [-153.894493, -153.979828, -154.061211], [0.312921, 0.227922, 0.146290], 0.0360),
    ],
    ids=["CrO", "CrO later", "square cyclobutadiene"],
)
def test_a_level_curve_far_from_exact_holds_the_published_energy(published, variational, missing, weight):
    own = {"variational_energy": variational, "first_order_weight": weight, "states": 30000, "is_whole": 0}
    analysis = analyse(stages(missing, 0.0, **own), {"reference_energy": published + 0.7})
    assert analysis.reliable and abs(analysis.energy - published) < 2.5 * analysis.error < 0.6 * missing[-1]


def test_a_mixture_of_spins_widens_the_error():
    pure, mixed = (analyse(stages([4e-3, 2e-3, 1e-3], np.zeros(3), spin_mixing=value), METADATA) for value in (0, 1))
    assert pure.error < 5e-5 and mixed.error > 1e-3


def test_the_noise_of_the_rungs_is_carried_through_the_extrapolation():
    random, missing = np.random.default_rng(0), np.array([4e-3, 2e-3, 1e-3])
    frames = [stages(missing, np.zeros(3), second_order_error=1e-5) for _ in range(300)]
    found = [analyse(one.assign(second_order=random.normal(-missing, 1e-5)), METADATA) for one in frames]
    assert np.std([one.energy for one in found]) == pytest.approx(found[0].error_budget["statistical"], rel=0.15)


def test_a_damaged_rung_is_refused():
    with pytest.raises(InputError, match="no finite energy"):
        analyse(stages([4e-3, np.nan, 1e-3], np.zeros(3)), METADATA)
