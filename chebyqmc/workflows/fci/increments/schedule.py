"""The next piece: whichever lowers the error most for its cost. No choice depends on the speed of the machine."""

import math
from collections.abc import Iterator, Sequence
from functools import cache, cached_property, partial
from itertools import takewhile
from typing import NamedTuple

from chebyqmc.core.machine import Stopped, announce, has_room_for
from chebyqmc.solvers.base import Solver
from chebyqmc.solvers.cc.cost import MOST_BYTES, contraction_bytes, cost_of
from chebyqmc.solvers.cc.error_model import is_converged
from chebyqmc.solvers.cc.solver import FINEST_ERROR
from chebyqmc.solvers.cc.space import ClusterSpace
from chebyqmc.solvers.cc.whole_space import WholeSpace
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import Goal
from chebyqmc.solvers.workflow import HandOver, Part
from chebyqmc.workflows.fci.increments import calibration
from chebyqmc.workflows.fci.increments.error_model import Increments, Limit, increments_of
from chebyqmc.workflows.fci.increments.groups import SECONDS_TO_BEGIN, Likely
from chebyqmc.workflows.fci.increments.maker import Maker
from chebyqmc.workflows.fci.increments.pieces import Level, Piece, Request, piece_of, pieces_of
from chebyqmc.workflows.fci.increments.subspaces import Subspaces
from chebyqmc.workflows.fci.outer_shell import inner_target, span_to_weigh

_WHOLE_TOLERANCE = 1e-6  # hartree, for the CCSD that the natural orbitals are made from
_LOOSEST_AIM, _OF_PRESENT_ERROR, _AIM_STEP = 1e-3, 0.3, 4.0  # where the target is still far off, or there is none
_TOLERANCE, _OF_SELECTION = 0.05, 0.08  # of that aim, for a piece of coupled cluster and of selected CI
_OF_OWN_ERROR = 0.16  # of its increment, is precise enough for a selected CI too
_ITERATIONS = 9  # of a piece
# The first triples cost so much of an iteration of CCSDT, and so much of the memory of CCSD: with their own CCSD, and
# with that of all the orbitals, which is at hand.
_OF_FIRST_TRIPLES, _OF_WHOLE_TRIPLES = (0.25, 1.4), (0.08, 0.4)
_OF_SAMPLING, _MAGNIFIED = 0.25, 1.4  # the error of sampling, over the run's; and a factor on it from extrapolation
_ROOT_SECONDS_PER_ORBITAL = 0.005  # for sampling to an error as large as the first quadruples
_NOISY = 3.0  # tolerances: a piece with all the orbitals is repeated if its error is larger
_FEWEST_STEPS = 3  # that a guess needs, unless it takes all the orbitals at once
_LONGEST_STEP = 4.0  # from one piece of CCSDT to the next, in their cost
_SECONDS_PER_DETERMINANT, _DETERMINANTS_GROW = 6e-5, 4.0  # in selected CI, and from one subspace to the next


class Choice(NamedTuple):
    level: Level
    serves: Level  # the increment that it is chosen for
    cut: int  # the number of its subspace
    seconds: float
    solver: Solver | None = None  # if it has begun


