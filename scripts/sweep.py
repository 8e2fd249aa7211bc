"""Random small problems against dense diagonalisation. Fails if a wrong result is marked reliable, or 3% are not.

A result is right if each exact energy lies within four of its errors. Three problems in four are capped: the search is
scaled down, and the memory is said to be full once a selection would pass a third of its sector. Half of the others
are only scaled down, since several states need more room than that. Each reliable stage on the way is judged too,
since a limit might have ended the run there.
"""

import math
import sys
import time
from collections.abc import Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import NamedTuple
from unittest.mock import patch

import click
import numpy as np
from sweep_exact import DenseStates
from sweep_problems import CAPPED, PLAIN, SCALED, Problem, draw_problem
from threadpoolctl import threadpool_limits

from chebyqmc.core.analysis import Analysis
from chebyqmc.core.parallel import Ranks
from chebyqmc.core.states import contest, search
from chebyqmc.errors import CalculationError, InputError
from chebyqmc.io.deck import load_deck
from chebyqmc.solvers.base import Cost, Solver
from chebyqmc.solvers.dmrg import solver as dmrg
from chebyqmc.solvers.error_model import with_doubt
from chebyqmc.solvers.sci import stages
from chebyqmc.solvers.sci.solver import SelectedCI
from chebyqmc.solvers.task import Task
from chebyqmc.workflows.calculation import calculate
from chebyqmc.workflows.fci import workflow
from chebyqmc.workflows.observer import Observer

MOST_ERRORS, MOST_UNRELIABLE = 4, 0.03
_WELL_BELOW = 1 / 3  # of the sector


class Outcome(NamedTuple):
    number: int
    problem: Problem
    is_reliable: bool
    miss: float  # the largest of any state, in its errors
    early_miss: float  # the same, of the reliable stages on the way
    is_partial: bool  # no selection was more than that share of its sector
    is_extrapolated: bool  # it has a reliable result from so small a selection
    seconds: float
    remark: str

    @property
    def is_wrong(self) -> bool:
        return not (self.early_miss <= MOST_ERRORS and (self.miss <= MOST_ERRORS or not self.is_reliable))


class _Keeper(Observer):
    """The first task, each reliable stage of a selected CI with its share of the sector, and the largest share."""

    task: Task

    def __init__(self) -> None:
        self.stages: list[tuple[Analysis, float]] = []
        self.share = 0.0

    def progressed(self, solver: Solver, analysis: Analysis | None) -> None:
        self.task = getattr(self, "task", solver.task)
        if analysis and isinstance(solver, SelectedCI):
            self.share = max(self.share, solver.size / solver.stages.sector)
            if with_doubt(analysis, solver.history.comments).reliable:
                self.stages.append((analysis, self.share))


@contextmanager
def scaled_down(first_size: int = 50) -> Iterator[None]:
    with ExitStack() as patches:
        patches.enter_context(patch.multiple(stages, FIRST_SIZE=12, _SMALL_SECTOR=30, _NEARLY_WHOLE=1))
        patches.enter_context(patch.multiple(search, WHOLE_SECTOR=30, _FIRST_SIZE=first_size, _FIRST_PER_STATE=15))
        patches.enter_context(patch.multiple(contest, SIZES=(12, 36, 108)))
        yield


@contextmanager
def capped() -> Iterator[None]:
    """As if the memory held no more than that share of the sector. The third stage just fills it."""
    next_cost, next_size = SelectedCI.next_cost, vars(stages.Stages)["next_size"].fget

    def cost(solver: SelectedCI) -> Cost:
        is_too_large = solver.stages.next_size > _WELL_BELOW * solver.stages.sector
        return Cost(0.0, math.inf) if is_too_large else next_cost(solver)

    def size(own: stages.Stages) -> int:
        with patch.object(stages, "FIRST_SIZE", int(0.9 * _WELL_BELOW * own.sector / 9 / len(own.going_on))):
            return next_size(own)

    with scaled_down(search._FIRST_SIZE), ExitStack() as patches:
        patches.enter_context(patch.object(SelectedCI, "next_cost", cost))
        patches.enter_context(patch.object(stages.Stages, "next_size", property(size)))
        patches.enter_context(patch.object(workflow, "_ROOM_OF_WALKERS", 0))
        yield


def exact_energies(problem: Problem, task: Task, count: int) -> np.ndarray:
    """Of the states that docs/states.md promises for this deck."""
    system, reference = problem.deck["system"], task.system.reference
    dense, own = DenseStates(task.hamiltonian, reference.electrons), task.hamiltonian.sector(reference)
    spins = "least" if "multiplicity" in system else "even" if task.space.spin_flip else "any"
    if "fcidump" in system:  # these files give no symmetry
        return np.sort(np.concatenate([dense.lowest(sector, count, spins) for sector in dense.sectors]))[:count]
    energies = dense.lowest(own, count, spins)
    if "irrep" not in system and len(dense.sectors) > 1:
        least = (dense.lowest(sector, count, "least") for sector in dense.sectors)
        energies[0] = min([energies[0], *(one[0] for one in least if len(one) == count)])
    return energies


