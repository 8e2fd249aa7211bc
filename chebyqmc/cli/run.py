"""`chebyqmc run`"""

import os
import sys
from contextlib import nullcontext, suppress
from pathlib import Path

import click

from chebyqmc.cli.options import OUTPUT_PATH, deck_argument, set_option
from chebyqmc.machine import STOP_SIGNALS, STOPPED_BY_SIGNAL, handling, loading_libraries


def _stop_at_once(*_: object) -> None:
    """Outside the sampling there is nothing to save, and a library might swallow or disguise an exception."""
    with suppress(OSError):
        os.write(2, b"Stopped by a signal; --resume goes on.\n")
    os._exit(STOPPED_BY_SIGNAL)


@click.command("run")
@deck_argument
@click.option("-o", "--output", type=OUTPUT_PATH, default=".", metavar="DIR", help="Folder for the results.")
@click.option("--threads", type=click.IntRange(1, 1024), help="Threads in each rank. Default: all the CPUs given.")
@click.option("--seed", type=click.IntRange(0, 2**63 - 1), metavar="N", help="Replaces run.seed.")
@set_option
@click.option("--resume", is_flag=True, help="Go on from the checkpoint, or start if there is none yet.")
@click.option("--overwrite", is_flag=True, help="Replace existing results.")
@click.option("--quiet", is_flag=True, help="Print only warnings and errors.")
@handling(STOP_SIGNALS, _stop_at_once)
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
    is_own_process = "chebyqmc.driver" not in sys.modules
    with loading_libraries("scipy.optimize", "numpy.f2py") if is_own_process else nullcontext():
        from chebyqmc.cli.progress import Display
        from chebyqmc.deck import load_deck
        from chebyqmc.driver import calculate
        from chebyqmc.parallel import launched_ranks
        from chebyqmc.records import ResultFiles

    if seed is not None:
        overrides = (*overrides, f"run.seed={seed}")
    ranks = launched_ranks()
    with ranks.failing_together(), Display(quiet) as display:
        deck = ranks.from_leader(lambda: load_deck(deck_path, overrides))
        files = ResultFiles(output, deck_path.stem)
        result = calculate(
            deck, ranks, files=files, threads=threads, resume=resume, overwrite=overwrite, observer=display
        )
    if result.summary["stopped_by"] == "signal":
        raise SystemExit(STOPPED_BY_SIGNAL)
