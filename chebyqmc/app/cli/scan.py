"""`chebyqmc scan`"""

from contextlib import ExitStack
from pathlib import Path
from typing import TYPE_CHECKING

import click

from chebyqmc.app.cli.options import OUTPUT_PATH, deck_argument, set_option, stopping_at_once
from chebyqmc.core.machine import STOPPED_BY_SIGNAL
from chebyqmc.errors import CalculationError, InputError

if TYPE_CHECKING:
    from chebyqmc.core.parallel import Ranks
    from chebyqmc.workflows.scan import PointRunner, ScanFiles
    from chebyqmc.workflows.scan.outcome import Outcome

_NO_TIME = "no time for a result"


@click.command("scan")
@deck_argument
@click.option(
    "--vary", required=True, metavar="KEY=VALUES", help="bond, bond.I-J or a key of the deck, and its values."
)
@click.option("--ccsd", is_flag=True, help="Add PySCF's CCSD and CCSD(T) at each point.")
@click.option("-o", "--output", type=OUTPUT_PATH, default=".", metavar="DIR", help="Folder for results.")
@click.option("--threads", type=click.IntRange(1, 1024), help="Threads in each rank. Default: all the CPUs given.")
@set_option
@click.option("--point", type=click.IntRange(min=1), metavar="N", help="Run only the Nth point, as in a job array.")
@click.option("--resume", is_flag=True, help="Go on where the scan stopped, or start if it has not begun.")
@click.option("--overwrite", is_flag=True, help="Replace existing results.")
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@stopping_at_once
def command(
    deck_path: Path,
    vary: str,
    ccsd: bool,
    output: Path,
    threads: int | None,
    overrides: tuple[str, ...],
    point: int | None,
    resume: bool,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Run DECK at a series of values, writing STEM_KEY.csv and STEM_KEY.png.

    \b
    chebyqmc scan n2.yaml --vary bond=0.9:1.4:0.1,2,3,5
    chebyqmc scan n2.yaml --vary population.target=1e4,1e5,1e6
    """
    from chebyqmc.core.parallel import launched_ranks
    from chebyqmc.workflows.scan import PointRunner, ScanFiles, check_comparable, claimed, make_scan

    ranks = launched_ranks()
    with ranks.failing_together(), ExitStack() as held:
        scan = ranks.from_leader(lambda: make_scan(deck_path, overrides, vary))
        if point and point > len(scan.points):
            ranks.fail(InputError(f"--point {point}: this scan has only {len(scan.points)} points"))
        if ccsd:
            ranks.from_leader(lambda: check_comparable(scan))
        chosen = [point - 1] if point else list(range(len(scan.points)))
        files = ScanFiles(output, scan)
        if scan.warning and ranks.leads:
            _warn(scan.warning)
        points = [scan.points[index] for index in chosen]
        outdated = ranks.from_leader(lambda: held.enter_context(claimed(files, points, resume, overwrite)))
        runner = PointRunner(files, threads, ccsd, overwrite, outdated if ranks.leads else ())
        statuses, refusals = _run_points(runner, files, ranks, chosen, quiet, alone=point is not None)
        ranks.from_leader(lambda: _conclude(runner, files, statuses, refusals, quiet))
    if "signal" in statuses or _NO_TIME in statuses:
        raise SystemExit(STOPPED_BY_SIGNAL)


def _run_points(
    runner: "PointRunner", files: "ScanFiles", ranks: "Ranks", chosen: list[int], quiet: bool, alone: bool
) -> tuple[list[str], list[InputError]]:
    """The status of each, and the faults of those that failed because of their deck."""
    from chebyqmc.app.cli.progress import Display
    from chebyqmc.workflows.scan.waves import in_waves

    scan, statuses, refusals = files.scan, list[str](), list[InputError]()
    titles = [f"{scan.key} = {point.value}" for point in scan.points]

    def run(index: int, group: "Ranks") -> "Outcome":
        with Display(quiet or not ranks.leads) as display:
            return runner.run(index, group, display, even_if_complete=alone)

    def tell(index: int) -> None:
        if not quiet:
            click.echo(f"\n== Point {index + 1} of {len(scan.points)}: {titles[index]}")

    for index, outcome, refusal in in_waves(runner, files, ranks, chosen, run, tell, _warn):
        statuses.append(_NO_TIME if outcome.status == "wall_time" and outcome.energy is None else outcome.status)
        refusals += [refusal] if refusal else []
        if outcome.energy is None and ranks.leads:
            _warn(f"{titles[index]}{' failed' * (outcome.status == 'failed')}: {outcome.note}")
    return statuses, refusals


def _warn(text: str) -> None:
    click.echo(f"warning: {text}", err=True)


def _conclude(
    runner: "PointRunner", files: "ScanFiles", statuses: list[str], refusals: list[InputError], quiet: bool
) -> None:
    from chebyqmc.workflows.scan import format_binding, format_table

    outcomes, binding, warnings = runner.publish(picture=True)
    if any(outcome.energy is not None for outcome in outcomes):
        if not quiet:
            fit = f"\n{format_binding(binding, files.scan.unit)}\n" if binding else ""
            written = " and ".join(map(click.format_filename, (files.table, files.picture)))
            click.echo(f"\nEnergies in hartree.\n{format_table(files.scan, outcomes)}\n{fit}\nWrote {written}")
        for warning in warnings:
            _warn(warning)
    if len(refusals) == len(statuses):
        raise refusals[0]
    if "failed" in statuses and "signal" not in statuses:
        sequel = "--resume tries them again" if outcomes else "the earlier results are as they were"
        raise CalculationError(f"{statuses.count('failed')} of {len(statuses)} points failed; {sequel}.")