def lowest_in_any_irrep(task: Task) -> np.ndarray:
    """What docs/dmrg.md promises for a higher spin, when the run says that it has kept to no irrep."""
    dense, lz = (
        DenseStates(task.hamiltonian, task.system.reference.electrons),
        task.hamiltonian.sector(task.system.reference)[1],
    )
    spins = "even" if task.space.spin_flip else "any"
    return np.sort(np.concatenate([dense.lowest(one, 1, spins) for one in dense.sectors if one[1] == lz]))[:1]


def try_problem(seed: int, number: int, has_cap: bool = False) -> Outcome:
    """A deck that is refused, as when it freezes half of a degenerate set, is drawn again."""
    generator, kind = np.random.default_rng([seed, number]), CAPPED if has_cap else (PLAIN, SCALED)[number % 2]
    with TemporaryDirectory() as folder, threadpool_limits(1):
        while True:
            problem, keeper = draw_problem(generator, Path(folder), kind), _Keeper()
            started = time.process_time()
            try:
                with {PLAIN: ExitStack, SCALED: scaled_down, CAPPED: capped}[kind]():
                    summary = calculate(load_deck(problem.deck), Ranks(), threads=1, observer=keeper).summary
                break
            except InputError:
                continue
            except Exception as failure:
                miss = 0 if isinstance(failure, CalculationError) else np.inf  # a traceback counts as a wrong result
                return Outcome(number, problem, False, np.nan, miss, False, False, 0.0, repr(failure))
        seconds, states = time.process_time() - started, summary.get("states") or [summary]
        energies, errors = np.array([(state["energy"], state["error"]) for state in states], dtype=float).T
        exact = exact_energies(problem, keeper.task, len(states))
        has_left = any(dmrg._ANY_IRREP in text for text in summary["warnings"])
        at_the_end = np.minimum(exact, lowest_in_any_irrep(keeper.task)) if has_left else exact
    early = ([(one.analysis.energy, one.analysis.error) for one in stage.all_states] for stage, _ in keeper.stages)
    early_miss = max((_miss(*np.array(stage).T, exact) for stage in early), default=0.0)
    is_partial = problem.kind != PLAIN and keeper.share <= _WELL_BELOW
    is_extrapolated = any(share <= _WELL_BELOW for _, share in keeper.stages)
    remark = f"{summary['estimator']} {energies} +/- {errors}, exact {at_the_end}. {' '.join(summary['warnings'])}"
    remark += f" A stage on the way missed by {early_miss:.1f} errors." * (early_miss > MOST_ERRORS)
    miss = _miss(energies, errors, at_the_end)
    return Outcome(number, problem, summary["reliable"], miss, early_miss, is_partial, is_extrapolated, seconds, remark)


def is_capped(number: int) -> bool:
    return number // 2 % 4 < 3


def _miss(energies: np.ndarray, errors: np.ndarray, exact: np.ndarray) -> float:
    return float(np.max(abs(energies - exact) / (errors + 1e-10))) if len(exact) == len(energies) else np.inf


def table_row(name: str, outcomes: Sequence[Outcome]) -> str:
    largest = max((max(one.early_miss, one.miss if one.is_reliable else 0) for one in outcomes), default=0)
    cells = (
        *(len(outcomes), sum(one.is_wrong for one in outcomes), sum(not one.is_reliable for one in outcomes)),
        *(sum(one.is_partial for one in outcomes), sum(one.is_extrapolated for one in outcomes), f"{largest:.1f}"),
    )
    return f"| {name} | {' | '.join(map(str, cells))} |"


@click.command(help=__doc__)
@click.option("--seed", default=1, show_default=True)
@click.option("--count", default=2000, show_default=True)
@click.option("--processes", type=int, help="All the CPUs, if left out.")
@click.argument("numbers", nargs=-1, type=int)
def main(seed: int, count: int, processes: int | None, numbers: tuple[int, ...]) -> None:
    outcomes = []
    with ProcessPoolExecutor(processes) as pool:
        chosen = numbers or range(count)
        for one in pool.map(partial(try_problem, seed), chosen, map(is_capped, chosen)):
            outcomes.append(one)
            if one.is_wrong or not one.is_reliable or numbers:
                verdict = "WRONG" if one.is_wrong else "right" if one.is_reliable else "unreliable"
                print(f"{one.number} {verdict} in {one.seconds:.1f} s: {one.problem.deck} {one.remark}", flush=True)
    print("| problems | drawn | wrong and reliable | not reliable | below a third | extrapolated there | worst |")
    print("|---|" + "--:|" * 6)
    for family in sorted({one.problem.family for one in outcomes}):
        print(table_row(family, [one for one in outcomes if one.problem.family == family]))
    for solver in ("selection", "dmrg", "walkers"):
        print(table_row(f"all for {solver}", [one for one in outcomes if one.problem.solver == solver]))
    for kind in (PLAIN, SCALED, CAPPED):
        print(table_row(kind, [one for one in outcomes if one.problem.kind == kind]))
    print(table_row("all", outcomes))
    if any(one.is_wrong for one in outcomes) or np.mean([not one.is_reliable for one in outcomes]) > MOST_UNRELIABLE:
        sys.exit("the sweep has failed")


if __name__ == "__main__":
    main()
