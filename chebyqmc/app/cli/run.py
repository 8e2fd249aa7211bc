"""`chebyqmc run`"""

import sys
import time
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import click

from chebyqmc.app.cli.options import OUTPUT_PATH, deck_argument, set_option, stopping_at_once
from chebyqmc.core.machine import STOPPED_BY_SIGNAL, Limits, loading_libraries


@click.command("run")
@deck_argument
@click.option("-o", "--output", type=OUTPUT_PATH, default=".", metavar="DIR", help="Folder for the results.")
@click.option("--threads", type=click.IntRange(1, 1024), help="Threads in each rank. Default: all the CPUs given.")
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), metavar="N", help="Replaces run.seed.")
@set_option
@click.option("--resume", is_flag=True, help="Go on from the checkpoint, or start if there is none yet.")
@click.option("--overwrite", is_flag=True, help="Replace existing results.")
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@stopping_at_once
def command(
    deck_path: Path,
    output: Path,
    threads: int | None,
    seed: int | None,
    overrides: tuple[str, ...],
    resume: bool,
    overwrite: bool,
    quiet: bool,
) -> None:
    """Run DECK, writing STEM.csv, STEM.json and the checkpoint STEM.h5."""
    started, is_own_process = time.perf_counter(), "chebyqmc.workflows.calculation" not in sys.modules
    with loading_libraries("scipy.optimize", "numpy.f2py") if is_own_process else nullcontext():
        from chebyqmc.app.cli.progress import Display
        from chebyqmc.core.parallel import launched_ranks
        from chebyqmc.io.deck import load_deck
        from chebyqmc.io.results.files import ResultFiles
        from chebyqmc.workflows.calculation import calculate
        from chebyqmc.workflows.composite.runner import compose

    if seed is not None:
        overrides = (*overrides, f"run.seed={seed}")
    ranks = launched_ranks()
    with ranks.failing_together(), Display(quiet or not ranks.leads) as display:
        deck = ranks.from_leader(lambda: load_deck(deck_path, overrides))
        files = ResultFiles(output, deck_path.stem)
        options: dict[str, Any] = {"threads": threads, "resume": resume, "overwrite": overwrite, "observer": display}
        limits = Limits(deck.run.wall_time, deck.run.memory, started)
        result = (compose if deck.is_composite else calculate)(deck, ranks, files=files, limits=limits, **options)
    if result.summary["stopped_by"] == "signal":
        raise SystemExit(STOPPED_BY_SIGNAL)
