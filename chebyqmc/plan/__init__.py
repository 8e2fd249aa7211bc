"""The edge of the engine: a deck is turned here, once, into the plain values that a run starts from."""

from chebyqmc.plan.contraction import Contraction, make_contraction, may_contract
from chebyqmc.plan.identity import calculation_labels, fingerprint, hamiltonian_invariants
from chebyqmc.plan.plan import Outline, Plan, make_ladder, make_plan, pose_problem
from chebyqmc.plan.preview import describe_contraction, describe_dmrg, describe_ladder, describe_plan, preview_deck
from chebyqmc.plan.request import checkpoint_seconds, filled_deck, goal_of, request_of, with_run_filled
from chebyqmc.plan.successors import (
    cluster_rungs,
    cluster_truncation,
    dmrg_task,
    dmrg_trial,
    handed_over,
    walkers_go_on,
)

__all__ = [
    "Contraction",
    "Outline",
    "Plan",
    "calculation_labels",
    "checkpoint_seconds",
    "cluster_rungs",
    "cluster_truncation",
    "describe_contraction",
    "describe_dmrg",
    "describe_ladder",
    "describe_plan",
    "dmrg_task",
    "dmrg_trial",
    "filled_deck",
    "fingerprint",
    "goal_of",
    "hamiltonian_invariants",
    "handed_over",
    "make_contraction",
    "make_ladder",
    "make_plan",
    "may_contract",
    "pose_problem",
    "preview_deck",
    "request_of",
    "walkers_go_on",
    "with_run_filled",
]
