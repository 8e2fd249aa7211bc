"""The edge of the engine: a deck is turned here, once, into the plain values that a run starts from."""

from chebyqmc.plan.contraction import Contraction, make_contraction, may_contract
from chebyqmc.plan.identity import calculation_labels, fingerprint, hamiltonian_invariants
from chebyqmc.plan.plan import Outline, Plan, make_ladder, make_plan, pose_problem
from chebyqmc.plan.preview import describe_contraction, describe_ladder, describe_plan, preview_deck
from chebyqmc.plan.request import checkpoint_seconds, filled_deck, goal_of, request_of, with_run_filled

__all__ = [
    "Contraction",
    "Outline",
    "Plan",
    "calculation_labels",
    "checkpoint_seconds",
    "describe_contraction",
    "describe_ladder",
    "describe_plan",
    "filled_deck",
    "fingerprint",
    "goal_of",
    "hamiltonian_invariants",
    "make_contraction",
    "make_ladder",
    "make_plan",
    "may_contract",
    "pose_problem",
    "preview_deck",
    "request_of",
    "with_run_filled",
]
