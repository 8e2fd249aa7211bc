"""The points of a scan in waves, each with as many as the ranks can run side by side. They count as equally costly."""

from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack
from functools import partial

from chebyqmc.core.machine import STOP_SIGNALS, Limits
from chebyqmc.core.parallel import Ranks
from chebyqmc.errors import ChebyqmcError, InputError
from chebyqmc.workflows.calculation import outcome_of
from chebyqmc.workflows.groups import IN_TURN, most_groups, side_by_side
from chebyqmc.workflows.scan.files import ScanFiles
from chebyqmc.workflows.scan.outcome import Outcome
from chebyqmc.workflows.scan.runner import PointRunner

Ending = tuple[int, Outcome, InputError | None]  # the index of a point, and the fault of its deck if it has one


def in_waves(
    runner: PointRunner,
    files: ScanFiles,
    ranks: Ranks,
    chosen: Sequence[int],
    run: Callable[[int, Ranks], Outcome],
    tell: Callable[[int], None],
    warn: Callable[[str], None],
) -> Iterator[Ending]:
    """Every rank calls this. The leader is told of each point as it begins. A lone last one is left unpublished."""
    left = list(chosen)
    width = most_groups(ranks, files.folder, (files.scan.points[index].deck for index in left)) if left[1:] else 1
    if width < ranks.size and left[1:] and ranks.leads:
        warn(IN_TURN)
    while left:
        wave = ranks.from_leader(partial(_next_wave, runner, left, width))
        left = [index for index in left if index not in wave]
        for index in wave if ranks.leads else ():
            tell(index)
        if wave[1:]:
            endings, is_signalled = _side_by_side(runner, files, ranks, wave, run)
        else:
            endings, is_signalled = [(wave[0], run(wave[0], ranks), runner.refusals.get(wave[0]))], False
        yield from endings
        if is_signalled or any(outcome.status == "signal" for _, outcome, _ in endings):
            yield from ((index, Outcome("signal", note="a signal came first."), None) for index in left[:is_signalled])
            return
        if left and not wave[1:]:
            ranks.from_leader(lambda: runner.publish(picture=False))


def _next_wave(runner: PointRunner, left: Sequence[int], width: int) -> list[int]:
    """The files of an earlier scan are the leader's to give up, so until then it has the only point."""
    if width == 1 or runner.guards_earlier_files or runner.is_done(left[0]):
        return [left[0]]
    return [index for index in left if not runner.is_done(index)][:width]


def _side_by_side(
    runner: PointRunner, files: ScanFiles, ranks: Ranks, wave: Sequence[int], run: Callable[[int, Ranks], Outcome]
) -> tuple[list[Ending], bool]:
    """With whether a signal came to a group that had finished."""

    def published(index: int, group: Ranks) -> Ending:
        outcome = run(index, group)
        waiting.enter_context(limits.kept(STOP_SIGNALS))  # the other groups must have time for their checkpoints
        group.from_leader(lambda: runner.publish(picture=False))
        return index, outcome, runner.refusals.get(index)

    def in_group(number: int, group: Ranks) -> Ending | ChebyqmcError | None:
        return outcome_of(group, partial(published, wave[number], group))

    with ExitStack() as waiting:
        endings = side_by_side(ranks, [1.0] * len(wave), in_group, files.folder, limits := Limits())
        is_signalled = any(ranks.gather(limits.signal is not None))
    for error in (one for one in endings if isinstance(one, ChebyqmcError)):
        ranks.fail(error)
    return [one for one in endings if isinstance(one, tuple)], is_signalled
