"""What STEM.json holds. docs/outputs.md describes each key."""

import json
import platform
from dataclasses import asdict
from importlib import metadata
from typing import Any

from chebyqmc import __version__
from chebyqmc.core.analysis import Analysis
from chebyqmc.io.deck import Deck
from chebyqmc.solvers.base import Findings, Solver
from chebyqmc.solvers.scaling import ON_ONE_RANK
from chebyqmc.workflows.description import active_counts, natural_occupations, reference_as_in_a_deck
from chebyqmc.workflows.job import goal_of

_OF_WALKERS = ("shoulder", "spectral_range", "weights", "final_settings")
_IDLE_RANKS = "{} runs on the threads of one rank, and the other ranks wait. Start one rank, with all of a node."


def summarise(deck: Deck, solver: Solver, analysis: Analysis, findings: Findings, stopped_by: str) -> dict[str, Any]:
    """All but the timings and the properties. A key that does not apply to this solver is there, and empty."""
    task, analysed = solver.task, analysis.to_dict()
    empty, (amplitudes, level_weights) = {"s_squared": None, "determinants": None}, findings.survey
    described = findings.states or [{}] * len(analysed["states"])
    states = [one | empty | more for one, more in zip(analysed["states"], described, strict=True)]
    early = ["A signal stopped the run early."] * (stopped_by == "signal")
    return analysed | {
        "states": states,
        "s_squared": states[0]["s_squared"],
        "solver": solver.name,
        "stopped_by": stopped_by,
        "amplitudes": [asdict(amplitude) for amplitude in amplitudes],
        "level_weights": list(level_weights),
        "warnings": [*solver.warnings, *findings.warnings, *analysis.warnings, *early],
        "irrep": task.system.reference_irrep,
        "scf_energy": task.labels.get("scf_energy"),
        "occupation": task.system.occupation,
        "determinant": reference_as_in_a_deck(task),
        "natural_occupations": natural_occupations(task),
        "active_space": active_counts(task),
        "versions": versions(),
        "adjustments": [],
        "variational_energy": None,
        **dict.fromkeys(_OF_WALKERS),
        **findings.keys,
        "population": float(findings.population),
        "deck": _repeating_deck(deck, solver, findings),
        "seed": task.seed,
        "threads": task.threads,
        "ranks": task.ranks.size,
    }


def idle_rank_warnings(solver: Solver) -> list[str]:
    return [_IDLE_RANKS.format(solver.title)] * (solver.task.ranks.size > 1 and solver.scaling is ON_ONE_RANK)


def _repeating_deck(deck: Deck, solver: Solver, findings: Findings) -> dict[str, Any]:
    """The deck with what the program chose for it, as a mapping that loads again."""
    filled = deck.model_dump(mode="json")
    chosen = {
        "run.seed": solver.task.seed,
        "run.target_error": goal_of(deck).target_error,
        "run.checkpoint_every": deck.run.checkpoint_every or solver.checkpoint_seconds,
    }
    for dotted, value in (chosen | dict(findings.options)).items():
        section, key = dotted.split(".")
        filled[section][key] = value
    return filled


def versions() -> dict[str, str]:
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "pyscf")}
    return {"chebyqmc": __version__, "python": platform.python_version(), **libraries}


def summary_bytes(summary: dict[str, Any]) -> bytes:
    return (json.dumps(summary, indent=2, allow_nan=False) + "\n").encode()
