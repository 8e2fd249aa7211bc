"""The workflows, by the method that a deck names. Any other method is sampled by walkers alone."""

from typing import NamedTuple


class WorkflowEntry(NamedTuple):
    workflow: str  # as module:Class. It is made from a Job
    combine: str | None = None  # a function from the tables of its parts to its result, unless that is the last one's


WORKFLOWS = {
    "fci": WorkflowEntry("chebyqmc.workflows.fci.workflow:Fci", "chebyqmc.workflows.fci.error_model:combine"),
    "first-triples": WorkflowEntry(
        "chebyqmc.workflows.fci.increments.first_triples:FirstTriples",
        "chebyqmc.workflows.fci.error_model:combine_first_triples",
    ),
    "nevpt2": WorkflowEntry("chebyqmc.workflows.nevpt2:SecondOrder"),
    "ccmc": WorkflowEntry("chebyqmc.workflows.coupled_cluster.workflow:CoupledCluster"),
    "mr-ccmc": WorkflowEntry("chebyqmc.workflows.coupled_cluster.workflow:CoupledCluster"),
}
