"""The solvers that a deck may name. Each is loaded only when it is needed."""

from collections.abc import Iterable
from importlib import import_module
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    from chebyqmc.solvers.base import Solver
    from chebyqmc.solvers.error_model import ErrorModel


class Registration(NamedTuple):
    solver: str  # where its two classes are, as module:Class
    error_model: str
    methods: tuple[str, ...]  # under which a deck may name it


SOLVERS = {
    "selection": Registration(
        "chebyqmc.solvers.sci.solver:SelectedCI", "chebyqmc.solvers.sci.error_model:StageModel", ("fci",)
    ),
    "contraction": Registration(
        "chebyqmc.solvers.cc.solver:Contraction",
        "chebyqmc.solvers.cc.error_model:ContractionModel",
        ("ccmc", "mr-ccmc", "fci"),
    ),
    "staged contraction": Registration(
        "chebyqmc.solvers.cc.staged:StagedContraction", "chebyqmc.solvers.cc.staged_model:StagedModel", ()
    ),
    "increments": Registration(
        "chebyqmc.solvers.cc.whole_space:WholeSpace", "chebyqmc.solvers.cc.error_model:ContractionModel", ("fci",)
    ),
    "first quadruples": Registration(
        "chebyqmc.solvers.cc.first_quadruples:FirstQuadruples", "chebyqmc.solvers.cc.error_model:QuadruplesModel", ()
    ),
    "first triples": Registration(
        "chebyqmc.solvers.cc.first_triples:BatchedTriples", "chebyqmc.solvers.cc.error_model:ContractionModel", ()
    ),
    "finished piece": Registration(
        "chebyqmc.solvers.finished:FinishedPiece", "chebyqmc.solvers.cc.error_model:ContractionModel", ()
    ),
    "wide clusters": Registration(
        "chebyqmc.chem.outer.solver:WideClusters", "chebyqmc.chem.outer.error_model:WideModel", ()
    ),
    "dmrg": Registration("chebyqmc.solvers.dmrg.solver:Dmrg", "chebyqmc.solvers.dmrg.error_model:SweepModel", ("fci",)),
    "nevpt2": Registration("chebyqmc.chem.nevpt2.solver:Nevpt2", "chebyqmc.chem.nevpt2.error_model:PerturberModel", ()),
    "swept nevpt2": Registration(
        "chebyqmc.chem.nevpt2.swept:SweptNevpt2", "chebyqmc.chem.nevpt2.error_model:LevelModel", ()
    ),
    "walkers": Registration(
        "chebyqmc.solvers.qmc.solver:Walkers",
        "chebyqmc.solvers.qmc.error_model:WalkerModel",
        ("fciqmc", "i-fciqmc", "ccmc", "mr-ccmc", "fci"),
    ),
}


def names_for_decks() -> list[str]:
    return [name for name, entry in SOLVERS.items() if entry.methods]


def load(place: str) -> Any:
    module, _, name = place.partition(":")
    return getattr(import_module(module), name)


def solver_named(name: str) -> "type[Solver]":
    return load(SOLVERS[name].solver)


def model_of(solver: str) -> "ErrorModel":
    return load(SOLVERS[solver].error_model)()


def error_models() -> "list[ErrorModel]":
    return [model_of(name) for name in SOLVERS]


def model_for(columns: Iterable[str]) -> "ErrorModel":
    """That of the solver which wrote a table: it knows the most of its columns, and misses the fewest."""
    names = set(columns)
    return max(error_models(), key=lambda model: (sum(map(model.has_column, names)), -len(set(model.required) - names)))
