"""Running a calculation from Python."""

import os
import signal
from collections.abc import Mapping
from numbers import Integral
from pathlib import Path
from typing import Any

from chebyqmc.core.machine import Limits
from chebyqmc.core.parallel import MOST_THREADS, launched_ranks
from chebyqmc.errors import InputError, NoResultError
from chebyqmc.io.deck import load_deck, quoted
from chebyqmc.io.results.files import ResultFiles
from chebyqmc.workflows.calculation import calculate
from chebyqmc.workflows.composite.runner import compose
from chebyqmc.workflows.result import Result


def run(
    deck: str | Path | Mapping[str, Any],
    scf: Any = None,
    *,
    output: str | Path | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
) -> Result:
    """Run a deck, given as a path or a mapping.

    `scf` is a converged PySCF RHF, ROHF, UHF or CASSCF object that takes the place of the deck's molecule.
    Files are written only when `output` names a folder; they take the deck's name, or `chebyqmc` for a mapping.
    A deck with `species` gives their difference, as `result.difference` and as `result.energy`.
    Ctrl-C returns the result so far, with a warning, if there is one.
    Raises InputError for bad input, and CalculationError when the calculation fails or has no time for a result.
    """
    if threads is not None and not (isinstance(threads, Integral) and 1 <= threads <= MOST_THREADS):
        raise InputError(f"threads is {threads!r}, but must be a whole number from 1 to {MOST_THREADS}")
    for name, flag in (("resume", resume), ("overwrite", overwrite)):
        if flag not in (True, False, None):  # "no" would count as true
            raise InputError(f"{name} is {quoted(flag)}, but must be True or False")
    folder = None if output is None else _path(output, "output", "a folder, or None to write nothing")
    if isinstance(deck, str | os.PathLike):
        deck = _path(deck, "deck", "a YAML file")
    if resume and output is None:
        raise InputError("resume needs output, the folder that holds the checkpoint")
    ranks = launched_ranks()
    with ranks.failing_together():
        loaded = ranks.from_leader(lambda: load_deck(deck, external_system=scf is not None))
        files = None if folder is None else ResultFiles(folder, loaded.path.stem if loaded.path else "chebyqmc")
        limits = Limits(loaded.run.wall_time, loaded.run.memory)
        options: dict[str, Any] = {"threads": threads, "resume": resume, "overwrite": overwrite}
        try:
            if loaded.is_composite:
                return compose(loaded, ranks, files=files, limits=limits, **options)
            return calculate(loaded, ranks, scf=scf, files=files, limits=limits, **options)
        except NoResultError:
            if limits.signal == signal.SIGINT:
                raise KeyboardInterrupt from None
            raise


def _path(given: Any, argument: str, expected: str) -> Path:
    """With ~ as the home folder, since no shell has seen it."""
    if not isinstance(given, str | os.PathLike) or "\0" in os.fsdecode(given):
        raise InputError(f"{argument} is {given!r}, but must name {expected}")
    return Path(os.path.expanduser(os.fsdecode(given)))
