"""Every automatic choice, each as a decision from measured values to new settings. No walker is touched here."""

from chebyqmc.steering.adjustments import ADJUSTMENTS, change_population, limit_population, with_higher_threshold
from chebyqmc.steering.decision import Action, Decision, Progress
from chebyqmc.steering.defaults import choose_settings, chosen_seed, with_population_and_shift
from chebyqmc.steering.recovery import check_amplitudes, check_population, recover
from chebyqmc.steering.request import Goal, Request, SettingError
from chebyqmc.steering.review import LEAST_RAISE, MOST_WALKERS, next_review, raise_population, review_table
from chebyqmc.steering.settings import Settings
from chebyqmc.steering.shift import Census, Control, first_reference_population, first_scale, scale_to_goal
from chebyqmc.steering.sizes import Sizer

__all__ = [
    "ADJUSTMENTS",
    "LEAST_RAISE",
    "MOST_WALKERS",
    "Action",
    "Census",
    "Control",
    "Decision",
    "Goal",
    "Progress",
    "Request",
    "SettingError",
    "Settings",
    "Sizer",
    "change_population",
    "check_amplitudes",
    "check_population",
    "choose_settings",
    "chosen_seed",
    "first_reference_population",
    "first_scale",
    "limit_population",
    "next_review",
    "raise_population",
    "recover",
    "review_table",
    "scale_to_goal",
    "with_higher_threshold",
    "with_population_and_shift",
]
