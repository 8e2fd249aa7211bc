"""Iterating a run until it meets its goal."""

import math
import time
from typing import Any

import pandas as pd

from chebyqmc.analysis import Analysis, of_state
from chebyqmc.engine.history import History
from chebyqmc.engine.run import Run
from chebyqmc.estimators import name_rival, survey
from chebyqmc.states import spin_mixing
from chebyqmc.steering import Goal, next_review, raise_population, review_table

_OUTGROWN = 1.2  # times the reference's amplitude


class Listener:
    """Is told how the run goes, on every rank, and may stop it. This one does neither."""

    def iterated(self, row: dict[str, Any]) -> None:
        """Only the leading rank has rows."""

    def reviewed(self, analysis: Analysis) -> None: ...

    def noted(self, text: str) -> None: ...

    def interruption(self) -> str | None:
        """Asked between iterations: a reason to stop that comes from outside the calculation."""
        return None


def new_history(run: Run, labels: dict[str, Any], earlier: pd.DataFrame | None = None) -> History:
    """`labels` add to what the analysis must know of the run."""
    settings = run.settings
    method = "ccmc" if run.problem.coupled_cluster else "fciqmc" if settings.initiator is None else "i-fciqmc"
    metadata = {"reference_energy": run.problem.reference_energy, "method": method}
    metadata |= {"quasi_newton": settings.quasi_newton, "seed": settings.seed}
    metadata |= {"costly_decay_time": settings.decay_time} if settings.is_costly else {}
    origin, trial = run.problem.reference_energy, run.trial
    metadata["variational_energy"] = origin + (trial.energy if trial.bound is None else trial.bound)
    if trial.companions:
        metadata |= {of_state("variational_energy", k): origin + one.energy for k, one in enumerate(trial.states)}
        metadata["states_asked"] = settings.states
    if settings.initiator is not None and trial.limit is not None:
        metadata["selection_limit"] = origin + trial.limit
    if settings.initiator is not None and run.problem.hamiltonian.restricted:
        spin_flip = run.problem.spin_flip
        metadata["spin_mixing"] = spin_mixing(trial.s_squared(spin_flip), run.problem.electrons, spin_flip)
    return History([*run.columns, "seconds"], metadata | labels, earlier)


def sample(run: Run, history: History, goal: Goal, listener: Listener) -> str:
    """Returns the reason for stopping."""
    began, notes, notes_told = time.perf_counter(), run.progress.notes, 0
    while not (reason := _reason_to_stop(run, history, goal, listener)):
        row = run.iterate()
        if run.ranks.leads:
            listener.iterated(history.add(row, time.perf_counter() - began))
        for text in notes[notes_told:]:
            listener.noted(text)
        notes_told = len(notes)
    _watch_reference(run, listener)
    return reason


def _reason_to_stop(run: Run, history: History, goal: Goal, listener: Listener) -> str | None:
    progress = run.progress
    if progress.iteration >= (goal.iterations or math.inf):
        return "iterations"
    if progress.iteration >= progress.next_review and (reason := _review(run, history, goal, listener)):
        return reason
    reason = listener.interruption()
    return reason if progress.iteration else None


def _review(run: Run, history: History, goal: Goal, listener: Listener) -> str | None:
    """A reason to stop, if there is one. Then nothing changes, so a resumed run looks at the same data again."""
    verdict = run.ranks.from_leader(
        lambda: review_table(history.frame(), history.metadata, goal.target_error, run.settings.population_is_fixed)
    )
    if verdict.analysis:
        listener.reviewed(verdict.analysis)
    _watch_reference(run, listener)
    if (sampler := run.density_sampler) and verdict.analysis and verdict.reliable:
        sampler.settled_from(max(state.analysis.start for state in verdict.analysis.all_states))
    if verdict.stop and not (verdict.reliable and sampler and not sampler.has_enough):
        return verdict.stop
    if run.settings.target and verdict.population_factor > 1 and not run.has_room(verdict.population_factor):
        return "memory"
    run.progress.next_review = next_review(run.progress.iteration)
    if verdict.reliable:
        run.mark_good()
    if verdict.population_factor > 1:
        run.carry_out(raise_population(run.settings, run.progress, verdict.population_factor))
    return None


def _watch_reference(run: Run, listener: Listener) -> None:
    progress, vector = run.progress, run.vector
    if progress.outgrown or run.trial.companions or (run.settings.on_trial and not run.settings.reference_is_named):
        return
    if vector.store.largest > _OUTGROWN * vector.reference_population + 10:
        progress.outgrown = name_rival(survey(vector)[0], run.problem.coupled_cluster)
        listener.noted(progress.outgrown)
