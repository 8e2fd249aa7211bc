"""`fci` once it has gone on to DMRG. The leading rank sweeps on its threads, while any others wait."""

from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass, replace
from pathlib import Path

from chebyqmc.analysis import analyse, lowest_spin, reached_target, spin_limits
from chebyqmc.dmrg import Dmrg, dmrg_history, sweep_on, what_more_sweeps_take
from chebyqmc.driver.job import Job
from chebyqmc.driver.observer import Running
from chebyqmc.driver.recorder import Recorder
from chebyqmc.driver.watch import Stopwatch, Watch
from chebyqmc.engine import History
from chebyqmc.files import AtomicFile
from chebyqmc.parallel import Ranks
from chebyqmc.plan import Outline, calculation_labels, describe_dmrg, dmrg_task, goal_of
from chebyqmc.records import (
    DmrgCheckpoint,
    Identity,
    Result,
    read_dmrg_checkpoint,
    summarise_dmrg,
    write_dmrg_checkpoint,
)
from chebyqmc.references import build_reference_space

_HIGHER_SPIN = (
    "The lowest energy is that of multiplicity {}, which is higher than Ms suggests. To ask for a spin, set "
    "system.multiplicity."
)
_IDLE_RANKS = "DMRG runs on the threads of one rank, and the other ranks wait. Start one rank, with all of a node."


@dataclass(frozen=True)
class _Sweeping:
    identity: Identity
    outline: Outline
    dmrg: Dmrg

    @property
    def iteration(self) -> int:
        return self.dmrg.iteration

    def save(self, path: Path, history: History, put: Callable[[AtomicFile], None]) -> None:
        dmrg, states = self.dmrg, list(self.dmrg.states.values())
        saved = DmrgCheckpoint(self.identity, self.outline, dmrg.task.seed, history.frame(), dmrg.sites, states)
        write_dmrg_checkpoint(path, saved, put)


def run_dmrg(job: Job, cleanup: ExitStack) -> Result:
    watch = job.watch_of_long_steps()
    prepared: list[tuple[_Sweeping, Recorder]] = []  # on the leading rank
    job.ranks.from_leader(lambda: prepared.append(_set_up(job, watch)))
    cleanup.enter_context(watch.catching_signals(checkpoints=job.files is not None))
    return job.ranks.from_leader(lambda: _sweep_and_summarise(job, *prepared[0], cleanup))


def _set_up(job: Job, watch: Watch) -> tuple[_Sweeping, Recorder]:
    deck, identity, earlier = job.deck, job.identity(), None
    if path := job.checkpoint_to_resume():
        saved = read_dmrg_checkpoint(path)
        job.check_resumable(identity, saved.outline.system, path)
        outline, earlier = saved.outline, saved.table
        dmrg = Dmrg(dmrg_task(deck, outline, saved.seed), saved.sites, saved.states, job.threads)
    else:
        assert job.system and job.dmrg
        outline, dmrg = Outline(replace(job.system, state=None), build_reference_space(deck, job.system)), job.dmrg
    running = Running(dmrg.task.seed, job.ranks.size, job.threads, dmrg.iteration if path else None)
    job.observer.planned(deck, describe_dmrg(deck, outline, dmrg), running)
    labels = outline.selected_labels | (calculation_labels(deck, outline) if job.files else {})
    work, history = _Sweeping(identity, outline, dmrg), dmrg_history(dmrg, labels, earlier)
    return work, Recorder(work, Ranks(), history, job.files, job.replacement, watch, job.observer, path is not None)


def _sweep_and_summarise(job: Job, work: _Sweeping, recorder: Recorder, cleanup: ExitStack) -> Result:
    dmrg, history, goal = work.dmrg, recorder.history, goal_of(job.deck)
    cleanup.callback(recorder.abandon)
    recorder.open()
    sweeping = Stopwatch()
    reason = sweep_on(dmrg, history, goal, recorder, *job.room())
    seconds = sweeping.seconds()
    recorder.write_last_checkpoint()
    analysis = analyse(table := history.frame(), history.metadata)
    warnings = [_IDLE_RANKS] * (job.ranks.size > 1)
    if goal.target_error and reason != "precision" and not reached_target(analysis, goal.target_error):
        warnings.append(what_more_sweeps_take(dmrg, history, goal))
    multiplicity = lowest_spin(spin_limits(table))
    warnings += [_HIGHER_SPIN.format(multiplicity)] * (multiplicity > dmrg.multiplicities[0])
    for warning in warnings:
        job.observer.noted(warning)
    summary = summarise_dmrg(job.deck, work.outline, dmrg, multiplicity, analysis, reason, warnings)
    summary |= {"ranks": job.ranks.size, "timings": job.timings(sweeping, seconds)}
    return recorder.conclude(summary, table, analysis)
