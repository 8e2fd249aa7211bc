"""`fci` by increments against published energies, as a Markdown table of docs/increments.md.

Times are CPU seconds of a whole run on one thread. Beside the last result of a run, the sum after each of its pieces
is judged, since a looser target or a wall time would have stopped it there.
"""

import json
import math
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import click
import numpy as np
from large_cases import INCREMENTS_FITTED, INCREMENTS_NOT_FITTED, Published
from multireference import as_file_name, cells, trail_needs_option
from whole_runs import saved, whole_run

from chebyqmc.io.table import read_table
from chebyqmc.solvers.history import split_into_parts
from chebyqmc.workflows.fci.increments.error_model import increments_of

CASES = INCREMENTS_FITTED | INCREMENTS_NOT_FITTED


def misses_on_the_way(path: Path, case: Published) -> list[float]:
    """Of each reliable sum, over its error and that of the published value together."""
    table = read_table(path)
    parts = split_into_parts(table.frame, table.metadata)
    sums = (increments_of(parts[:count]).total for count in range(3, len(parts) + 1))
    return [(one.energy - case.energy) / math.hypot(one.error, case.allowance) for one in sums if not one.doubt]


@click.command(help=__doc__)
@trail_needs_option
@click.option("--target", default=1e-3, show_default=True)
@click.option("--wall-time", default=3600.0, show_default=True)
@click.option("--processes", default=1, show_default=True)
@click.option("--folder", default="results/increments", type=click.Path(path_type=Path), help="Its runs are reused.")
@click.argument("names", nargs=-1, type=click.Choice(list(CASES)))
def main(
    trail_needs: Path | None, target: float, wall_time: float, processes: int, folder: Path, names: tuple[str, ...]
) -> None:
    def run(name: str) -> Path:
        (own := folder.resolve() / as_file_name(name)).mkdir(parents=True, exist_ok=True)
        if not (own / "deck.json").exists():
            rules = {"target_error": target, "wall_time": wall_time, "seed": 1}
            deck = {"system": CASES[name].section(trail_needs), "method": {"name": "fci"}, "run": rules}
            whole_run(saved(deck, own), own, "--threads=1")
        return own

    chosen, misses = [name for name in names or CASES if trail_needs or not CASES[name].needs_file], {}
    cells("system", "orbitals", "less published (mEh)", "from", "CPU s", "of which set-up")
    with ThreadPoolExecutor(processes) as pool:
        for name, own in zip(chosen, pool.map(run, chosen), strict=True):
            summary, table = json.loads((own / "deck.json").read_text()), read_table(own / "deck.csv")
            misses[name], timings = misses_on_the_way(own / "deck.csv", CASES[name]), summary["timings"]
            cells(
                *(name + ", not reliable" * (not summary["reliable"]), table.metadata.get("all_orbitals", "")),
                f"{1e3 * (summary['energy'] - CASES[name].energy):+.2f} ± {1e3 * summary['error']:.2f}",
                *(summary["estimator"], f"{timings['cpu_seconds']:.0f}", f"{timings['setup_seconds']:.0f}"),
            )
    for title, members in (("fitted", INCREMENTS_FITTED), ("held out", INCREMENTS_NOT_FITTED)):
        if len(own := np.abs([miss for name in members for miss in misses.get(name, [])])):
            shares = f"{(own < 2).mean():.0%} within 2, rms {np.mean(own**2) ** 0.5:.1f}, worst {own.max():.1f}"
            print(f"{title}: {len(own)} sums, {shares}")


if __name__ == "__main__":
    main()
