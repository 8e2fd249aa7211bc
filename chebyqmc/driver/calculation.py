"""One calculation: its files are claimed, its method is run, and its results replace the earlier ones."""

from contextlib import ExitStack
from typing import Any

from threadpoolctl import threadpool_limits

from chebyqmc.deck import Deck, input_files
from chebyqmc.driver.contraction import run_coupled_cluster
from chebyqmc.driver.job import Job
from chebyqmc.driver.ladder import run_ladder
from chebyqmc.driver.observer import Observer
from chebyqmc.driver.walkers import run_walkers
from chebyqmc.driver.watch import Stopwatch
from chebyqmc.errors import CalculationError, InputError
from chebyqmc.files import Replacement
from chebyqmc.parallel import Ranks, thread_count
from chebyqmc.records import Result, ResultFiles


def calculate(
    deck: Deck,
    ranks: Ranks,
    *,
    scf: Any = None,
    files: ResultFiles | None = None,
    threads: int | None = None,
    resume: bool = False,
    overwrite: bool = False,
    observer: Observer | None = None,
    replacement: Replacement | None = None,
) -> Result:
    """Every rank calls this, and gets the same result. Without `files` nothing is written.

    A caller whose own files belong with the result passes a `replacement`, and confirms it once they are written.
    """
    if resume and overwrite:
        ranks.fail(InputError("--resume goes on and --overwrite starts again: give one of them"))
    started = Stopwatch()
    with ExitStack() as cleanup:
        cleanup.enter_context(threadpool_limits(1, "blas"))  # threaded sums do not repeat to the last bit
        if files:
            ranks.from_leader(lambda: cleanup.enter_context(files.claimed(resume, overwrite, input_files(deck))))
        watcher = observer if observer and ranks.leads else Observer()
        changes = cleanup.enter_context(replacement or Replacement())
        try:
            job = Job(deck, ranks, scf, files, changes, thread_count(threads, ranks), resume, watcher, started)
            result = {"fci": run_ladder, "ccmc": run_coupled_cluster}.get(deck.method.name, run_walkers)(job, cleanup)
        except MemoryError:
            cure = "Set a smaller population.target, or use more memory or nodes"
            raise CalculationError(f"memory ran out. {'Use more' if deck.method.is_ladder else cure}.") from None
        if replacement is None:
            changes.confirm()
        return result