class Schedule:
    """It holds only what follows from the `whole` space's amplitudes, so a resumed run makes the same choices."""

    def __init__(self, whole: WholeSpace, goal: Goal) -> None:
        self._whole, self._target, self._aim = whole, goal.target_error or 0.0, 0.0
        self._cost = cache(self._cost_of)
        self._too_large: set[tuple[Level, int]] = set()  # pieces, by their orbitals
        self._may_look_ahead = whole.ranks.size > 1 and not goal.iterations  # which could end a run within a piece

    @cached_property
    def _subspaces(self) -> Subspaces:
        announce("the natural orbitals of CCSD")
        return Subspaces(self._whole.task.system, self._whole.departures())

    @cached_property
    def _maker(self) -> Maker:
        return Maker(self._whole.task, self._subspaces)

    @staticmethod
    def can_begin(whole: WholeSpace) -> bool:
        return is_converged(whole.history.frame(), _WHOLE_TOLERANCE)

    def choose(self, parts: Sequence[Part], solver: Solver, is_out_of_memory: bool) -> Solver | HandOver:
        """Coupled cluster finishes its piece. A selected CI may be set aside for later."""
        own = piece_of(solver.history.table()) if solver.task.piece else None
        if own and is_out_of_memory:
            self._too_large.add((own.level, own.orbitals))
        is_over = own is not None and (own.is_over or is_out_of_memory)
        if own and not is_over and own.level is not Level.FCI:
            return solver
        announce("the choice of the next piece")
        tables = [part.history.table() for part in parts]
        so_far, pieces, self._aim = increments_of(tables), pieces_of(tables), inner_target(self._target, tables)
        span = span_to_weigh(tables, self._target, self._tolerance(Level.FIRST_TRIPLES, so_far.total.error))
        choices = self._weighing(span, pieces) if span else []
        choices = choices or [one for level in so_far.limits for one in self._choices(level, so_far, pieces, parts)]
        if not choices:
            raise Stopped("memory" if self._too_large else "precision")
        choices.sort(key=lambda choice: -self._merit(choice, so_far))
        if not (chosen := (best := choices[0]).solver):
            request = self._request(best, so_far, so_far.total.error)
            if self._may_look_ahead and self._maker.suits_a_group(request):
                self._maker.look_ahead(list(self._likely(choices, so_far)))
            # If the memory runs out meanwhile, this piece and the larger ones stay marked for the next choice.
            larger = {(best.level, len(cut.kept)) for cut in self._subspaces.cuts[best.cut :]} - self._too_large
            self._too_large |= larger
            chosen = self._maker.begin(request, self._whole)
            self._too_large -= larger
        return HandOver(chosen) if is_over else chosen

    def _merit(self, choice: Choice, so_far: Increments) -> float:
        """The fall in the square of the error, as far as the target needs it, for each second.

        While an increment is only a guess, so is the whole result.
        """
        left, total = self._subspaces.cuts[choice.cut].discarded, so_far.total.error
        if so_far.limits[choice.serves].is_guess:
            return total**2 / choice.seconds * (1 if left else _FEWEST_STEPS)
        passed = (level for level in so_far.limits if level < choice.level < Level.FCI)
        gain = sum(_gain(so_far.limits[level], left, level is choice.serves) for level in {choice.serves, *passed})
        if choice.level is Level.FIRST_QUADRUPLES:
            gain -= (self._sampling_error(total) * (_MAGNIFIED if left else 1)) ** 2
        needed = math.inf if so_far.total.doubt else total**2 - self._aim**2
        return min(gain, needed) / choice.seconds

    def _choices(
        self, level: Level, so_far: Increments, pieces: Sequence[Piece], parts: Sequence[Part]
    ) -> Iterator[Choice]:
        counts, limit = [len(cut.kept) for cut in self._subspaces.cuts], so_far.limits[level]
        last = counts.index(limit.subspaces[-1].orbitals) if limit.subspaces else -1
        if level is Level.FIRST_QUADRUPLES:  # the first few come with CCSDTQ
            yield from () if limit.is_guess else self._sampling(last, limit, so_far.total.error, pieces)
        elif last + 1 == len(counts):  # all the orbitals are in, and only a tighter tolerance can help
            if level is not Level.FCI and limit.noise > _NOISY * self._tolerance(level, limit.noise):
                yield from self._clusters(level, [last], pieces)
        elif level is not Level.FCI:
            yield from self._clusters(level, self._within_a_step(level, last, limit), pieces)
        elif any(one.orbitals == counts[last + 1] and Level.CCSDTQ in one.values for one in pieces):
            yield from self._selection(last + 1, parts)
        else:  # selected CI is compared with CCSDTQ, which must come first
            yield from (one._replace(serves=level) for one in self._clusters(Level.CCSDTQ, [last + 1], pieces))

    def _weighing(self, span: float, pieces: Sequence[Piece]) -> list[Choice]:
        """For the outer orbitals: the largest subspace that lacks so much energy, and has not been tried."""
        tried, cuts = {one.orbitals for one in pieces}, enumerate(self._subspaces.cuts)
        left = [number for number, cut in cuts if cut.lost_energy > span and len(cut.kept) not in tried]
        return list(self._clusters(Level.FIRST_TRIPLES, left, pieces))[-1:]

    def _sampling(self, last: int, limit: Limit, present_error: float, pieces: Sequence[Piece]) -> Iterator[Choice]:
        """In a far larger subspace than the last, or in all the orbitals again."""
        cuts, error = self._subspaces.cuts, self._sampling_error(present_error)
        most = cuts[last].discarded / calibration.SAMPLED_BASELINE
        further = [number for number, cut in enumerate(cuts) if cut.discarded <= most]
        if most or limit.noise > _NOISY * error:
            size = max(limit.extrapolation, abs(limit.energy), *(abs(one.energy) for one in limit.subspaces))
            for one in self._clusters(Level.FIRST_QUADRUPLES, further, pieces):
                to_sample = (_ROOT_SECONDS_PER_ORBITAL * len(cuts[one.cut].kept) * size / error) ** 2
                yield one._replace(seconds=one.seconds + SECONDS_TO_BEGIN + to_sample)

    def _within_a_step(self, level: Level, last: int, limit: Limit) -> list[int]:
        cuts = range(last + 1, len(self._subspaces.cuts))
        if level is Level.CCSDT and not limit.is_guess:
            most = _LONGEST_STEP * self._cost(level, last)[0]
            return [cuts[0], *takewhile(lambda cut: self._cost(level, cut)[0] < most, cuts[1:])]
        return list(cuts if level is Level.FIRST_TRIPLES else cuts[:1])

    def _clusters(self, level: Level, cuts: list[int], pieces: Sequence[Piece]) -> Iterator[Choice]:
        for cut in cuts:
            key, (seconds, needed) = (level, len(self._subspaces.cuts[cut].kept)), self._cost(level, cut)
            if needed > MOST_BYTES or any(one.has_failed and (one.level, one.orbitals) == key for one in pieces):
                continue
            if not has_room_for(needed):
                self._too_large.add(key)
            if key not in self._too_large:
                yield Choice(level, level, cut, seconds)

    def _selection(self, cut: int, parts: Sequence[Part]) -> Iterator[Choice]:
        """From the size that the last one reached, or from its own forecast if it has begun."""
        orbitals = len(self._subspaces.cuts[cut].kept)
        last = next((part for part in parts[::-1] if part.history.comments.get("piece_level") == Level.FCI), None)
        if (Level.FCI, orbitals) in self._too_large:
            return
        if not (
            last and isinstance(solver := last.solver, SelectedCI) and solver.task.hamiltonian.orbitals == orbitals
        ):
            size = _DETERMINANTS_GROW * last.history.last["states"] if last else 0.0
            yield Choice(Level.FCI, Level.FCI, cut, SECONDS_TO_BEGIN + _SECONDS_PER_DETERMINANT * size)
        elif not solver.why_spent(solver.analysis()):
            # Its error is taken to fall as fast as it ever does, since the choice is made again after each stage.
            analysis = solver.analysis()
            excess = (analysis.error or 0) / solver.task.labels["tolerance"] * analysis.reliable
            size = max(solver.size * excess, solver.stages.next_size)
            yield Choice(Level.FCI, Level.FCI, cut, _SECONDS_PER_DETERMINANT * size, solver)

    def _cost_of(self, level: Level, cut: int) -> tuple[float, float]:
        """Its seconds and its bytes."""
        problem_like = partial(self._subspaces.problem_like, own := self._subspaces.cuts[cut])
        problem = problem_like(level.truncation)
        seconds = cost_of(problem, ClusterSpace(problem.references, problem.truncation)).seconds
        if level is not Level.FIRST_TRIPLES:
            return SECONDS_TO_BEGIN + _ITERATIONS * seconds, contraction_bytes(problem)
        of_time, of_memory = _OF_FIRST_TRIPLES if own.discarded else _OF_WHOLE_TRIPLES
        return SECONDS_TO_BEGIN + of_time * seconds, of_memory * contraction_bytes(problem_like(Level.CCSD.truncation))

    def _tolerance(self, level: Level, present_error: float) -> float:
        aim = max(min(_OF_PRESENT_ERROR * present_error, _LOOSEST_AIM), FINEST_ERROR)
        if level is not Level.FCI:  # in steps, so that a piece which was solved ahead of its turn still serves
            aim = _LOOSEST_AIM / _AIM_STEP ** math.ceil(math.log(_LOOSEST_AIM / aim, _AIM_STEP))
        return max((_OF_SELECTION if level is Level.FCI else _TOLERANCE) * max(self._aim, aim), 4 * FINEST_ERROR)

    def _sampling_error(self, present_error: float) -> float:
        return _OF_SAMPLING * max(self._aim, min(present_error, _LOOSEST_AIM))

    def _request(self, choice: Choice, so_far: Increments, present_error: float) -> Request:
        level, tolerance = choice.level, self._tolerance(choice.level, present_error)
        if level is Level.FCI and not so_far.limits[level].is_guess:  # its cost rises steeply with its precision
            tolerance = max(tolerance, _OF_OWN_ERROR * min(so_far.limits[level].error, _LOOSEST_AIM / 2))
        sampling_error = self._sampling_error(present_error) if level is Level.FIRST_QUADRUPLES else None
        return Request(level, choice.cut, tolerance, sampling_error)

    def _likely(self, choices: Sequence[Choice], so_far: Increments) -> Iterator[Likely]:
        """The best for each increment in turn, while the error that they should leave calls for the same requests."""
        variance, served = so_far.total.error**2, set[Level]()
        for choice in (one for one in choices if one.serves not in served):
            request, merit = self._request(choice, so_far, so_far.total.error), self._merit(choice, so_far)
            if merit <= 0 or variance <= self._aim**2 or request != self._request(choice, so_far, math.sqrt(variance)):
                return
            served.add(choice.serves)
            variance -= 0 if so_far.limits[choice.serves].is_guess else merit * choice.seconds
            if self._maker.suits_a_group(request):
                yield Likely(request, choice.seconds, self._cost(choice.level, choice.cut)[1])


def _gain(limit: Limit, left: float, is_served: bool) -> float:
    """In the square of its error, from a piece that leaves out so much occupation."""
    before = limit.subspaces[-1].discarded_occupation if limit.subspaces else 0.0
    if limit.is_guess or (left >= before and not is_served):
        return 0.0
    return limit.error**2 * (1 - (left / (before or math.inf)) ** 2)
