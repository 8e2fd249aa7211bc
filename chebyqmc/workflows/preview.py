"""`check`: the plan of a deck, and the population and the memory that it will take."""

import signal
from collections.abc import Sequence
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from chebyqmc.core.machine import PROGRAM_BYTES, Limits, Stopped, announce, resident_bytes
from chebyqmc.core.system import ActiveOrbitals
from chebyqmc.io.deck import Deck
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.loop import LAST_GRACE, Listener, Loop
from chebyqmc.workflows.description import describe
from chebyqmc.workflows.job import Job, failures_explained, workflow_of


def preview_deck(deck: Deck, limits: Limits | None = None, signals: Sequence[signal.Signals] = ()) -> dict[str, Any]:
    limits = limits or Limits(memory=deck.run.memory)
    loop = Loop(workflow_of(Job(deck)), limits, meter := _SetUpMeter())
    with limits.kept(signals), threadpool_limits(1, "blas"), failures_explained(deck, limits):
        if (reason := loop.run(until_foreseen=True)) == "signal":
            raise Stopped(reason)
        solver = loop.chosen if len(loop.chosen.history) or not loop.chosen.steps_to_foresee else loop.solver
        announce("the forecast")
        expected = limits.perform(lambda: solver.forecast(loop.workflow.goal), LAST_GRACE)
    raised, described = expected.raised or expected, describe(deck, solver)
    if space := solver.task.system.active_space:
        described["active_space"] |= _active_orbitals(deck, space)
    return described | {
        "population": round(expected.population),
        "memory_bytes": round(max(PROGRAM_BYTES + expected.total, meter.bytes)),
        "set_up_memory_bytes": round(meter.bytes),
        "sampling_memory_bytes": round(PROGRAM_BYTES + expected.total),
        "replicated_memory_bytes": round(PROGRAM_BYTES + expected.replicated),
        "raised_memory_bytes": round(PROGRAM_BYTES + raised.total),
        "raised_replicated_memory_bytes": round(PROGRAM_BYTES + raised.replicated),
        "memory_excess": expected.excess,
        "cpu_seconds": expected.seconds,
        "scaling": solver.scaling._asdict(),
        "warnings": [*described["warnings"], *expected.warnings],
    }


def _active_orbitals(deck: Deck, space: ActiveOrbitals) -> dict[str, Any]:
    """`molden` is the text of a file."""
    from chebyqmc.chem.molecule import build_molecule, characters, molden_text

    mol = build_molecule(deck)
    named = zip(characters(mol, space.coefficients), space.occupations, strict=True)
    return {
        "orbitals": [{"character": character, "occupation": occupation} for character, occupation in named],
        "molden": molden_text(mol, space.coefficients, np.array(space.occupations)),
    }


class _SetUpMeter(Listener):
    """The peak memory until the first solver is planned. PySCF's share cannot be predicted, but a run repeats it."""

    def __init__(self) -> None:
        self._before, self._earlier_peak = resident_bytes()
        self.bytes = 0.0

    def planned(self, solver: Solver, is_resumed: bool) -> None:
        peak = resident_bytes()[1]
        added = peak - self._before if peak > self._earlier_peak else 0
        self.bytes = self.bytes or min(self._before, PROGRAM_BYTES) + added
